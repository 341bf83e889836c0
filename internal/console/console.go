// Package console serves the pages under /console. Like the API it holds no rules of its own: each
// page calls the packages that do, with the rights of the visitor's session.
//
// routes.go has the table of routes, and request.go what happens to every request. Each section of
// the console has a file of its name, and each page a template in templates/pages.
//
// Handlers and templates write every path as /console/…. mount.go turns that into what the browser must
// ask for, below the public URL's path or in a frame.
package console

import (
	"cmp"
	"context"
	"html/template"
	"log/slog"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/subscriptions"
)

const (
	root = "/console"

	// policy ends with who may frame a page.
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; require-trusted-types-for 'script'; frame-ancestors "
)

// Config is what the console shows. The fields after Keyring may be left out.
type Config struct {
	Access        *access.Service
	Subscriptions *subscriptions.Store
	Delivery      *delivery.Service
	Catalogue     *catalogue.Catalogue
	// Keyring seals the cookie that carries a new secret to the page that shows it.
	Keyring *seal.Keyring
	// Brand is the middle of the header names in snippets.
	Brand string
	// Product replaces the name Sealpost. With Version it makes the User-Agent of curl commands.
	Product, Version string
	Look             Look
	Logger           *slog.Logger
}

// Handler is the console as an http.Handler. It expects whole paths, /console included.
type Handler struct {
	cfg    Config
	mux    *http.ServeMux
	limit  tenantLimit
	assets *assets
	// pages holds the templates, which are parsed when the first is needed.
	pages func() map[string]*template.Template
	// closing ends when the node shuts down.
	closing  context.Context
	shutDown context.CancelFunc
}

// New returns the console.
func New(cfg Config) *Handler {
	cfg.Brand, cfg.Logger = cmp.Or(cfg.Brand, "Ariftly"), cmp.Or(cfg.Logger, slog.Default())
	h := &Handler{cfg: cfg, mux: http.NewServeMux(), limit: tenantLimit{underWay: map[string]int{}}}
	h.closing, h.shutDown = context.WithCancel(context.Background())
	h.assets = newAssets(cfg.Look)
	h.pages = sync.OnceValue(func() map[string]*template.Template { return parsePages(h.assets) })
	for _, rt := range slices.Concat(routes, sessionRoutes) {
		h.mux.Handle(rt.fullPattern(), h.handler(rt))
	}
	h.mux.HandleFunc("GET "+root+"/static/{name}", h.assets.serve)
	missing := h.handler(route{scope: access.AnyKey, anyTenant: true, serve: func(*request) error { return fault.Missing("page") }})
	h.mux.Handle(root, missing)
	h.mux.Handle(root+"/", missing)
	return h
}

// Shutdown breaks off the exports that are under way.
func (h *Handler) Shutdown() { h.shutDown() }

// ServeHTTP implements http.Handler.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r = enterFrame(r)
	h.setPolicy(w, r)
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	// A link's token is in its path. "no-referrer" would also blank the Origin that forms are checked by.
	header.Set("Referrer-Policy", "strict-origin")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("X-Robots-Tag", "noindex")
	// The mux would send such a path on by itself, to a place outside the prefix and the frame.
	if clean := path.Clean(r.URL.EscapedPath()); clean != r.URL.EscapedPath() {
		if !isOwn(clean) {
			clean = root
		}
		http.Redirect(w, r, h.mountOf(r).locate(withQuery(clean, r.URL.Query())), http.StatusFound)
		return
	}
	h.mux.ServeHTTP(w, r)
}

// setPolicy lets the listed origins show a frame's pages, and nobody show any other.
func (h *Handler) setPolicy(w http.ResponseWriter, r *http.Request) {
	var ancestors string
	if access.FrameOf(r) != "" {
		ancestors = strings.Join(h.cfg.Access.FrameAncestors(), " ")
	}
	w.Header().Set("Content-Security-Policy", policy+cmp.Or(ancestors, "'none'"))
}
