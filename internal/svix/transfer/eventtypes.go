package transfer

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/sealpost/sealpost/internal/eventname"
)

type eventType struct {
	Name         string          `json:"name"`
	Description  string          `json:"description"`
	Archived     bool            `json:"archived"`
	Deprecated   bool            `json:"deprecated"`
	Schemas      json.RawMessage `json:"schemas"`
	GroupName    *string         `json:"groupName"`
	FeatureFlag  *string         `json:"featureFlag"`
	FeatureFlags []string        `json:"featureFlags"`
}

func (j *Job) copyEventTypes(ctx context.Context) error {
	const kind = "event types"
	types, err := listAll[eventType](ctx, j.Source, "/event-type", "&include_archived=true&with_content=true",
		func(soFar int) { j.OnProgress(kind, soFar, 0) })
	if err != nil {
		return err
	}
	// Of the names that Sealpost takes for one, the first that is in use is copied.
	chosen := map[string]eventType{}
	for _, t := range types {
		if other, found := chosen[eventname.Fold(t.Name)]; !found || other.Archived && !t.Archived {
			chosen[eventname.Fold(t.Name)] = t
		}
	}
	return each(ctx, j, kind, types, func(ctx context.Context, t eventType) error {
		about := Problem{EventType: t.Name}
		if other := chosen[eventname.Fold(t.Name)].Name; other != t.Name {
			return j.settle(&j.report.EventTypes, about, unchanged, fmt.Errorf("differs from %s only in letter case, which Sealpost ignores", other))
		}
		result, err := j.copyEventType(ctx, t)
		if err == nil && (t.FeatureFlag != nil || len(t.FeatureFlags) > 0) {
			j.note(about, "its feature flags hide nothing here: every customer sees it in the portal")
		}
		return j.settle(&j.report.EventTypes, about, result, err)
	})
}

func (j *Job) copyEventType(ctx context.Context, t eventType) (outcome, error) {
	var here eventType
	path, err := find(ctx, j.Target, "/event-type", t.Name, nil, &here)
	here.Name = t.Name // an entry keeps the letter case that it has
	switch {
	case err != nil || path != "" && same(here, t):
		return unchanged, err
	case path != "":
		return updated, j.write(ctx, http.MethodPut, path, t)
	}
	return created, j.write(ctx, http.MethodPut, below("/event-type", t.Name), t)
}
