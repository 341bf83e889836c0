package eventlog

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Delivery is one event's way to one subscription.
type Delivery struct {
	ID                 string     `json:"id"`
	WebhookID          string     `json:"webhook_id"`
	EventID            string     `json:"event_id"`
	Event              string     `json:"event"`
	Status             string     `json:"status" enum:"pending,succeeded,failed,skipped"`
	AttemptCount       int        `json:"attempt_count"`
	LastResponseStatus *int       `json:"last_response_status"`
	NextAttemptAt      *time.Time `json:"next_attempt_at" doc:"When it is due. It waits longer while its webhook is paused, failing or at a limit."`
	CreatedAt          time.Time  `json:"created_at"`
}

// Filter narrows the log. Zero fields do not.
type Filter struct {
	WebhookID, EventID string
	// Event is a name or a pattern.
	Event string
	// Status may also be Retrying.
	Status         string
	ResponseStatus int
	// Since is inclusive and Until is not; both are compared with the time of the event.
	Since, Until time.Time
	// These are as in EventFilter.
	Tag, Account, IdempotencyKey, Text, Words string
}

// The two halves of the log, with the same columns.
const (
	pendingColumns = `SELECT event_id, subscription_id, event, 'pending' COLLATE "C" AS status, attempt_count, last_response_status,
		coalesce(next_attempt_at, created_at) AS next_attempt_at`
	pendingRows  = pendingColumns + ` FROM sealpost.queue d`
	finishedRows = `SELECT event_id, subscription_id, event, status, attempt_count, last_response_status,
		NULL::timestamptz AS next_attempt_at FROM sealpost.deliveries d`
)

func scanDelivery(row pgx.CollectableRow) (d Delivery, err error) {
	var event ids.Long
	var subscription int64
	err = row.Scan(&event, &subscription, &d.Event, &d.Status, &d.AttemptCount, &d.LastResponseStatus, &d.NextAttemptAt)
	d.ID, d.WebhookID = ids.Delivery(event, subscription), ids.Subscription(subscription)
	d.EventID, d.CreatedAt = ids.Event(event), ids.Time(event)
	return d, err
}

// Deliveries returns the log, newest first. An id that names nothing gives an empty page.
func (l *Log) Deliveries(ctx context.Context, space tenancy.Space, f Filter, p page.Request) (page.Page[Delivery], error) {
	size, err := p.Size()
	if err != nil {
		return page.Page[Delivery]{}, err
	}
	return l.deliveries(ctx, space, f, p.Cursor, size)
}

func (l *Log) deliveries(ctx context.Context, space tenancy.Space, f Filter, cursor string, size int) (found page.Page[Delivery], err error) {
	q := DeliveriesIn(space)
	f.apply(q)
	s := l.newSearch(q, space, EventFilter{
		Since: f.Since, Until: f.Until, Tag: f.Tag, Account: f.Account, IdempotencyKey: f.IdempotencyKey, Text: f.Text, Words: f.Words,
	})
	if cursor != "" {
		event, subscription, ok := ids.ParseDelivery(cursor)
		if !ok {
			q.refuse(page.ErrCursor)
		}
		last := q.Args.Add(event)
		q.And(`event_id <= ` + last + ` AND (event_id < ` + last + ` OR subscription_id < ` + q.Args.Add(subscription) + `)`)
		if s != nil && subscription == 0 { // a search has looked at all of this event
			s.before(event)
		} else if s != nil {
			s.before(ids.Next(event))
		}
	}
	r := logReader{log: l, q: q}
	if err := r.chooseRows(ctx, space.ID, f.Status); err != nil {
		return found, err
	}
	cursorOf := func(d Delivery) string { return d.ID }
	if s == nil {
		list, err := r.read(ctx, q, size+1)
		return page.Of(list, size, cursorOf), err
	}

	var list []Delivery
	reached, err := s.run(ctx, size, r.eventsBefore, func(events []ids.Long) (enough bool, err error) {
		more, err := r.read(ctx, q.among(`event_id`, events), size+1-len(list))
		list = append(list, more...)
		return len(list) >= size, err
	})
	if found = page.Of(list, size, cursorOf); found.NextCursor == nil && reached != nil {
		found.NextCursor = new(ids.Delivery(*reached, 0))
	}
	return found, err
}

// logReader reads the newest deliveries that a query selects, from the tables that their status may be in.
type logReader struct {
	log  *Log
	q    *Query
	rows []string
}

// chooseRows narrows the reader to a status. It returns the first fault in the query.
func (r *logReader) chooseRows(ctx context.Context, spaceID int64, status string) (err error) {
	q := r.q
	switch status = strings.ToLower(strings.TrimSpace(status)); status {
	case "":
		r.rows = []string{pendingRows, finishedRows}
	case lane.Pending:
		r.rows = []string{pendingRows}
	case Retrying:
		r.rows = []string{""}
		r.rows[0], err = r.log.retryingRows(ctx, q, spaceID)
	case lane.Succeeded: // the second half is implied, and offers an index for when successes are rare
		q.spans, r.rows = true, []string{finishedRows}
		q.And(`status = 'succeeded' AND last_response_status BETWEEN 200 AND 299`)
	case lane.Failed, lane.Skipped:
		r.rows = []string{finishedRows}
		q.And(`status = ` + q.Args.Add(status))
	default:
		q.refuse(fault.Invalid("status", "must be one of: pending, retrying, succeeded, failed, skipped"))
	}
	return cmp.Or(q.err, err)
}

func (r *logReader) page(q *Query, limit int) db.Page {
	most := q.Args.Add(limit)
	newest := `ORDER BY event_id DESC, subscription_id DESC LIMIT ` + most
	if len(r.rows) == 1 {
		return q.page(r.rows[0] + q.where() + newest)
	}
	// The queue has no index for most filters, so it is read only as far back as the page can reach.
	return q.page(`
		WITH finished AS (` + finishedRows + q.where() + newest + `)
		(` + pendingRows + q.where() + `AND event_id >= coalesce(
			(SELECT event_id FROM finished OFFSET ` + most + ` - 1), '00000000-0000-0000-0000-000000000000') ` + newest + `)
		UNION ALL TABLE finished ` + newest)
}

// read takes the reader's query or a narrower one.
func (r *logReader) read(ctx context.Context, q *Query, limit int) ([]Delivery, error) {
	p := r.page(q, limit)
	return db.ReadPage(ctx, r.log.db, p, scanDelivery, q.Args...)
}

// eventsBefore is a source.
func (r *logReader) eventsBefore(ctx context.Context, before ids.Long, limit int) ([]ids.Long, error) {
	q := r.q.clone()
	q.And(`event_id < ` + q.Args.Add(before))
	p := r.page(q, limit)
	p.SQL = `SELECT event_id FROM (` + p.SQL + `) newest`
	return db.ReadPage(ctx, r.log.db, p, scanID, q.Args...)
}

// SubscriptionDeliveries is Deliveries for one subscription, which the caller must be able to
// see, although it may have been deleted.
func (l *Log) SubscriptionDeliveries(ctx context.Context, space tenancy.Space, id string, f Filter, p page.Request) (page.Page[Delivery], error) {
	if err := l.subs.CheckKnown(ctx, space, id); err != nil {
		return page.Page[Delivery]{}, err
	}
	f.WebhookID = id
	return l.Deliveries(ctx, space, f, p)
}

func (f Filter) apply(q *Query) {
	if id := strings.TrimSpace(f.WebhookID); id != "" {
		q.refuse(fault.CheckText("webhook_id", id, maxIDFilter))
		number, _ := ids.ParseSubscription(id)
		q.And(`subscription_id = ` + q.Args.Add(number))
	}
	if id := strings.TrimSpace(f.EventID); id != "" {
		q.refuse(fault.CheckText("event_id", id, maxIDFilter))
		number, _ := ids.ParseEvent(id)
		q.And(`event_id = ` + q.Args.Add(number))
	}
	if f.ResponseStatus != 0 {
		if f.ResponseStatus < 100 || f.ResponseStatus > 999 {
			q.refuse(fault.Invalid("response_status", "must be an HTTP status, such as 500"))
		}
		q.And(`last_response_status = ` + q.Args.Add(f.ResponseStatus))
	}
	q.named(`event`, f.Event)
	q.during(`event_id`, f.Since, f.Until)
}

const maxIDFilter = 200
