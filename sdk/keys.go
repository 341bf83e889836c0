package sdk

import (
	"context"
	"net/http"
	"time"
)

// Key describes an API key. A nil field has no value.
type Key struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Secret is the key itself. Only CreateKey and RotateKey set it.
	Secret string `json:"key,omitempty"`
	Prefix string `json:"prefix"`
	// Tenant and Environment are nil for an operator key.
	Tenant      *string  `json:"tenant"`
	Environment *string  `json:"environment"`
	Scopes      []string `json:"scopes"`
	// Accounts is nil for all accounts.
	Accounts             []string `json:"accounts"`
	RequireSandboxHeader bool     `json:"require_sandbox_header"`
	// The limits are nil where the plan's apply.
	RateLimitPerMinute     *int `json:"rate_limit_per_minute"`
	MutationLimitPerMinute *int `json:"mutation_limit_per_minute"`
	// Status is active, expired or revoked.
	Status     string     `json:"status"`
	ExpiresAt  *time.Time `json:"expires_at"`
	RotatedAt  *time.Time `json:"rotated_at"`
	RevokedAt  *time.Time `json:"revoked_at"`
	LastUsedAt *time.Time `json:"last_used_at"`
	CreatedAt  time.Time  `json:"created_at"`
}

// NewKey is a key to create. Name is required, and a zero field has its default.
type NewKey struct {
	Name string `json:"name"`
	// Scopes are webhooks:read and events:read if nil. An empty list grants nothing.
	Scopes []string `json:"scopes,omitzero"`
	// Environment is live or test; the client's own if empty.
	Environment            string    `json:"environment,omitzero"`
	ExpiresAt              time.Time `json:"expires_at,omitzero"`
	Accounts               []string  `json:"accounts,omitzero"`
	RequireSandboxHeader   bool      `json:"require_sandbox_header,omitzero"`
	RateLimitPerMinute     int       `json:"rate_limit_per_minute,omitzero"`
	MutationLimitPerMinute int       `json:"mutation_limit_per_minute,omitzero"`
}

// CreateKey creates a key of the client's tenant. An operator's client that names no tenant creates an operator key.
func (c *Client) CreateKey(ctx context.Context, key NewKey) (Key, error) {
	return fetch[Key](ctx, c, call{method: http.MethodPost, path: "/v1/keys", body: key})
}

// Keys lists keys.
func (c *Client) Keys() List[Key] { return list[Key](c, call{path: "/v1/keys"}) }

// Key returns one key.
func (c *Client) Key(ctx context.Context, id string) (Key, error) {
	return fetch[Key](ctx, c, call{method: http.MethodGet, path: "/v1/keys/{id}", id: id})
}

// KeyRotation adjusts [Client.RotateKey]. The zero value gives a day's grace.
type KeyRotation struct {
	// GraceSeconds is how long the old key goes on working. A pointer to 0 ends it now.
	GraceSeconds *int `json:"grace_seconds,omitzero"`
}

// RotateKey returns a new key with the same rights. A key can be rotated once.
func (c *Client) RotateKey(ctx context.Context, id string, r KeyRotation) (Key, error) {
	return fetch[Key](ctx, c, call{method: http.MethodPost, path: "/v1/keys/{id}/rotate", id: id, body: r})
}

// RevokeKey ends a key for good.
func (c *Client) RevokeKey(ctx context.Context, id string) error {
	return c.remove(ctx, call{path: "/v1/keys/{id}", id: id})
}

// Caller describes the client's key as the server sees it.
type Caller struct {
	// Tenant, Environment and Plan are nil when an operator key names no tenant.
	Tenant      *string  `json:"tenant"`
	Environment *string  `json:"environment"`
	Plan        *string  `json:"plan"`
	Operator    bool     `json:"operator"`
	KeyID       string   `json:"key_id"`
	KeyPrefix   string   `json:"key_prefix"`
	Scopes      []string `json:"scopes"`
	// Accounts is nil for all accounts.
	Accounts []string `json:"accounts"`
	// The limits are nil where there is none.
	RateLimitPerMinute     *int       `json:"rate_limit_per_minute"`
	MutationLimitPerMinute *int       `json:"mutation_limit_per_minute"`
	ExpiresAt              *time.Time `json:"expires_at"`
}

// Me describes the caller. Given scopes, it fails with [ErrInsufficientScope] unless the caller
// holds them all; a test key then passes only on a client for the sandbox.
func (c *Client) Me(ctx context.Context, require ...string) (Caller, error) {
	k := call{method: http.MethodGet, path: "/v1/me", query: query()}
	if len(require) > 0 {
		k.query["require"] = require
		if c.sandbox {
			k.query.Set("environment", "test")
		}
	}
	caller, err := fetch[Caller](ctx, c, k)
	if err == nil && caller.KeyID == "" {
		err = errNotSealpost
	}
	return caller, err
}
