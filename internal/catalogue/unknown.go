package catalogue

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/spelling"
)

// Get returns the event type with that name in any letter case.
func (c *Catalogue) Get(ctx context.Context, name string) (t EventType, err error) {
	err = pgx.ErrNoRows
	if eventname.Check("name", name) == nil {
		err = c.db.QueryRow(ctx, `SELECT `+columns+` FROM sealpost.event_types WHERE lower(name) = lower($1 COLLATE "C")`, name).Scan(t.fields()...)
	}
	if errors.Is(err, pgx.ErrNoRows) {
		return t, fault.Missing("event type")
	}
	return t, err
}

// Names is the names in the catalogue, in order.
type Names struct {
	All []string
	// WithExample has those whose type has an example.
	WithExample []string
}

// Names returns the names of the event types that are not archived.
func (c *Catalogue) Names(ctx context.Context) (n Names, err error) {
	err = c.db.QueryRow(ctx, `
		SELECT array_agg(name ORDER BY lower(name)), array_agg(name ORDER BY lower(name)) FILTER (WHERE example IS NOT NULL)
		FROM sealpost.event_types WHERE NOT archived`).Scan(&n.All, &n.WithExample)
	return n, err
}

// Unknown is a name or a pattern that matches nothing in the catalogue.
type Unknown struct {
	Pattern string
	// Meant is a similar one that does, or "".
	Meant string
}

// Unknown returns the first few of the patterns that match no name. An empty catalogue finds fault with none.
func (n Names) Unknown(patterns []string) (unknown []Unknown) {
	const most = 5
	for _, pattern := range patterns {
		if len(n.All) == 0 || len(unknown) == most {
			break
		}
		if !slices.ContainsFunc(n.All, func(name string) bool { return eventname.Matches(pattern, name) }) {
			unknown = append(unknown, Unknown{pattern, n.nearest(pattern)})
		}
	}
	return unknown
}

func (n Names) nearest(pattern string) string {
	known := n.All
	if strings.HasSuffix(pattern, "*") {
		known = nil
		for _, name := range n.All {
			for i, r := range name {
				if strings.ContainsRune("./:", r) {
					known = append(known, name[:i+1]+"*")
				}
			}
		}
	}
	return spelling.Nearest(pattern, slices.Compact(slices.Clone(known)), min(3, len(pattern)/3))
}
