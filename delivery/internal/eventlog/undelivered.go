package eventlog

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Undelivered counts a subscription's pending, failed and skipped deliveries of events within a time, as
// a replay would find them, each up to most, and returns the time of the oldest. A zero time is no bound.
func (l *Log) Undelivered(ctx context.Context, space tenancy.Space, id string, since, until time.Time, most int) (counts Counts, oldest time.Time, err error) {
	if err := l.subs.CheckKnown(ctx, space, id); err != nil {
		return counts, oldest, err
	}
	for status, count := range map[string]*int64{lane.Pending: &counts.Pending, lane.Failed: &counts.Failed, lane.Skipped: &counts.Skipped} {
		q := DeliveriesIn(space)
		if (Filter{WebhookID: id, Since: since, Until: until}).apply(q); q.err != nil {
			return counts, oldest, q.err
		}
		table := "queue"
		if status != lane.Pending {
			table = "deliveries"
			// Only a delivery with at least one attempt can be a test.
			q.And(`status = ` + q.Args.Add(status) + ` AND (attempt_count = 0 OR
				NOT (SELECT is_test FROM sealpost.events WHERE space_id = d.space_id AND id = d.event_id))`)
			number, _ := ids.ParseSubscription(id)
			q.StillWantedBy(number)
		}
		counted := q.page(`
			WITH found AS (SELECT event_id FROM sealpost.` + table + ` d` + q.where() + `ORDER BY event_id LIMIT ` + q.Args.Add(most) + `)
			SELECT event_id, (SELECT count(*) FROM found) FROM found LIMIT 1`)
		firsts, err := db.ReadPage(ctx, l.db, counted,
			func(row pgx.CollectableRow) (first ids.Long, err error) {
				err = row.Scan(&first, count)
				return first, err
			}, q.Args...)
		if err != nil {
			return counts, oldest, err
		}
		if len(firsts) > 0 && (oldest.IsZero() || ids.Time(firsts[0]).Before(oldest)) {
			oldest = ids.Time(firsts[0])
		}
	}
	return counts, oldest, nil
}
