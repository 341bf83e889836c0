package sdk

import (
	"context"
	"net/http"
	"net/url"
	"time"
)

// Tenant is one of the operator's customers.
type Tenant struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Plan is free, starter, pro, enterprise or none.
	Plan string `json:"plan"`
	// Status is active or suspended.
	Status    string    `json:"status"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

// TenantChange holds what to set on a tenant. A new one has the defaults for the rest.
type TenantChange struct {
	Name   Field[string] `json:"name,omitzero"`
	Plan   Field[string] `json:"plan,omitzero"`
	Status Field[string] `json:"status,omitzero"`
}

// PutTenant creates or changes the tenant with an id of your choice.
func (c *Client) PutTenant(ctx context.Context, id string, change TenantChange) (Tenant, error) {
	return fetch[Tenant](ctx, c, call{method: http.MethodPut, path: "/v1/tenants/{id}", id: id, body: change})
}

// Tenants lists tenants.
func (c *Client) Tenants() List[Tenant] { return list[Tenant](c, call{path: "/v1/tenants"}) }

// Tenant returns one tenant.
func (c *Client) Tenant(ctx context.Context, id string) (Tenant, error) {
	return fetch[Tenant](ctx, c, call{method: http.MethodGet, path: "/v1/tenants/{id}", id: id})
}

// DeleteTenant erases a tenant and all of its data.
func (c *Client) DeleteTenant(ctx context.Context, id string) error {
	return c.remove(ctx, call{path: "/v1/tenants/{id}", id: id, slow: true})
}

// NewPortalLink adjusts [Client.CreatePortalLink]. The zero value grants webhooks:write, and lasts 15 minutes.
type NewPortalLink struct {
	Scopes           []string `json:"scopes,omitzero"`
	ExpiresInSeconds int      `json:"expires_in_seconds,omitzero"`
	// Embed makes the link for a frame on one of the sites in the server's SEALPOST_FRAME_ANCESTORS.
	Embed bool `json:"embed,omitzero"`
	// User is your id for the person. It appears in the request history, and [Client.EndPortalSessions] takes it.
	User string `json:"user,omitzero"`
	// Accounts limits the session as it would a key. Nil leaves it the client's own.
	Accounts []string `json:"accounts,omitzero"`
	// SessionSeconds is how long the session lasts, from 60 to 43,200, which is the default.
	SessionSeconds int `json:"session_seconds,omitzero"`
	// ReturnURL is the way back, and where an expired session goes.
	ReturnURL string `json:"return_url,omitzero"`
	// Theme is light, dark or system, which is the default.
	Theme string `json:"theme,omitzero"`
}

// PortalLink signs its first visitor in to the console.
type PortalLink struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

// CreatePortalLink makes a single-use link into the console, for the client's tenant and environment.
func (c *Client) CreatePortalLink(ctx context.Context, link NewPortalLink) (PortalLink, error) {
	return fetch[PortalLink](ctx, c, call{method: http.MethodPost, path: "/v1/portal-links", body: link})
}

// EndPortalSessions ends the sessions and unused links that were made with that [NewPortalLink.User].
// An operator's client that names no tenant ends those that operator keys made, in every tenant.
func (c *Client) EndPortalSessions(ctx context.Context, user string) error {
	return c.remove(ctx, call{path: "/v1/portal-sessions", query: url.Values{"user": {user}}})
}

// Request is an entry of the request history.
type Request struct {
	RequestID string `json:"request_id"`
	KeyPrefix string `json:"key_prefix"`
	// User is that of the portal link whose session made the request, or nil.
	User       *string   `json:"user"`
	Method     string    `json:"method"`
	Path       string    `json:"path"`
	Status     int       `json:"status"`
	DurationMS int       `json:"duration_ms"`
	CreatedAt  time.Time `json:"created_at"`
}

// Requests lists the calls made to the API. It lags by up to 5 s.
func (c *Client) Requests() List[Request] { return list[Request](c, call{path: "/v1/logs"}) }
