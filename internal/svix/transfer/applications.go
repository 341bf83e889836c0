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

// copyApplications leaves for the end those that the target knows only by their uid. Another application may
// have had that uid during an earlier copy, and must give it up first, or the two would be merged.
func (j *Job) copyApplications(ctx context.Context) error {
	const kind = "applications"
	applications, err := listAll[application](ctx, j.Source, "/app", "", func(soFar int) { j.OnProgress(kind, soFar, 0) })
	if err != nil {
		return err
	}
	var last []application
	if err := each(ctx, j, kind, applications, func(ctx context.Context, a application) error {
		here, err := j.findApplication(ctx, a)
		if err != nil || !here.byUID {
			return j.copyWithEndpoints(ctx, a, here, err)
		}
		j.mu.Lock()
		defer j.mu.Unlock()
		last = append(last, a)
		return nil
	}); err != nil {
		return err
	}
	return each(ctx, j, kind+" that were here already", last, func(ctx context.Context, a application) error {
		here, err := j.findApplication(ctx, a)
		if err == nil && here.byUID && nameOf("", here.UID) != *a.UID {
			err = errors.New("its uid is the id of another application here, which had that uid before")
		}
		return j.copyWithEndpoints(ctx, a, here, err)
	})
}

// match is what the target has of an application. Path is empty if that is nothing.
type match struct {
	application
	path  string
	byUID bool
}

func (j *Job) findApplication(ctx context.Context, a application) (here match, err error) {
	if a.ID == "" {
		return here, errNoID
	}
	here.path, err = find(ctx, j.Target, "/app", a.ID, a.UID, &here.application)
	here.byUID = here.path != "" && here.path != below("/app", a.ID)
	return here, err
}

// copyWithEndpoints takes the result of findApplication.
func (j *Job) copyWithEndpoints(ctx context.Context, a application, here match, err error) error {
	about, source := Problem{Application: nameOf(a.ID, a.UID)}, below("/app", a.ID)
	var result outcome
	if err == nil {
		result, err = j.copyApplication(ctx, a, here, about)
	}
	var endpoints []endpoint
	if err == nil {
		endpoints, err = listAll[endpoint](ctx, j.Source, source+"/endpoint", "", nil)
	}
	if err != nil {
		return j.settle(&j.report.Applications, about, result, fmt.Errorf("%w; none of its endpoints was copied", err))
	}
	_ = j.settle(&j.report.Applications, about, result, nil) // it returns only an error that it was given
	return j.copyEndpoints(ctx, endpoints, place{about, source + "/endpoint", cmp.Or(here.path, source) + "/endpoint", result == created})
}

func (j *Job) copyApplication(ctx context.Context, a application, here match, about Problem) (outcome, error) {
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
	if here.byUID {
		j.note(about, "was here already under its uid, so its id at the source, %s, does not find it", a.ID)
	}
	switch {
	case here.path == "":
		return created, j.write(ctx, http.MethodPut, below("/app", a.ID), a.applicationFields)
	case same(here.applicationFields, a.applicationFields):
		return unchanged, nil
	}
	return updated, j.write(ctx, http.MethodPut, here.path, a.applicationFields)
}
