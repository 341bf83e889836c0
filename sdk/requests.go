package sdk

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
)

// BatchPolicy says how many events go in one request. In a request, a zero field is left out: it has
// its default when batches are turned on, and keeps its value afterwards.
type BatchPolicy struct {
	MaxEvents int `json:"max_events,omitzero"`
	// MaxWaitMS is how long an event may wait for others. A pointer to 0 sends what there is at once.
	MaxWaitMS *int `json:"max_wait_ms,omitzero"`
}

// Signature is one more signature on each request, in the way that another service signs.
type Signature struct {
	// Scheme is stripe, github, shopify, svix or ed25519.
	Scheme string `json:"scheme"`
	// Header replaces the name of the scheme's header. The scheme svix takes none.
	Header string `json:"header,omitzero"`
}

// OAuth2 says how to get the bearer token that a receiver wants, by the client-credentials grant.
// Turning it on takes the first three fields. After that a zero field keeps its value, and an empty
// list or map that is not nil removes the stored one.
type OAuth2 struct {
	TokenURL string `json:"token_url,omitzero"`
	ClientID string `json:"client_id,omitzero"`
	// ClientSecret is masked in a reply. It must be given again when TokenURL or the origin of the
	// subscription's URL changes.
	ClientSecret string   `json:"client_secret,omitzero"`
	Scopes       []string `json:"scopes,omitzero"`
	// Params are more parameters of the token request, such as audience. They are not kept secret.
	Params map[string]string `json:"params,omitzero"`
	// Style is basic, which is the default, or form. It says where the id and the secret go.
	Style string `json:"style,omitzero"`
}

// TLS is a subscription's client certificate and the authorities that it trusts, in PEM.
type TLS struct {
	Certificate *string `json:"certificate"`
	// Key is masked.
	Key *string `json:"key"`
	// CA is nil for the system's authorities.
	CA *string `json:"ca"`
	// ExpiresAt is when Certificate expires.
	ExpiresAt *time.Time `json:"expires_at"`
}

// TLSChange sets a client certificate, authorities, or both, in PEM.
type TLSChange struct {
	// Certificate is followed by its chain, and may hold the key too. Resetting it removes the key.
	Certificate Field[string] `json:"certificate,omitzero"`
	// Key must not be encrypted. It must be given again when the origin of the subscription's URL, or of
	// its token URL, changes.
	Key Field[string] `json:"key,omitzero"`
	// CA replaces the system's authorities for this receiver.
	CA Field[string] `json:"ca,omitzero"`
}

// TransformTrial asks what a script makes of an event. Transform and Event are required.
type TransformTrial struct {
	// Transform is JavaScript that defines handler(webhook).
	Transform string `json:"transform"`
	Event     string `json:"event"`
	// Data is {} if it is empty.
	Data    json.RawMessage `json:"data,omitempty"`
	Account string          `json:"account,omitzero"`
	// WebhookID names the subscription that the script is meant for. Format and URL replace that one's.
	WebhookID string `json:"webhook_id,omitzero"`
	Format    string `json:"format,omitzero"`
	URL       string `json:"url,omitzero"`
}

// TransformResult is the request that a script has asked for.
type TransformResult struct {
	Method string `json:"method"`
	URL    string `json:"url"`
	// Headers are those that the script has added.
	Headers map[string]string `json:"headers"`
	// Body is empty if Cancel is set.
	Body   string `json:"body"`
	Cancel bool   `json:"cancel"`
	// Logs are the first 100 lines of console.log.
	Logs []string `json:"logs"`
}

// TryTransform runs a script on an event, and stores and sends nothing. A script that fails gives an
// [*Error] whose Field is transform, with the line and the cause in its Message.
func (c *Client) TryTransform(ctx context.Context, t TransformTrial) (TransformResult, error) {
	if len(t.Data) > 0 && !json.Valid(t.Data) {
		return TransformResult{}, invalid("data", "is not JSON")
	}
	return fetch[TransformResult](ctx, c, call{method: http.MethodPost, path: "/v1/transforms/try", body: t, repeatable: true})
}
