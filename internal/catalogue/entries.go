package catalogue

import (
	"cmp"
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
)

// Entry is an event type with all that is stored of it.
type Entry struct {
	EventType
	// Archived leaves it out of List and Names. Its schema still holds.
	Archived bool
	// Notes are kept for the caller. The catalogue never reads them, and Put leaves them as they are.
	Notes []byte
}

const entryColumns = columns + `, archived, notes`

func scanEntry(row pgx.CollectableRow) (e Entry, err error) {
	err = row.Scan(append(e.fields(), &e.Archived, &e.Notes)...)
	return e, err
}

func oneEntry(rows pgx.Rows, _ error) (Entry, error) {
	e, err := pgx.CollectOneRow(rows, scanEntry)
	if errors.Is(err, pgx.ErrNoRows) {
		err = fault.Missing("event type")
	}
	return e, err
}

// Entry returns the entry with that name in any letter case.
func (c *Catalogue) Entry(ctx context.Context, name string) (Entry, error) {
	if eventname.Check("name", name) != nil {
		return Entry{}, fault.Missing("event type")
	}
	return oneEntry(c.db.Query(ctx, `SELECT `+entryColumns+` FROM sealpost.event_types WHERE lower(name) = lower($1 COLLATE "C")`, name))
}

// Entries lists entries by name, or backwards. The cursor is a name.
func (c *Catalogue) Entries(ctx context.Context, p page.Request, backwards, withArchived bool) (page.Page[Entry], error) {
	size, err := p.Size()
	if err != nil {
		return page.Page[Entry]{}, err
	}
	if p.Cursor != "" && eventname.Check("cursor", p.Cursor) != nil {
		return page.Page[Entry]{}, page.ErrCursor
	}
	beyond, order := `>`, `ASC`
	if backwards {
		beyond, order = `<`, `DESC`
	}
	rows, _ := c.db.Query(ctx, `SELECT `+entryColumns+` FROM sealpost.event_types
		WHERE ($1 = '' OR lower(name) `+beyond+` lower($1 COLLATE "C")) AND ($2 OR NOT archived)
		ORDER BY lower(name) `+order+` LIMIT $3`, p.Cursor, withArchived, size+1)
	list, err := pgx.CollectRows(rows, scanEntry)
	return page.Of(list, size, func(e Entry) string { return e.Name }), err
}

// Edit lets fn change the description, descriptive schema, example, Archived and Notes of the entry with that
// name, or of a new one, and saves them. If another call changes the entry meanwhile, fn is called again.
func (c *Catalogue) Edit(ctx context.Context, name string, fn func(e *Entry, found bool) error) (saved Entry, created bool, err error) {
	for {
		e, err := c.Entry(ctx, name)
		found, read := err == nil, e.UpdatedAt
		if !found && !fault.Is(err, fault.NotFound) {
			return saved, false, err
		}
		if err := fn(&e, found); err != nil {
			return saved, false, err
		}
		example := orNil(e.Example)
		if err := cmp.Or(eventname.Check("name", name), fault.CheckText("description", e.Description, maxDescription)); err != nil {
			return saved, false, err
		}
		if err := c.checkDefinition(ctx, orNil(e.Schema), example); err != nil {
			return saved, false, err
		}
		args := db.Args{name, e.Description, example, e.Archived, e.Notes, orNil(e.DescriptiveSchema)}
		statement := `INSERT INTO sealpost.event_types (name, description, example, archived, notes, descriptive_schema)
			VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING`
		if found {
			statement = `UPDATE sealpost.event_types
				SET description = $2, example = $3, archived = $4, notes = $5, descriptive_schema = $6, updated_at = now()
				WHERE lower(name) = lower($1 COLLATE "C") AND updated_at = ` + args.Add(read)
		}
		if saved, err = oneEntry(c.db.Query(ctx, statement+` RETURNING `+entryColumns, args...)); !fault.Is(err, fault.NotFound) {
			return saved, !found, err
		}
	}
}
