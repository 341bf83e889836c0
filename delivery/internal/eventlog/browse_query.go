package eventlog

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/browse"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Every kind of entry is read from the same two relations: d has the columns of a delivery, and a those of an attempt.
const (
	eventsAsDeliveries = `(
		SELECT space_id, id AS event_id, 0::bigint AS subscription_id, name AS event, '' AS status,
			NULL::timestamptz AS next_attempt_at, account, is_test FROM sealpost.events) d`
	allDeliveries = `(
		SELECT space_id, event_id, subscription_id, event, CASE attempt_count WHEN 0 THEN 'pending' ELSE 'retrying' END COLLATE "C" AS status,
			coalesce(next_attempt_at, created_at) AS next_attempt_at, 'infinity'::timestamptz AS finished_at FROM sealpost.queue
		UNION ALL
		SELECT space_id, event_id, subscription_id, event, status, NULL, finished_at FROM sealpost.deliveries) d`
	noAttempts = `, LATERAL (
		SELECT 0 AS number, NULL::timestamptz AS started_at, 0 AS duration_ms, 0 AS response_status, ''::bytea AS response,
			d.status AS outcome) a`
	theirAttempts = `, LATERAL (
		SELECT number, started_at, duration_ms, coalesce(response_status, 0) AS response_status,
			CASE WHEN response_status IS NULL THEN convert_to(error_message, 'UTF8') ELSE response_body END AS response,
			CASE WHEN error_code IS NULL THEN 'succeeded' ELSE 'failed' END AS outcome
		FROM sealpost.attempts WHERE space_id = d.space_id AND event_id = d.event_id AND subscription_id = d.subscription_id OFFSET 0) a`
)

// query returns the relations and the conditions that select the window's entries.
func (b *browser) query(w window) (from string, q *Query) {
	switch {
	case b.Attempts:
		from, q = allDeliveries+theirAttempts, DeliveriesIn(b.space)
		b.narrowAttempts(q)
	case b.Deliveries:
		from, q = allDeliveries+noAttempts, DeliveriesIn(b.space)
	default:
		from, q = eventsAsDeliveries+noAttempts, eventsIn(b.space)
		if b.EventID == "" {
			q.And(`NOT is_test`)
		}
	}
	Filter{WebhookID: b.WebhookID, EventID: b.EventID}.apply(q)
	if b.IdempotencyKey != "" {
		q.And(`event_id = (SELECT event_id FROM sealpost.idempotency_keys WHERE space_id = $1 AND key = ` + q.Args.Add(b.IdempotencyKey) + `)`)
	}
	if len(b.Events) > 0 {
		q.And(`lower(event) = ANY (` + q.Args.Add(db.Column(b.Events, eventname.Fold)) + `)`)
	}
	if len(b.Statuses) > 0 {
		q.And(`outcome = ANY (` + q.Args.Add(b.Statuses) + `)`)
	}
	if len(b.Tags) > 0 {
		q.And(`(SELECT tags @> ` + q.Args.Add(b.Tags) + ` FROM sealpost.events WHERE space_id = d.space_id AND id = d.event_id)`)
	}
	b.bound(q, `event_id`)
	b.startWithinEvent(q)
	if w.events != nil {
		q = q.among(`event_id`, w.events)
	} else if w.last != nil {
		later, _ := b.direction()
		q.And(q.Args.Add(*w.last) + later + `= event_id`)
	}
	return from, q
}

func (b *browser) narrowAttempts(q *Query) {
	if b.number != 0 {
		q.And(`number = ` + q.Args.Add(b.number))
	}
	if b.ResponseClass != nil {
		q.And(`response_status / 100 = ` + q.Args.Add(*b.ResponseClass))
	}
	if !b.Since.IsZero() { // the first half is implied, and spares most deliveries the look at their attempts
		q.And(`finished_at >= ` + q.Args.Add(b.Since.Add(-time.Minute)) + ` AND started_at >= ` + q.Args.Add(b.Since))
	}
	if !b.Until.IsZero() {
		q.And(`started_at < ` + q.Args.Add(b.Until))
	}
}

// startWithinEvent leaves out the entries of the position's event up to the position.
func (b *browser) startWithinEvent(q *Query) {
	if b.after == nil || b.after.subscription == 0 {
		return
	}
	later, _ := b.direction()
	event, subscription := q.Args.Add(b.after.event), q.Args.Add(b.after.subscription)
	beyond := `subscription_id` + later + ` ` + subscription
	if b.Attempts {
		beyond = `(started_at, subscription_id, number)` + later + ` (SELECT started_at, subscription_id, number FROM sealpost.attempts
			WHERE space_id = $1 AND event_id = ` + event + ` AND subscription_id = ` + subscription + ` AND number = ` + q.Args.Add(b.after.number) + `)`
	}
	q.And(`(event_id <> ` + event + ` OR ` + beyond + `)`)
}

// read returns up to size entries of the window, and whether it has more.
func (b *browser) read(ctx context.Context, w window, size int) (entries []browse.Entry, more bool, err error) {
	from, q := b.query(w)
	if q.err != nil {
		return nil, false, q.err
	}
	_, direction := b.direction()
	order := ` ORDER BY event_id` + direction + `, started_at` + direction + `, subscription_id` + direction + `, number` + direction
	room := 0
	if b.WithData {
		room = b.bytesLeft
	}
	// The window bounds what there is to sort.
	entries, err = db.ReadPage(ctx, b.log.db, db.Page{MaySort: true, SQL: `
		SELECT event_id, subscription_id, number, started_at, outcome, event, next_attempt_at, duration_ms, response_status, response,
			number > 0 AND (e.is_test OR coalesce((SELECT error_code IS NULL FROM sealpost.attempts
				WHERE space_id = $1 AND event_id = page.event_id AND subscription_id = page.subscription_id AND number = page.number - 1), false)),
			coalesce(e.idempotency_key, ''), e.tags,
			CASE WHEN sum(octet_length(e.data)) OVER (` + order + `) - octet_length(e.data) < ` + q.Args.Add(room) + ` THEN e.data END
		FROM (SELECT event_id, subscription_id, event, next_attempt_at, a.* FROM ` + from + q.where() + order + ` LIMIT ` + q.Args.Add(size+1) + `) page,
			LATERAL (SELECT is_test, idempotency_key, tags, data FROM sealpost.events WHERE space_id = $1 AND id = page.event_id OFFSET 0) e` + order,
	}, scanEntry, q.Args...)
	for i, e := range entries {
		if i == size || b.WithData && e.Data == nil {
			return entries[:i], true, err
		}
		b.bytesLeft -= len(e.Data)
	}
	return entries, false, err
}

func scanEntry(row pgx.CollectableRow) (e browse.Entry, err error) {
	var at position
	var started *time.Time
	var response []byte
	err = row.Scan(&at.event, &at.subscription, &at.number, &started, &e.Status, &e.Event, &e.NextAttemptAt, &e.DurationMS,
		&e.ResponseStatus, &response, &e.Requested, &e.IdempotencyKey, &e.Tags, &e.Data)
	e.ID, e.EventID, e.At, e.Response = at.String(), ids.Event(at.event), ids.Time(at.event), readable(response)
	if at.subscription != 0 {
		e.WebhookID = ids.Subscription(at.subscription)
	}
	if started != nil {
		e.At = *started
	}
	return e, err
}

// Count counts a subscription's deliveries of the events within a time exactly, and so takes as long as they are
// many. Pending includes the retrying, which here means pending after an attempt. A zero time is no bound.
func (l *Log) Count(ctx context.Context, space tenancy.Space, id string, since, until time.Time) (counts Counts, retrying int64, err error) {
	q := DeliveriesIn(space)
	if (Filter{WebhookID: id, Since: since, Until: until}).apply(q); q.err != nil {
		return counts, 0, q.err
	}
	fields := map[string]*int64{
		lane.Pending: &counts.Pending, Retrying: &retrying, lane.Succeeded: &counts.Succeeded, lane.Failed: &counts.Failed, lane.Skipped: &counts.Skipped,
	}
	var status string
	var count int64
	rows, _ := l.db.Query(ctx, `SELECT status, count(*) FROM `+allDeliveries+q.where()+`GROUP BY status`, q.Planned()...)
	_, err = pgx.ForEachRow(rows, []any{&status, &count}, func() error {
		*fields[status] = count
		return nil
	})
	counts.Pending += retrying
	return counts, retrying, err
}
