// Package api serves Sealpost's HTTP API. It turns requests into calls of the packages that hold the
// rules, and their results and faults into replies. Every route under /v1 is registered by [handle],
// which admits the caller, reads the input and describes the route in OpenAPI.
//
// The routes are in publish.go and the routes_*.go files. Each request passes through request.go
// (admission), body.go, route.go (the route's function) and reply.go.
package api

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/subscriptions"
)

// Config is what the API serves, and how.
type Config struct {
	Access        *access.Service
	Subscriptions *subscriptions.Store
	Delivery      *delivery.Service
	Catalogue     *catalogue.Catalogue
	// Console, if set, gets the requests under /console, with their whole path.
	Console http.Handler
	// Extension, if set, is another API that is served beside this one.
	Extension *Extension
	// Ready says whether the node can do its work. It answers /readyz.
	Ready func(context.Context) error
	// Product, Version and Brand appear in the OpenAPI document.
	Product, Version, Brand string
	// CORSOrigins may call the API from a browser. None turns CORS off.
	CORSOrigins []string
	Limits      Limits
	// Logger defaults to slog's. Each request is a line at the debug level.
	Logger *slog.Logger
	// Observe, if set, is called after each request to a route under /v1, with the route's pattern.
	Observe func(method, route string, status int, took time.Duration)
}

// Limits bound what callers can make a node hold. A zero field has its default.
type Limits struct {
	// Data is the size of an event's data in bytes: 1 MiB.
	Data int
	// Batch and BatchEvents are the size of a batch: 8 MiB and 1,000 events.
	Batch, BatchEvents int
	// Body is the size of any other body: 256 KiB.
	Body int
	// Requests is how many requests may be under way at once, streams apart: 2,048.
	Requests int
	// Streams is how many event streams may be open at once: 1,024.
	Streams int
	// BodyMemory is how many bytes of large bodies may be in memory at once: 32 MiB.
	// Large replies may take twice that.
	BodyMemory int
	// Timeout is how long a request may take once its body is read: 10 s.
	Timeout time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Data:        cmp.Or(l.Data, 1<<20),
		Batch:       cmp.Or(l.Batch, 8<<20),
		BatchEvents: cmp.Or(l.BatchEvents, 1000),
		Body:        cmp.Or(l.Body, 256<<10),
		Requests:    cmp.Or(l.Requests, 2048),
		Streams:     cmp.Or(l.Streams, 1024),
		BodyMemory:  cmp.Or(l.BodyMemory, 32<<20),
		Timeout:     cmp.Or(l.Timeout, 10*time.Second),
	}
}

// Handler is the API as an http.Handler.
type Handler struct {
	cfg    Config
	log    *slog.Logger
	router *chi.Mux
	routes []*route
	// fixed holds the methods of each path without a parameter. The router alone would take
	// DELETE /v1/events/feed for the event "feed".
	fixed map[string][]string
	// extension routes the requests of Config.Extension.
	extension http.Handler
	// next is the router, behind CORS if that is on.
	next http.Handler

	admitting               atomic.Int64
	requests, streams       *budget
	bodyMemory, replyMemory *budget
	outageLog               everySecond

	closing  context.Context
	shutDown context.CancelFunc
}

// New returns the API.
func New(cfg Config) *Handler {
	cfg.Limits = cfg.Limits.withDefaults()
	h := &Handler{
		cfg:         cfg,
		log:         cmp.Or(cfg.Logger, slog.Default()),
		router:      chi.NewRouter(),
		fixed:       map[string][]string{},
		requests:    newBudget(cfg.Limits.Requests),
		streams:     newBudget(cfg.Limits.Streams),
		bodyMemory:  newBudget(cfg.Limits.BodyMemory),
		replyMemory: newBudget(2 * cfg.Limits.BodyMemory),
	}
	h.closing, h.shutDown = context.WithCancel(context.Background())
	h.subscriptionRoutes()
	h.deliveryRoutes()
	h.publishRoutes()
	h.eventRoutes()
	h.catalogueRoutes()
	h.accessRoutes()
	h.router.Get("/openapi.json", h.serveOpenAPI())
	healthRoutes(h.router, h.ready)
	h.router.NotFound(h.noRoute)
	h.router.MethodNotAllowed(h.noRoute)
	if cfg.Extension != nil {
		h.extension = h.mount(cfg.Extension)
	}
	h.next = withCORS(cfg.CORSOrigins, http.HandlerFunc(h.dispatch))
	return h
}

// Shutdown ends the open streams and fails /readyz. Other requests are served as before, so call
// it ahead of http.Server.Shutdown, which would otherwise wait for the streams.
func (h *Handler) Shutdown() { h.shutDown() }

var (
	noSniff = []string{"nosniff"}
	noStore = []string{"no-store"}
)

// ServeHTTP implements http.Handler.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	access.RequestID(w)
	w.Header()["X-Content-Type-Options"] = noSniff
	if path := r.URL.Path; path != "/healthz" && path != "/readyz" {
		if err := h.cfg.Access.RequireHTTPS(r); err != nil {
			h.extensionOf(r).writeFault(w, fault.As(err))
			return
		}
	}
	if rest, ok := strings.CutPrefix(r.URL.Path, "/console"); ok && (rest == "" || rest[0] == '/') && h.cfg.Console != nil {
		h.cfg.Console.ServeHTTP(w, r)
		return
	}
	h.next.ServeHTTP(w, r)
}

func (h *Handler) dispatch(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/" && r.Method == http.MethodGet && h.cfg.Console != nil {
		http.Redirect(w, r, h.cfg.Access.PathPrefix()+"/console", http.StatusFound)
		return
	}
	if h.extensionOf(r) != nil {
		h.extension.ServeHTTP(w, r)
		return
	}
	if methods := h.fixed[r.URL.Path]; methods != nil && !slices.Contains(methods, r.Method) {
		h.noRoute(w, r)
		return
	}
	h.router.ServeHTTP(w, r)
}

// noRoute answers 404 or 405. A request with credentials is admitted first, so that it is
// counted and recorded like any other.
func (h *Handler) noRoute(w http.ResponseWriter, r *http.Request) {
	refusal := routeFault(h.router, h.fixed[r.URL.Path], w, r)
	if !strings.HasPrefix(r.URL.Path, "/v1/") || !h.cfg.Access.Presents(r) {
		writeFault(w, refusal)
		return
	}
	h.serve(w, r, &route{scope: access.AnyKey, operation: operation{tenant: tenantOptional}},
		func(*request) error { return refusal })
}

// routeFault says why no route took r, and sets Allow if only its method was wrong.
// Only, if not nil, holds the methods that can be right.
func routeFault(router *chi.Mux, only []string, w http.ResponseWriter, r *http.Request) *fault.Error {
	var allowed []string
	for _, method := range []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"} {
		if (only == nil || slices.Contains(only, method)) && router.Match(chi.NewRouteContext(), method, cmp.Or(r.URL.RawPath, r.URL.Path)) {
			allowed = append(allowed, method)
		}
	}
	if allowed == nil {
		return fault.New(fault.NotFound, "no such route; /openapi.json lists them")
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return fault.New(fault.MethodNotAllowed, "this path takes %s", strings.Join(allowed, ", "))
}

// withCORS never allows credentials: a page on another origin must bring a key, not the cookie.
func withCORS(origins []string, next http.Handler) http.Handler {
	var allowed []string
	for _, origin := range origins {
		if origin = strings.TrimRight(strings.TrimSpace(origin), "/"); origin != "" {
			allowed = append(allowed, origin)
		}
	}
	if allowed == nil {
		return next
	}
	return cors.Handler(cors.Options{
		AllowedOrigins: allowed,
		AllowedMethods: []string{"GET", "POST", "PUT", "PATCH", "DELETE"},
		AllowedHeaders: []string{
			"Authorization", "Content-Type", encodingHeader, "Idempotency-Key", "Last-Event-ID", "X-API-Key",
			access.TenantHeader, access.EnvironmentHeader,
		},
		ExposedHeaders: []string{
			"X-Request-ID", "Retry-After", "X-RateLimit-Limit", "X-RateLimit-Remaining", "X-RateLimit-Reset",
			replayedHeader, replayedEventsHeader,
		},
		MaxAge: 600,
	})(next)
}
