package sdk

import (
	"context"
	"net/http"
	"time"
)

// Webhook is a subscription: which events go to which URL. A nil field has no value.
type Webhook struct {
	ID string `json:"id"`
	// URL has its credentials masked, and also its path if Format is that of a chat service.
	URL         string            `json:"url"`
	Events      []string          `json:"events"`
	Description string            `json:"description"`
	Metadata    map[string]string `json:"metadata"`
	// Status is active, paused or disabled.
	Status string `json:"status"`
	// Health is healthy or failing.
	Health         string     `json:"health"`
	DisabledReason *string    `json:"disabled_reason"`
	DisabledAt     *time.Time `json:"disabled_at"`
	// Waiting is nil unless something holds the subscription's pending deliveries back.
	Waiting *Waiting `json:"waiting"`
	// Headers have their values masked. Sending a mask back keeps the stored value.
	Headers map[string]string `json:"headers"`
	// Accounts is nil for all accounts.
	Accounts []string `json:"accounts"`
	// Tags limit it to the events that have one of them. They are nil for any event.
	Tags               []string     `json:"tags"`
	Filter             *string      `json:"filter"`
	Format             string       `json:"format"`
	Ordered            bool         `json:"ordered"`
	OrderedByKey       bool         `json:"ordered_by_key"`
	MaxInFlight        int          `json:"max_in_flight"`
	RateLimitPerSecond *float64     `json:"rate_limit_per_second"`
	TimeoutSeconds     int          `json:"timeout_seconds"`
	Retry              RetryPolicy  `json:"retry"`
	Transform          *string      `json:"transform"`
	Batch              *BatchPolicy `json:"batch"`
	// Signatures are those beside the two that every request has.
	Signatures []Signature `json:"signatures"`
	// PublicKey verifies the ed25519 signature. It is nil without that signature.
	PublicKey *string `json:"public_key"`
	OAuth2    *OAuth2 `json:"oauth2"`
	TLS       *TLS    `json:"tls"`
	// Secret is set only by CreateWebhook.
	Secret     string      `json:"secret,omitempty"`
	OldSecrets []OldSecret `json:"old_secrets"`
	CreatedAt  time.Time   `json:"created_at"`
	UpdatedAt  time.Time   `json:"updated_at"`
}

// Waiting says why a subscription's pending deliveries are not being sent just now.
type Waiting struct {
	// Reason is suspended, paused, retry_after, failing, rate_limit, max_in_flight or order. A later
	// server may give others.
	Reason string `json:"reason"`
	// Until is when the next request can start. It is nil if that does not depend on the time.
	Until *time.Time `json:"until"`
}

// OldSecret is a retired secret that still signs.
type OldSecret struct {
	ExpiresAt time.Time `json:"expires_at"`
}

// RetryPolicy says how a subscription's failed deliveries are retried. In a request, a zero field
// is left out: it has its default in a new subscription, and keeps its value in a change.
type RetryPolicy struct {
	MaxAttempts    int `json:"max_attempts,omitzero"`
	InitialSeconds int `json:"initial_seconds,omitzero"`
	MaxSeconds     int `json:"max_seconds,omitzero"`
}

// NewWebhook is a subscription to create. URL and Events are required, and a zero field has its default.
type NewWebhook struct {
	URL string `json:"url"`
	// Events holds names, patterns such as invoice.*, or *.
	Events      []string          `json:"events"`
	Description string            `json:"description,omitzero"`
	Metadata    map[string]string `json:"metadata,omitzero"`
	Status      string            `json:"status,omitzero"`
	// Secret is generated if empty.
	Secret   string            `json:"secret,omitzero"`
	Headers  map[string]string `json:"headers,omitzero"`
	Accounts []string          `json:"accounts,omitzero"`
	// Tags, if there are any, limit it to the events that have one of them.
	Tags []string `json:"tags,omitzero"`
	// Filter is a CEL condition over event, account and data.
	Filter string `json:"filter,omitzero"`
	// Format is envelope, raw for the data alone, cloudevents, or slack, discord or teams for a chat message.
	Format  string `json:"format,omitzero"`
	Ordered bool   `json:"ordered,omitzero"`
	// OrderedByKey keeps the order among events with the same ordering key. It excludes Ordered.
	OrderedByKey       bool        `json:"ordered_by_key,omitzero"`
	MaxInFlight        int         `json:"max_in_flight,omitzero"`
	RateLimitPerSecond float64     `json:"rate_limit_per_second,omitzero"`
	TimeoutSeconds     int         `json:"timeout_seconds,omitzero"`
	Retry              RetryPolicy `json:"retry,omitzero"`
	// Transform is JavaScript that defines handler(webhook).
	Transform string `json:"transform,omitzero"`
	// Batch is nil for one event a request.
	Batch *BatchPolicy `json:"batch,omitzero"`
	// Signatures are the server's default if nil. An empty list asks for none beside the usual two.
	Signatures []Signature `json:"signatures,omitzero"`
	OAuth2     *OAuth2     `json:"oauth2,omitzero"`
	TLS        TLSChange   `json:"tls,omitzero"`
}

// WebhookChange is a change to a subscription. A list or map is replaced whole.
type WebhookChange struct {
	URL                Field[string]            `json:"url,omitzero"`
	Events             Field[[]string]          `json:"events,omitzero"`
	Description        Field[string]            `json:"description,omitzero"`
	Metadata           Field[map[string]string] `json:"metadata,omitzero"`
	Status             Field[string]            `json:"status,omitzero"`
	Headers            Field[map[string]string] `json:"headers,omitzero"`
	Accounts           Field[[]string]          `json:"accounts,omitzero"`
	Tags               Field[[]string]          `json:"tags,omitzero"`
	Filter             Field[string]            `json:"filter,omitzero"`
	Format             Field[string]            `json:"format,omitzero"`
	Ordered            Field[bool]              `json:"ordered,omitzero"`
	OrderedByKey       Field[bool]              `json:"ordered_by_key,omitzero"`
	MaxInFlight        Field[int]               `json:"max_in_flight,omitzero"`
	RateLimitPerSecond Field[float64]           `json:"rate_limit_per_second,omitzero"`
	TimeoutSeconds     Field[int]               `json:"timeout_seconds,omitzero"`
	Retry              Field[RetryPolicy]       `json:"retry,omitzero"`
	// Transform needs the scope webhook-secrets:read if it differs from the stored one.
	Transform Field[string]      `json:"transform,omitzero"`
	Batch     Field[BatchPolicy] `json:"batch,omitzero"`
	// Signatures are reset to the server's default, and removed by an empty list.
	Signatures Field[[]Signature] `json:"signatures,omitzero"`
	OAuth2     Field[OAuth2]      `json:"oauth2,omitzero"`
	TLS        Field[TLSChange]   `json:"tls,omitzero"`
}

// CreateWebhook creates a subscription. Only this reply has its Secret.
func (c *Client) CreateWebhook(ctx context.Context, w NewWebhook) (Webhook, error) {
	return fetch[Webhook](ctx, c, call{method: http.MethodPost, path: "/v1/webhooks", body: w})
}

// Webhooks lists subscriptions.
func (c *Client) Webhooks() List[Webhook] { return list[Webhook](c, call{path: "/v1/webhooks"}) }

// Webhook returns one subscription.
func (c *Client) Webhook(ctx context.Context, id string) (Webhook, error) {
	return fetch[Webhook](ctx, c, call{method: http.MethodGet, path: "/v1/webhooks/{id}", id: id})
}

// UpdateWebhook changes a subscription.
func (c *Client) UpdateWebhook(ctx context.Context, id string, change WebhookChange) (Webhook, error) {
	return fetch[Webhook](ctx, c, call{method: http.MethodPatch, path: "/v1/webhooks/{id}", id: id, body: change})
}

// DeleteWebhook deletes a subscription. Its deliveries stay in the log.
func (c *Client) DeleteWebhook(ctx context.Context, id string) error {
	return c.remove(ctx, call{path: "/v1/webhooks/{id}", id: id})
}

// WebhookSecret returns a subscription's present signing secret. It needs the scope webhook-secrets:read.
func (c *Client) WebhookSecret(ctx context.Context, webhookID string) (string, error) {
	reply, err := fetch[struct{ Secret string }](ctx, c, call{method: http.MethodGet, path: "/v1/webhooks/{id}/secret", id: webhookID})
	if err == nil && reply.Secret == "" {
		err = errNotSealpost
	}
	return reply.Secret, err
}

// SecretRotation adjusts [Client.RotateSecret]. The zero value generates a secret, with a day's overlap.
type SecretRotation struct {
	Secret string `json:"secret,omitzero"`
	// OverlapSeconds is how long the present secret goes on signing. A pointer to 0 retires every older secret now.
	OverlapSeconds *int `json:"overlap_seconds,omitzero"`
}

// RotateSecret gives a subscription a new signing secret, and returns it.
func (c *Client) RotateSecret(ctx context.Context, webhookID string, r SecretRotation) (string, error) {
	rotated, err := c.RotateSecretAndKey(ctx, webhookID, r)
	return rotated.Secret, err
}

// RotatedSecret is what a subscription signs with after a rotation.
type RotatedSecret struct {
	Secret string `json:"secret"`
	// PublicKey is empty unless the subscription has the ed25519 signature.
	PublicKey string `json:"public_key,omitzero"`
}

// RotateSecretAndKey is [Client.RotateSecret] that also returns the new public key. Either call replaces
// the key pair of the ed25519 signature along with the secret.
func (c *Client) RotateSecretAndKey(ctx context.Context, webhookID string, r SecretRotation) (RotatedSecret, error) {
	return fetch[RotatedSecret](ctx, c, call{method: http.MethodPost, path: "/v1/webhooks/{id}/rotate-secret", id: webhookID, body: r})
}

// DeleteOldSecrets ends a rotation's overlap now.
func (c *Client) DeleteOldSecrets(ctx context.Context, webhookID string) error {
	k := call{method: http.MethodDelete, path: "/v1/webhooks/{id}/old-secrets", id: webhookID}
	return c.retry(ctx, k, func() error { return c.try(ctx, k, nil) })
}

// TestWebhook sends the event webhook.test now. A receiver's failure is in the delivery, not an error.
func (c *Client) TestWebhook(ctx context.Context, id string) (DeliveryDetail, error) {
	return fetch[DeliveryDetail](ctx, c, call{method: http.MethodPost, path: "/v1/webhooks/{id}/test", id: id, slow: true})
}

// SendExample is [Client.TestWebhook] with the catalogue's example of an event type. In the live
// environment it also needs the scope webhook-secrets:read.
func (c *Client) SendExample(ctx context.Context, webhookID, event string) (DeliveryDetail, error) {
	if event == "" {
		return DeliveryDetail{}, invalid("event", "is empty")
	}
	return fetch[DeliveryDetail](ctx, c, call{
		method: http.MethodPost, path: "/v1/webhooks/{id}/test", id: webhookID, body: map[string]string{"event": event}, slow: true,
	})
}
