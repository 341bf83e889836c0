// Package transfer copies applications, endpoints and event types from a server with Svix's API to Sealpost's
// version of that API. It only reads the source, and deletes nothing.
//
// Each thing is written with one PUT to the id that it has at the source. Sealpost keeps that id as a name for
// it, so a copy that is interrupted or repeated finds what it has made and needs no state of its own.
package transfer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

// MostAtOnce is the largest Job.AtOnce.
const MostAtOnce = 32

// Job is one copy.
type Job struct {
	Source, Target *Server
	// DryRun reads both servers and writes nothing.
	DryRun bool
	// AtOnce is how many applications are copied side by side.
	AtOnce int
	// OnProgress hears how many things of a kind are done. Total is 0 while they are being listed. Calls do not overlap.
	OnProgress func(kind string, done, total int)

	mu     sync.Mutex
	report Report
}

// Report says what a Job did, or in a dry run what it would do.
type Report struct {
	DryRun       bool      `json:"dry_run"`
	EventTypes   Counts    `json:"event_types"`
	Applications Counts    `json:"applications"`
	Endpoints    Counts    `json:"endpoints"`
	Problems     []Problem `json:"problems"`
}

// Counts are things by what became of them.
type Counts struct {
	Created   int `json:"created"`
	Updated   int `json:"updated"`
	Unchanged int `json:"unchanged"`
	Failed    int `json:"failed"`
}

// Problem is a thing, or a part of one, that was not copied. Things are named by their uids or ids at the source.
type Problem struct {
	Application string `json:"application,omitempty"`
	Endpoint    string `json:"endpoint,omitempty"`
	EventType   string `json:"event_type,omitempty"`
	// Failed is false if the thing was copied without the part that Reason names.
	Failed bool   `json:"failed"`
	Reason string `json:"reason"`
}

type outcome int

const (
	unchanged outcome = iota
	updated
	created
)

// ErrOff says that the target does not serve Svix's API.
var ErrOff = errors.New("Sealpost does not serve Svix's API at that URL; start it with SEALPOST_SVIX_API=true")

// Run copies everything. A thing that cannot be copied is a Problem, and the rest goes on. An error means that
// the copy was cut short; the Report then says how far it got.
func (j *Job) Run(ctx context.Context) (Report, error) {
	j.report = Report{DryRun: j.DryRun, Problems: []Problem{}}
	err := j.Target.call(ctx, http.MethodGet, "/app?limit=1", nil, nil)
	if hasStatus(err, http.StatusNotFound) {
		err = ErrOff
	}
	if err == nil {
		err = j.copyEventTypes(ctx)
	}
	if err == nil {
		err = j.copyApplications(ctx)
	}
	slices.SortStableFunc(j.report.Problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.Application, b.Application), cmp.Compare(a.Endpoint, b.Endpoint), cmp.Compare(a.EventType, b.EventType))
	})
	return j.report, err
}

// each calls one for every thing, some at a time, and stops at the first error.
func each[T any](ctx context.Context, j *Job, kind string, things []T, one func(context.Context, T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(j.AtOnce)
	done := 0
	for _, thing := range things {
		group.Go(func() error {
			if err := one(ctx, thing); err != nil {
				return err
			}
			j.mu.Lock()
			defer j.mu.Unlock()
			done++
			j.OnProgress(kind, done, len(things))
			return nil
		})
	}
	return group.Wait()
}

// write sends a change to the target, unless this is a dry run.
func (j *Job) write(ctx context.Context, method, path string, body any) error {
	if j.DryRun {
		return nil
	}
	return j.Target.call(ctx, method, path, body, nil)
}

// settle counts what became of a thing. It returns err if that would keep other things from being copied too.
func (j *Job) settle(counts *Counts, about Problem, result outcome, err error) error {
	if err != nil && j.stops(err) {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case err != nil:
		about.Failed, about.Reason = true, err.Error()
		j.report.Problems = append(j.report.Problems, about)
		counts.Failed++
	case result == created:
		counts.Created++
	case result == updated:
		counts.Updated++
	default:
		counts.Unchanged++
	}
	return nil
}

func (j *Job) stops(err error) bool {
	failed, answered := errors.AsType[*Error](err)
	if !answered {
		return errors.Is(err, context.Canceled)
	}
	return failed.Status/100 == 3 || failed.Status == http.StatusForbidden && failed.server == j.Target || hasStatus(err, 0,
		http.StatusUnauthorized, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout)
}

// note reports a part of a thing that is left out.
func (j *Job) note(about Problem, format string, args ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	about.Reason = fmt.Sprintf(format, args...)
	j.report.Problems = append(j.report.Problems, about)
}

// same reports whether two things say the same in JSON, where an empty object or list is as good as null.
func same(a, b any) bool { return reflect.DeepEqual(plain(a), plain(b)) }

func plain(thing any) (fields map[string]any) {
	text, _ := json.Marshal(thing) // it was read from JSON
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&fields)
	maps.DeleteFunc(fields, func(_ string, value any) bool {
		v := reflect.ValueOf(value)
		return value == nil || (v.Kind() == reflect.Map || v.Kind() == reflect.Slice) && v.Len() == 0
	})
	return fields
}

// nameOf returns what a person knows a thing by.
func nameOf(id string, uid *string) string {
	if uid == nil {
		return id
	}
	return cmp.Or(*uid, id)
}
