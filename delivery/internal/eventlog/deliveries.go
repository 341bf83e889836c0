package eventlog

import (
	"context"
	"slices"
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
	Event          string
	Status         string
	ResponseStatus int
	// Since is inclusive and Until is not; both are compared with the time of the event.
	Since, Until time.Time
}

// The two halves of the log, with the same columns.
const (
	pendingRows = `SELECT event_id, subscription_id, event, 'pending' COLLATE "C" AS status, attempt_count, last_response_status,
		coalesce(next_attempt_at, created_at) AS next_attempt_at FROM sealpost.queue d`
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
	q := DeliveriesIn(space)
	f.apply(q)
	size, err := p.Size()
	q.refuse(err)
	if p.Cursor != "" {
		event, subscription, ok := ids.ParseDelivery(p.Cursor)
		if !ok {
			q.refuse(page.ErrCursor)
		}
		last := q.Args.Add(event)
		q.And(`event_id <= ` + last + ` AND (event_id < ` + last + ` OR subscription_id < ` + q.Args.Add(subscription) + `)`)
	}
	status := strings.ToLower(strings.TrimSpace(f.Status))
	if !slices.Contains([]string{"", lane.Pending, lane.Succeeded, lane.Failed, lane.Skipped}, status) {
		q.refuse(fault.Invalid("status", "must be one of: pending, succeeded, failed, skipped"))
	}
	if q.err != nil {
		return page.Page[Delivery]{}, q.err
	}

	newest := `ORDER BY event_id DESC, subscription_id DESC LIMIT ` + q.Args.Add(size+1)
	var sql string
	switch status {
	case "":
		sql = `(` + pendingRows + q.where() + newest + `) UNION ALL (` + finishedRows + q.where() + newest + `) ` + newest
	case lane.Pending:
		sql = pendingRows + q.where() + newest
	case lane.Succeeded: // the second half is implied, and offers an index for when successes are rare
		q.spans = true
		sql = finishedRows + q.where() + `AND status = 'succeeded' AND last_response_status BETWEEN 200 AND 299 ` + newest
	default:
		sql = finishedRows + q.where() + `AND status = ` + q.Args.Add(status) + ` ` + newest
	}
	list, err := db.ReadPage(ctx, l.db, q.page(sql), scanDelivery, q.Args...)
	return page.Of(list, size, func(d Delivery) string { return d.ID }), err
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
