package catalogue

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
)

// A change made on another node applies here within this time.
const cacheLife = time.Second

type schemaCache struct {
	refreshing sync.Mutex
	current    atomic.Pointer[schemaSet]
}

type schemaSet struct {
	readAt  time.Time
	schemas map[string]compiled // by lowercase name
}

type compiled struct {
	schema    *jsonschema.Schema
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

// Check refuses data that breaks the schema of its event type. Without one, data is not parsed.
func (c *Catalogue) Check(ctx context.Context, event string, data []byte) error {
	set := c.schemas.current.Load()
	if !set.fresh() {
		var err error
		if set, err = c.refresh(ctx); err != nil {
			return err
		}
	}
	entry, ok := set.schemas[eventname.Fold(event)]
	if !ok {
		return nil
	}
	if err := validate(entry.schema, data); err != nil {
		return fault.Invalid("data", "breaks the schema of %s: %v", event, err)
	}
	return nil
}

// refresh reads and compiles the schemas that changed since the last time.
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
	set := &schemaSet{readAt: time.Now(), schemas: map[string]compiled{}}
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
		schema, err := compile(source)
		if err != nil {
			return fmt.Errorf("schema of %s: %w", name, err)
		}
		set.schemas[name] = compiled{schema: schema, updatedAt: updatedAt}
		return nil
	}); err != nil {
		return nil, err
	}
	c.schemas.current.Store(set)
	return set, nil
}
