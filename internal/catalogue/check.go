package catalogue

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/sandbox"
)

// A change made on another node applies here within this time.
const cacheLife = time.Second

type schemaCache struct {
	refreshing sync.Mutex
	current    atomic.Pointer[schemaSet]
}

type schemaSet struct {
	readAt  time.Time
	schemas map[string]storedSchema // by lowercase name
}

type storedSchema struct {
	source    string
	updatedAt time.Time
}

func (s *schemaSet) fresh() bool { return s != nil && time.Since(s.readAt) < cacheLife }

func (c *schemaCache) forget() {
	c.refreshing.Lock()
	defer c.refreshing.Unlock()
	if old := c.current.Load(); old != nil {
		c.current.Store(&schemaSet{schemas: old.schemas})
	}
}

// Check holds the count events of one publish to the schemas of their types, in the tenant's share
// of the sandbox. If one is refused, it returns that one's index with the fault.
func (c *Catalogue) Check(ctx context.Context, tenant string, count int, event func(i int) (name string, data []byte)) (refused int, err error) {
	set := c.schemas.current.Load()
	if !set.fresh() {
		if set, err = c.refresh(ctx); err != nil {
			return 0, err
		}
	}
	var jobs []sandbox.Job
	var places []int
	for i := range count {
		name, data := event(i)
		if stored, ok := set.schemas[eventname.Fold(name)]; ok {
			job := sandbox.Job{Input: sandbox.Input{Event: name, Data: data}, Programs: []string{stored.source}}
			jobs, places = append(jobs, job), append(places, i)
		}
	}
	if jobs == nil {
		return 0, nil
	}
	if err := c.sandbox.Run(ctx, tenant, sandbox.Schema, jobs); err != nil {
		return 0, err
	}
	for j, job := range jobs {
		if err := refusal("data", "the schema of "+job.Event, job.Results[0]); err != nil {
			return places[j], err
		}
	}
	return 0, nil
}

// checkDefinition refuses a schema that does not compile, and an example that breaks it.
func (c *Catalogue) checkDefinition(ctx context.Context, source, example []byte) error {
	if source == nil {
		return nil
	}
	schema := []string{string(source)}
	jobs := []sandbox.Job{{Programs: schema}, {Input: sandbox.Input{Data: example}, Programs: schema}}
	if err := c.sandbox.Run(ctx, "", sandbox.Schema, jobs); err != nil {
		return err
	}
	switch compiling := jobs[0].Results[0]; compiling.Outcome {
	case sandbox.Passed:
		return refusal("example", "the schema", jobs[1].Results[0])
	case sandbox.Invalid:
		return fault.Invalid("schema", "%s", compiling.Message)
	default:
		return fault.Invalid("schema", "cannot be compiled: %s", compiling.Message)
	}
}

// refusal returns the fault in a field whose value did not pass a schema, or nil.
func refusal(field, schema string, result sandbox.Result) error {
	switch result.Outcome {
	case sandbox.Passed:
		return nil
	case sandbox.Refused:
		return fault.Invalid(field, "breaks %s: %s", schema, result.Message)
	}
	return fault.Invalid(field, "could not be checked against %s: %s", schema, result.Message)
}

// refresh reads the schemas that changed since the last time.
func (c *Catalogue) refresh(ctx context.Context) (*schemaSet, error) {
	c.schemas.refreshing.Lock()
	defer c.schemas.refreshing.Unlock()
	old := c.schemas.current.Load()
	if old.fresh() {
		return old, nil
	}
	var names []string
	var times []time.Time
	if old != nil {
		for name, entry := range old.schemas {
			names, times = append(names, name), append(times, entry.updatedAt)
		}
	}
	set := &schemaSet{readAt: time.Now(), schemas: map[string]storedSchema{}}
	rows, _ := c.db.Query(ctx, `
		SELECT lower(t.name), t.updated_at, CASE WHEN known.name IS NULL THEN t.schema END
		FROM sealpost.event_types t LEFT JOIN unnest($1::text[], $2::timestamptz[]) known (name, updated_at)
			ON known.name = lower(t.name) AND known.updated_at = t.updated_at
		WHERE t.schema IS NOT NULL`, names, times)
	var name string
	var updatedAt time.Time
	var source []byte
	if _, err := pgx.ForEachRow(rows, []any{&name, &updatedAt, &source}, func() error {
		if source == nil {
			set.schemas[name] = old.schemas[name]
			return nil
		}
		set.schemas[name] = storedSchema{string(source), updatedAt}
		return nil
	}); err != nil {
		return nil, err
	}
	c.schemas.current.Store(set)
	return set, nil
}
