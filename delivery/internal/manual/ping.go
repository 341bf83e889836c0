package manual

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	// PingEvent is the name of a test event.
	PingEvent = "webhook.test"
	// The time that a ping has for the database, beyond its subscription's timeout.
	pingSlack = 10 * time.Second
)

// Ping makes one attempt now, outside the lane and whatever the subscription's status, and logs
// it. Once started it runs to the subscription's timeout, even if ctx ends.
func (a *Actions) Ping(ctx context.Context, space tenancy.Space, id string) (eventlog.Detail, error) {
	subscription, err := a.find(ctx, space, id)
	if err != nil {
		return eventlog.Detail{}, err
	}
	return a.test(ctx, space, subscription, PingEvent, fmt.Appendf(nil, `{"webhook_id":%q,"message":"This is a test event."}`, ids.Subscription(subscription)), false)
}

// SendExample is Ping with the catalogue's example of an event type, marked as a test by a header.
func (a *Actions) SendExample(ctx context.Context, space tenancy.Space, id, event string) (eventlog.Detail, error) {
	subscription, err := a.find(ctx, space, id)
	if err != nil {
		return eventlog.Detail{}, err
	}
	t, err := a.Catalogue.Get(ctx, strings.TrimSpace(event))
	switch {
	case fault.Is(err, fault.NotFound):
		return eventlog.Detail{}, fault.Invalid("event", "is not a type in the catalogue; GET /v1/event-types lists them")
	case err != nil:
		return eventlog.Detail{}, err
	case t.Example == nil:
		return eventlog.Detail{}, fault.Invalid("event", "has no example in the catalogue; leave it out to send %s", PingEvent)
	}
	return a.test(ctx, space, subscription, t.Name, t.Example, true)
}

func (a *Actions) test(ctx context.Context, space tenancy.Space, subscription int64, name string, data []byte, example bool) (eventlog.Detail, error) {
	route, err := a.Subscriptions.Route(ctx, subscription)
	if err != nil {
		return eventlog.Detail{}, err
	}
	endpoint, err := lane.Endpoint(a.Sender, route)
	if err != nil {
		return eventlog.Detail{}, err
	}
	limit := time.Duration(route.TimeoutSeconds) * time.Second
	if route.OAuth2 != nil {
		limit *= 4 // two token requests, each with a request to the receiver
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit+pingSlack)
	defer cancel()

	e := outgoing.Event{ID: ids.NewLong(), Name: name, Format: route.Format, Tenant: space.Tenant}
	request, err := lane.Composer(route).Compose(ctx, subscription, []outgoing.Part{{Event: e, Number: 1, Data: data}})
	if err != nil {
		return eventlog.Detail{}, err
	}
	var r attempt.Result
	var sent []byte
	status, attempts := lane.Failed, 1
	switch part := request.Parts[0]; {
	case part.Fault != "":
		r = lane.TransformFault(part.Fault)
	case part.Body == nil:
		status, attempts = lane.Skipped, 0
	default:
		if request.Message.Test = example; lane.RewritesBodies(route) {
			sent = part.Body
		}
		if r = endpoint.Send(ctx, request.Message, attempt.BytesBody(request.Body)); r.Succeeded() {
			status = lane.Succeeded
		}
	}
	if r.Interrupted {
		a.Observe(r)
		return eventlog.Detail{}, fault.Busy("the test could not be sent, through no fault of the receiver's; try again")
	}
	if _, err := a.DB.Exec(ctx, `
		WITH counted AS (UPDATE sealpost.spaces SET seq = seq + 1 WHERE id = $1 RETURNING seq),
		stored AS (
			INSERT INTO sealpost.events (space_id, id, seq, name, data, is_test) SELECT $1, $2, seq, $4, $5, true FROM counted),
		logged AS (
			INSERT INTO sealpost.deliveries (space_id, event_id, subscription_id, seq, event, created_at, status,
				attempt_count, last_response_status)
			SELECT $1, $2, $3, seq, $4, $6, $7, $20, nullif($8, 0) FROM counted)
		INSERT INTO sealpost.attempts (space_id, event_id, subscription_id, number, response_status, started_at, duration_ms,
			response_headers, response_body, response_truncated, raw, error_code, error_message, request_headers, format, request_body)
		SELECT $1, $2, $3, 1, nullif($8, 0), $9, $10, $11, $12, $13, $14, nullif($15, ''), nullif($16, ''), $17, $18, $19
		FROM counted WHERE $20 > 0`,
		space.ID, e.ID, subscription, name, data, ids.Time(e.ID), status, r.Status, clock.Wall(r.StartedAt), r.Duration.Milliseconds(),
		r.Headers, r.Body, r.Truncated, e.Format == outgoing.Raw, r.ErrorCode, r.ErrorMessage, r.RequestHeaders,
		lane.LoggedFormat(e.Format), sent, attempts); err != nil {
		return eventlog.Detail{}, err
	}
	return a.Log.Delivery(ctx, space, ids.Delivery(e.ID, subscription))
}
