package sdk

import (
	"context"
	"net/http"
	"time"
)

// Replay selects what to send to a subscription by the time of the event. Since is required.
type Replay struct {
	Since time.Time `json:"since,omitzero"`
	// Until is now if zero.
	Until time.Time `json:"until,omitzero"`
	// Statuses are failed and skipped if nil. The others are succeeded; pending, which makes those deliveries
	// due now; and missing, for the events that match the subscription and never had a delivery to it.
	// Missing needs the scope events:read.
	Statuses []string `json:"statuses,omitzero"`
	// ID is set in the result of [Client.Replay], for [Client.ReplayProgress]. In a request it is ignored.
	ID string `json:"id,omitzero"`
}

// Replay has a subscription's deliveries sent again, in the background. It returns r with its id and its defaults filled in.
func (c *Client) Replay(ctx context.Context, webhookID string, r Replay) (Replay, error) {
	r.ID = ""
	return fetch[Replay](ctx, c, call{method: http.MethodPost, path: "/v1/webhooks/{id}/replay", id: webhookID, body: r})
}

// ReplayProgress says how far a replay has got.
type ReplayProgress struct {
	ID        string `json:"id"`
	WebhookID string `json:"webhook_id"`
	// Status is running or done. Done means that every delivery is queued, not that it has arrived.
	Status string `json:"status"`
	// Requeued counts the deliveries that it has queued so far.
	Requeued int64 `json:"requeued"`
}

// ReplayProgress returns the present state of a replay.
func (c *Client) ReplayProgress(ctx context.Context, replayID string) (ReplayProgress, error) {
	return fetch[ReplayProgress](ctx, c, call{method: http.MethodGet, path: "/v1/replays/{id}", id: replayID})
}

// Cancellation selects the pending deliveries for [Client.CancelBacklog].
type Cancellation struct {
	// Until spares the deliveries of events from this time on. It is now if zero.
	Until time.Time `json:"until,omitzero"`
}

// CancelBacklog has a subscription's pending deliveries marked as skipped, in the background. A replay can
// still send them. It returns which with its default filled in.
func (c *Client) CancelBacklog(ctx context.Context, webhookID string, which Cancellation) (Cancellation, error) {
	return fetch[Cancellation](ctx, c, call{method: http.MethodPost, path: "/v1/webhooks/{id}/cancel", id: webhookID, body: which})
}
