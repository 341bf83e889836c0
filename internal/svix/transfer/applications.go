package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

type applicationFields struct {
	Name     string            `json:"name"`
	UID      *string           `json:"uid"`
	Metadata map[string]string `json:"metadata"`
}

type application struct {
	ID string `json:"id"`
	applicationFields
	ThrottleRate int `json:"throttleRate"`
	RateLimit    int `json:"rateLimit"`
}

var errNoID = errors.New("the source gave it no id")

func (j *Job) copyApplications(ctx context.Context) error {
	const kind = "applications"
	applications, err := listAll[application](ctx, j.Source, "/app", "", func(soFar int) { j.OnProgress(kind, soFar, 0) })
	if err != nil {
		return err
	}
	return each(ctx, j, kind, applications, func(ctx context.Context, a application) error {
		about := Problem{Application: nameOf(a.ID, a.UID)}
		path, result, err := j.copyApplication(ctx, a, about)
		var endpoints []endpoint
		if err == nil {
			endpoints, err = listAll[endpoint](ctx, j.Source, below("/app", a.ID)+"/endpoint", "", nil)
		}
		if err != nil {
			return j.settle(&j.report.Applications, about, result, fmt.Errorf("%w; none of its endpoints was copied", err))
		}
		_ = j.settle(&j.report.Applications, about, result, nil)
		return j.copyEndpoints(ctx, endpoints, place{about, below("/app", a.ID) + "/endpoint", path + "/endpoint", result == created})
	})
}

// copyApplication returns the application's path at the target.
func (j *Job) copyApplication(ctx context.Context, a application, about Problem) (path string, result outcome, err error) {
	if a.ID == "" {
		return "", unchanged, errNoID
	}
	if rate := cmp.Or(a.ThrottleRate, a.RateLimit); rate != 0 {
		j.note(about, "its limit of %d messages a second is not copied; Sealpost has one for each endpoint only", rate)
	}
	const longestName = 200
	if name := []rune(a.Name); len(name) > longestName {
		a.Name = string(name[:longestName])
		j.note(about, "its name is cut to %d characters", longestName)
	} else if strings.TrimSpace(a.Name) == "" {
		a.Name = a.ID
	}
	var here application
	switch path, err = find(ctx, j.Target, "/app", a.ID, a.UID, &here); {
	case err != nil:
		return "", unchanged, err
	case path == "":
		path = below("/app", a.ID)
		return path, created, j.write(ctx, http.MethodPut, path, a.applicationFields)
	case path != below("/app", a.ID):
		j.note(about, "was here already under its uid, so its id at the source, %s, does not find it", a.ID)
	}
	if same(here.applicationFields, a.applicationFields) {
		return path, unchanged, nil
	}
	return path, updated, j.write(ctx, http.MethodPut, path, a.applicationFields)
}
