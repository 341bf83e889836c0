package api

import (
	"context"
	"errors"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
)

// health is the reply of a check that passed.
type health struct {
	Status string `json:"status" enum:"ok"`
}

// Health returns a handler with /healthz and /readyz alone, for a node that serves no API.
func Health(ready func(context.Context) error) http.Handler {
	router := chi.NewRouter()
	healthRoutes(router, ready)
	noRoute := func(w http.ResponseWriter, r *http.Request) { writeFault(w, routeFault(router, nil, w, r)) }
	router.NotFound(noRoute)
	router.MethodNotAllowed(noRoute)
	return router
}

func healthRoutes(router *chi.Mux, ready func(context.Context) error) {
	alive := func(w http.ResponseWriter, _ *http.Request) {
		access.RequestID(w)
		body, _ := encode(health{"ok"}) // cannot fail for this type
		writeJSON(w, http.StatusOK, body)
	}
	able := func(w http.ResponseWriter, r *http.Request) {
		switch err := ready(r.Context()); {
		case err == nil:
			alive(w, r)
		case errors.Is(err, errShuttingDown):
			writeFault(w, errShuttingDown)
		default: // anyone may ask, so the cause, which names hosts, is not shown
			writeFault(w, errDatabase)
		}
	}
	for _, method := range []string{http.MethodGet, http.MethodHead} {
		router.MethodFunc(method, "/healthz", alive)
		router.MethodFunc(method, "/readyz", able)
	}
}

var errShuttingDown = fault.Busy("this node is shutting down")

func (h *Handler) ready(ctx context.Context) error {
	switch {
	case h.closing.Err() != nil:
		return errShuttingDown
	case h.cfg.Ready == nil:
		return nil
	}
	return h.cfg.Ready(ctx)
}
