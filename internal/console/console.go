// Package console serves the pages under /console. Like the API it holds no rules of its own: each
// page calls the packages that do, with the rights of the visitor's session.
//
// console.go has the table of routes, and request.go what happens to every request. Each section of
// the console has a file of its name, and each page a template in templates/pages.
package console

import (
	"cmp"
	"log/slog"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/subscriptions"
)

const (
	root = "/console"

	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// Config is what the console shows. Only Brand and Logger may be left out.
type Config struct {
	Access        *access.Service
	Subscriptions *subscriptions.Store
	Delivery      *delivery.Service
	Catalogue     *catalogue.Catalogue
	// Keyring seals the cookie that carries a new secret to the page that shows it.
	Keyring *seal.Keyring
	// Brand is the middle of the header names in snippets.
	Brand  string
	Logger *slog.Logger
}

// Handler is the console as an http.Handler. It expects whole paths, /console included.
type Handler struct {
	cfg   Config
	mux   *http.ServeMux
	limit tenantLimit
}

// route is one page or action.
type route struct {
	// pattern is a method and a path below /console.
	pattern string
	// scope is what the session must hold; public asks for no session.
	scope access.Scope
	serve func(*request) error
	// anyTenant lets in an operator who has chosen no tenant.
	anyTenant bool
	timeout   time.Duration
}

const public access.Scope = "(no session)"

var routes = []route{
	{pattern: "GET /sign-in", scope: public, serve: (*request).signInPage},
	{pattern: "POST /sign-in", scope: public, serve: (*request).signIn},
	{pattern: "POST /sign-out", scope: public, serve: (*request).signOut},
	{pattern: "GET /enter/{token}", scope: public, serve: (*request).linkPage},
	{pattern: "POST /enter/{token}", scope: public, serve: (*request).enter},
	{pattern: "POST /switch", scope: access.AnyKey, serve: (*request).switchTenant, anyTenant: true},
	{pattern: "GET ", scope: access.AnyKey, serve: (*request).home, anyTenant: true},

	{pattern: "GET /deliveries", scope: access.WebhooksRead, serve: (*request).logPage},
	{pattern: "GET /deliveries/{id}", scope: access.WebhooksRead, serve: (*request).deliveryPage},
	{pattern: "GET /deliveries/{id}/payload", scope: access.WebhooksRead, serve: (*request).downloadPayload},
	{pattern: "POST /deliveries/{id}/retry", scope: access.WebhooksWrite, serve: (*request).retry},

	{pattern: "GET /subscriptions", scope: access.WebhooksRead, serve: (*request).subscriptionsPage},
	{pattern: "GET /subscriptions/new", scope: access.WebhooksWrite, serve: (*request).newSubscription},
	{pattern: "POST /subscriptions/new", scope: access.WebhooksWrite, serve: (*request).newSubscription},
	{pattern: "GET /subscriptions/{id}", scope: access.WebhooksRead, serve: (*request).subscriptionPage},
	{pattern: "GET /subscriptions/{id}/edit", scope: access.WebhooksWrite, serve: (*request).editSubscription},
	{pattern: "POST /subscriptions/{id}/edit", scope: access.WebhooksWrite, serve: (*request).editSubscription},
	{pattern: "GET /subscriptions/{id}/rotate", scope: access.WebhooksWrite, serve: (*request).rotateSecret},
	{pattern: "POST /subscriptions/{id}/rotate", scope: access.WebhooksWrite, serve: (*request).rotateSecret},
	{pattern: "GET /subscriptions/{id}/replay", scope: access.WebhooksWrite, serve: (*request).replay},
	{pattern: "POST /subscriptions/{id}/replay", scope: access.WebhooksWrite, serve: (*request).replay},
	{pattern: "GET /subscriptions/{id}/delete", scope: access.WebhooksWrite, serve: (*request).deleteSubscription},
	{pattern: "POST /subscriptions/{id}/delete", scope: access.WebhooksWrite, serve: (*request).deleteSubscription},
	{pattern: "POST /subscriptions/{id}/status", scope: access.WebhooksWrite, serve: (*request).setStatus},
	{pattern: "POST /subscriptions/{id}/end-overlap", scope: access.WebhooksWrite, serve: (*request).endOverlap},
	{pattern: "POST /subscriptions/{id}/test", scope: access.WebhooksWrite, serve: (*request).sendTest, timeout: 70 * time.Second},

	{pattern: "GET /events", scope: access.EventsRead, serve: (*request).eventsPage},
	{pattern: "GET /events/{id}", scope: access.EventsRead, serve: (*request).eventPage},
	{pattern: "GET /events/{id}/data", scope: access.EventsRead, serve: (*request).downloadData},
	{pattern: "GET /event-types", scope: access.WebhooksRead, serve: (*request).eventTypesPage, anyTenant: true},

	{pattern: "GET /keys", scope: access.KeysRead, serve: (*request).keysPage, anyTenant: true},
	{pattern: "GET /keys/new", scope: access.KeysWrite, serve: (*request).newKey, anyTenant: true},
	{pattern: "POST /keys/new", scope: access.KeysWrite, serve: (*request).newKey, anyTenant: true},
	{pattern: "GET /keys/{id}/rotate", scope: access.KeysWrite, serve: (*request).rotateKey, anyTenant: true},
	{pattern: "POST /keys/{id}/rotate", scope: access.KeysWrite, serve: (*request).rotateKey, anyTenant: true},
	{pattern: "GET /keys/{id}/revoke", scope: access.KeysWrite, serve: (*request).revokeKey, anyTenant: true},
	{pattern: "POST /keys/{id}/revoke", scope: access.KeysWrite, serve: (*request).revokeKey, anyTenant: true},
	{pattern: "GET /requests", scope: access.LogsRead, serve: (*request).requestsPage, anyTenant: true},

	{pattern: "GET /tenants", scope: access.TenantsRead, serve: (*request).tenantsPage, anyTenant: true},
	{pattern: "GET /tenants/new", scope: access.TenantsWrite, serve: (*request).newTenant, anyTenant: true},
	{pattern: "POST /tenants/new", scope: access.TenantsWrite, serve: (*request).newTenant, anyTenant: true},
	{pattern: "GET /tenants/{id}/edit", scope: access.TenantsWrite, serve: (*request).editTenant, anyTenant: true},
	{pattern: "POST /tenants/{id}/edit", scope: access.TenantsWrite, serve: (*request).editTenant, anyTenant: true},
	{pattern: "GET /tenants/{id}/erase", scope: access.TenantsWrite, serve: (*request).eraseTenant, anyTenant: true},
	{pattern: "POST /tenants/{id}/erase", scope: access.TenantsWrite, serve: (*request).eraseTenant, anyTenant: true, timeout: time.Minute},
}

// New returns the console.
func New(cfg Config) *Handler {
	cfg.Brand, cfg.Logger = cmp.Or(cfg.Brand, "Ariftly"), cmp.Or(cfg.Logger, slog.Default())
	h := &Handler{cfg: cfg, mux: http.NewServeMux(), limit: tenantLimit{underWay: map[string]int{}}}
	for _, rt := range routes {
		h.mux.Handle(rt.fullPattern(), h.handler(rt))
	}
	h.mux.HandleFunc("GET "+root+"/static/{name}", serveAsset)
	h.mux.Handle("GET "+root+"/{$}", http.RedirectHandler(root, http.StatusFound))
	missing := h.handler(route{scope: access.AnyKey, anyTenant: true, serve: func(*request) error { return fault.Missing("page") }})
	h.mux.Handle(root, missing)
	h.mux.Handle(root+"/", missing)
	return h
}

// ServeHTTP implements http.Handler.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", policy)
	header.Set("Cache-Control", "no-store")
	// A link's token is in its path. "no-referrer" would also blank the Origin that forms are checked by.
	header.Set("Referrer-Policy", "strict-origin")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("X-Robots-Tag", "noindex")
	h.mux.ServeHTTP(w, r)
}
