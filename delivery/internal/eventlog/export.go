package eventlog

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Summary is what a list can show of an event beside its name.
type Summary struct {
	Account *string
	// Tags is never nil.
	Tags []string
	// Start is the start of its data, which may end within a character.
	Start []byte
}

var readSummaries = db.IndexQuery{SQL: `
	SELECT e.* FROM unnest($2::uuid[]) wanted (id), LATERAL (
		SELECT id, account, coalesce(tags, '{}'), CASE WHEN $3 > 0 THEN substring(data FOR $3) END
		FROM sealpost.events WHERE space_id = $1 AND id = wanted.id AND ($4::text[] IS NULL OR account = ANY ($4) OR is_test) OFFSET 0) e`}

// Summaries returns the summaries of the deliveries' events by the events' ids, with that many bytes of data.
func (l *Log) Summaries(ctx context.Context, space tenancy.Space, deliveries []Delivery, bytes int) (map[string]Summary, error) {
	events := db.Column(deliveries, func(d Delivery) ids.Long {
		id, _ := ids.ParseEvent(d.EventID)
		return id
	})
	summaries := make(map[string]Summary, len(events))
	return summaries, readSummaries.Run(ctx, l.db, func(rows pgx.Rows) error {
		var id ids.Long
		var s Summary
		err := rows.Scan(&id, &s.Account, &s.Tags, &s.Start)
		summaries[ids.Event(id)] = s
		return err
	}, space.ID, slices.Compact(events), bytes, space.Accounts)
}

const exportStep = 1000

// Export calls each with every delivery that passes the filter, newest first and a part at a time, and
// with the summaries of their events. A part may be empty. It holds no connection in between, so a
// delivery has the status that it had when its part was read.
func (l *Log) Export(ctx context.Context, space tenancy.Space, f Filter, each func([]Delivery, map[string]Summary) error) error {
	for cursor := new(""); cursor != nil; {
		var part page.Page[Delivery]
		var summaries map[string]Summary
		read := func() (err error) {
			if part, err = l.deliveries(ctx, space, f, *cursor, exportStep); err == nil {
				summaries, err = l.Summaries(ctx, space, part.Data, 0)
			}
			return err
		}
		var err error
		if f.Text != "" || f.Words != "" { // its steps take turns already
			err = read()
		} else {
			err = l.turns.take(ctx, space.ID, read)
		}
		if err == nil {
			err = each(part.Data, summaries)
		}
		if err != nil {
			return err
		}
		cursor = part.NextCursor
	}
	return nil
}
