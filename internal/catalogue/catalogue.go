// Package catalogue keeps the operator's list of event types, and checks payloads against their
// JSON Schemas. One catalogue serves all tenants.
package catalogue

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/sandbox"
)

const maxDescription = 4096

// EventType is an entry of the catalogue.
type EventType struct {
	Name              string          `json:"name"`
	Description       string          `json:"description"`
	Schema            json.RawMessage `json:"schema"`
	DescriptiveSchema json.RawMessage `json:"descriptive_schema,omitempty" doc:"A JSON Schema that describes data and refuses none. Only Svix's API sets it."`
	Example           json.RawMessage `json:"example"`
	CreatedAt         time.Time       `json:"created_at"`
	UpdatedAt         time.Time       `json:"updated_at"`
}

// Definition is what the operator says of an event type.
type Definition struct {
	Description string          `json:"description" required:"false"`
	Schema      json.RawMessage `json:"schema,omitempty" doc:"A JSON Schema that data must satisfy. It cannot refer to URLs or files."`
	Example     json.RawMessage `json:"example,omitempty" doc:"A sample of data."`
}

// Catalogue is the list in PostgreSQL, with this node's copy of its schemas.
type Catalogue struct {
	db      *db.DB
	sandbox *sandbox.Pool
	schemas schemaCache
}

// New returns the catalogue stored in d, whose schemas run in the sandbox.
func New(d *db.DB, pool *sandbox.Pool) *Catalogue { return &Catalogue{db: d, sandbox: pool} }

const columns = `name, description, schema, descriptive_schema, example, created_at, updated_at`

func (t *EventType) fields() []any {
	return []any{&t.Name, &t.Description, (*[]byte)(&t.Schema), (*[]byte)(&t.DescriptiveSchema), (*[]byte)(&t.Example), &t.CreatedAt, &t.UpdatedAt}
}

// Put adds an event type, or replaces the one with that name in any letter case. It is not
// archived afterwards. A new schema takes the place of a descriptive one, which otherwise stays.
func (c *Catalogue) Put(ctx context.Context, name string, def Definition) (t EventType, created bool, err error) {
	schema, example := orNil(def.Schema), orNil(def.Example)
	if err := cmp.Or(eventname.Check("name", name), fault.CheckText("description", def.Description, maxDescription)); err != nil {
		return t, false, err
	}
	if err := c.checkDefinition(ctx, schema, example); err != nil {
		return t, false, err
	}
	defer c.schemas.forget()
	err = c.db.QueryRow(ctx, `
		INSERT INTO sealpost.event_types AS t (name, description, schema, example) VALUES ($1, $2, $3, $4)
		ON CONFLICT (lower(name)) DO UPDATE SET name = $1, description = $2, schema = $3, example = $4, archived = false,
			descriptive_schema = CASE WHEN $3 IS NULL OR t.schema = $3 THEN t.descriptive_schema END,
			updated_at = CASE WHEN (t.name, t.description, t.schema, t.example) IS NOT DISTINCT FROM ($1, $2, $3, $4) THEN t.updated_at ELSE now() END
		RETURNING `+columns+`, xmax = 0`, name, def.Description, schema, example).Scan(append(t.fields(), &created)...)
	return t, created, err
}

// Delete removes an event type. Events of that name can still be published.
func (c *Catalogue) Delete(ctx context.Context, name string) error {
	if eventname.Check("name", name) != nil {
		return fault.Missing("event type")
	}
	defer c.schemas.forget()
	tag, err := c.db.Exec(ctx, `DELETE FROM sealpost.event_types WHERE lower(name) = lower($1 COLLATE "C")`, name)
	if err == nil && tag.RowsAffected() == 0 {
		return fault.Missing("event type")
	}
	return err
}

// List returns the event types that are not archived, in the order of their names.
func (c *Catalogue) List(ctx context.Context, p page.Request) (page.Page[EventType], error) {
	size, err := p.Size()
	if err != nil {
		return page.Page[EventType]{}, err
	}
	if p.Cursor != "" && eventname.Check("cursor", p.Cursor) != nil {
		return page.Page[EventType]{}, page.ErrCursor
	}
	rows, _ := c.db.Query(ctx, `SELECT `+columns+` FROM sealpost.event_types
		WHERE lower(name) > lower($1 COLLATE "C") AND NOT archived ORDER BY lower(name) LIMIT $2`, p.Cursor, size+1)
	list, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (t EventType, err error) {
		err = row.Scan(t.fields()...)
		return t, err
	})
	return page.Of(list, size, func(t EventType) string { return t.Name }), err
}

func orNil(raw json.RawMessage) []byte {
	if len(raw) == 0 || bytes.Equal(raw, []byte("null")) {
		return nil
	}
	return raw
}
