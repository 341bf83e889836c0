package sdk

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// Delivery is one event's way to one subscription.
type Delivery struct {
	ID        string `json:"id"`
	WebhookID string `json:"webhook_id"`
	EventID   string `json:"event_id"`
	Event     string `json:"event"`
	// Status is pending, succeeded, failed or skipped.
	Status             string     `json:"status"`
	AttemptCount       int        `json:"attempt_count"`
	LastResponseStatus *int       `json:"last_response_status"`
	NextAttemptAt      *time.Time `json:"next_attempt_at"`
	CreatedAt          time.Time  `json:"created_at"`
}

// DeliveryDetail is a delivery with the body that it sends and its attempts, oldest first.
type DeliveryDetail struct {
	Delivery
	Payload  string    `json:"payload"`
	Attempts []Attempt `json:"attempts"`
}

// Attempt is one request to a receiver.
type Attempt struct {
	Number     int       `json:"number"`
	StartedAt  time.Time `json:"started_at"`
	DurationMS int       `json:"duration_ms"`
	// ResponseStatus is nil if no answer came.
	ResponseStatus  *int              `json:"response_status"`
	ResponseHeaders map[string]string `json:"response_headers"`
	// ResponseBody is the first 4 KiB.
	ResponseBody      string `json:"response_body"`
	ResponseTruncated bool   `json:"response_truncated"`
	// Error is nil if the attempt succeeded.
	Error *AttemptError `json:"error"`
	// RequestHeaders have their secrets and signatures masked. They are empty if the node did not record them.
	RequestHeaders map[string]string `json:"request_headers"`
}

// AttemptError says why an attempt failed.
type AttemptError struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// DeliveryFilter narrows the delivery log. Zero fields do not.
type DeliveryFilter struct {
	WebhookID, EventID string
	// Event is a name, or a pattern such as invoice.*
	Event string
	// Status is one that a delivery can have, or retrying: the pending deliveries that have failed
	// before or wait behind a failing subscription.
	Status string
	// ResponseStatus is that of the last attempt.
	ResponseStatus int
	// Since is inclusive and Until is not. Both are compared with the time of the event.
	Since, Until time.Time
	// Tag, Account, IdempotencyKey and Search apply to the delivery's event, as in an [EventFilter].
	Tag, Account, IdempotencyKey, Search string
}

func (f DeliveryFilter) query() url.Values {
	return query("event_id", f.EventID, "event", f.Event, "status", f.Status,
		"response_status", number(f.ResponseStatus), "since", moment(f.Since), "until", moment(f.Until),
		"tag", f.Tag, "account", f.Account, "idempotency_key", f.IdempotencyKey, "q", f.Search)
}

// Deliveries lists the delivery log. A WebhookID that never existed gives [ErrNotFound].
func (c *Client) Deliveries(f DeliveryFilter) List[Delivery] {
	if f.WebhookID != "" {
		return list[Delivery](c, call{path: "/v1/webhooks/{id}/deliveries", id: f.WebhookID, query: f.query()})
	}
	return list[Delivery](c, call{path: "/v1/deliveries", query: f.query()})
}

// Delivery returns one delivery.
func (c *Client) Delivery(ctx context.Context, id string) (DeliveryDetail, error) {
	if strings.TrimSpace(id) == "export" { // this path is another route
		return DeliveryDetail{}, &Error{Code: ErrNotFound, Message: "no such delivery"}
	}
	return fetch[DeliveryDetail](ctx, c, call{method: http.MethodGet, path: "/v1/deliveries/{id}", id: id})
}

// RetryDelivery makes a delivery due now. A finished one gets a fresh set of attempts.
func (c *Client) RetryDelivery(ctx context.Context, id string) (Delivery, error) {
	return fetch[Delivery](ctx, c, call{method: http.MethodPost, path: "/v1/deliveries/{id}/retry", id: id})
}

// Stats are a subscription's figures, in total and over time.
type Stats struct {
	Since         time.Time `json:"since"`
	BucketSeconds int       `json:"bucket_seconds"`
	Figures
	// BacklogAgeSeconds is the age of the oldest pending delivery.
	BacklogAgeSeconds float64 `json:"backlog_age_seconds"`
	// Buckets are oldest first, without gaps.
	Buckets []Bucket `json:"buckets"`
}

// Bucket holds the figures of one interval.
type Bucket struct {
	Start time.Time `json:"start"`
	Figures
}

// Figures describe a period.
type Figures struct {
	// Counts holds the number of deliveries in each status.
	Counts map[string]int64 `json:"counts"`
	// Attempts holds the number of requests that succeeded and failed.
	Attempts map[string]int64 `json:"attempts"`
	// LatencyMS holds p50, p95 and p99, which are nil without any request.
	LatencyMS map[string]*float64 `json:"latency_ms"`
	Backlog   int64               `json:"backlog"`
	// Retrying counts the pending deliveries that have failed before or wait behind a failing subscription.
	Retrying int64 `json:"retrying"`
}

// Stats returns a subscription's figures since a time, or for the last day if it is zero.
func (c *Client) Stats(ctx context.Context, webhookID string, since time.Time) (Stats, error) {
	return fetch[Stats](ctx, c, call{
		method: http.MethodGet, path: "/v1/webhooks/{id}/stats", id: webhookID, query: query("since", moment(since)),
	})
}
