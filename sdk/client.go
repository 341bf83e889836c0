// Package sdk is the Go client of Sealpost's HTTP API. To check the requests that Sealpost sends
// to a receiver, use package verify.
//
// A call that is safe to repeat is retried when the server is unreachable or busy. That includes
// publishing, which always carries an idempotency key. A call that creates something else is
// repeated only if it cannot have taken effect. The API's refusals are of type [*Error].
package sdk

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// Config says which server to call, and as whom. Only URL and APIKey are required.
type Config struct {
	// URL is where Sealpost is served, such as https://hooks.example.com.
	URL    string
	APIKey string
	// Tenant is the tenant that an operator key acts for.
	Tenant string
	// Sandbox selects the test environment for an operator key, and suits any test key.
	Sandbox bool
	// HTTPClient is http.DefaultClient if nil. Redirects are not followed, whatever it says.
	// Leave its Timeout at zero, or it will interrupt the event stream and long exports.
	HTTPClient *http.Client
	// Timeout bounds each request: 30 s if zero. TestWebhook, SendExample and DeleteTenant get a minute
	// more, and for ExportDeliveries it bounds only the wait for the reply to start.
	// The context bounds a call with all of its retries.
	Timeout time.Duration
	// Retries is how often a failed request may be repeated: 5 times if zero, never if negative.
	Retries int
	// OnRetry, if set, is called before each wait for a retry or for the stream to reconnect.
	OnRetry func(cause error, wait time.Duration)
}

// Client calls the API. It is safe for concurrent use.
type Client struct {
	base string
	// key is a function so that printing a Client cannot show it.
	key     func() string
	tenant  string
	sandbox bool
	http    *http.Client
	timeout time.Duration
	retries int
	onRetry func(error, time.Duration)
}

// New checks the configuration and returns a client. It makes no request.
func New(cfg Config) (*Client, error) {
	// Neither value is quoted in an error, because each gets pasted in the other's place.
	base, err := url.Parse(strings.TrimSpace(cfg.URL))
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Hostname() == "" ||
		base.User != nil || base.RawQuery != "" || base.ForceQuery || base.Fragment != "" {
		return nil, errors.New("the URL must look like https://hooks.example.com, with no credentials or query")
	}
	key := strings.TrimSpace(cfg.APIKey)
	if !strings.HasPrefix(key, "ak_") || strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("the API key must be one word that starts with ak_live_, ak_test_ or ak_root_")
	}
	transport := *cmp.Or(cfg.HTTPClient, http.DefaultClient)
	transport.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{
		base:    strings.TrimSuffix(strings.TrimRight(base.String(), "/"), "/v1"),
		key:     func() string { return key },
		tenant:  strings.TrimSpace(cfg.Tenant),
		sandbox: cfg.Sandbox,
		http:    &transport,
		timeout: cmp.Or(max(cfg.Timeout, 0), 30*time.Second),
		retries: max(cmp.Or(cfg.Retries, 5), 0),
		onRetry: cfg.OnRetry,
	}, nil
}

// ForTenant returns a client that acts for the tenant. It shares c's connections.
func (c *Client) ForTenant(id string) *Client {
	other := *c
	other.tenant = strings.TrimSpace(id)
	return &other
}

// Sandbox returns a client that acts in the test environment. It shares c's connections.
func (c *Client) Sandbox() *Client {
	other := *c
	other.sandbox = true
	return &other
}

// Ready returns nil if the node reaches its database and is not shutting down. It asks once.
func (c *Client) Ready(ctx context.Context) error {
	return c.try(ctx, call{method: http.MethodGet, path: "/readyz"}, new(struct{}))
}
