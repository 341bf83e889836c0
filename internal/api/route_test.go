package api

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestARouteWithoutAScopeCannotBeRegistered(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("it was registered")
		}
	}()
	handle(New(Config{}), "GET /v1/open", "", operation{}, func(*request, none, none) (none, error) { return none{}, nil })
}

// The walk over all routes takes them from the document, so the router must have no others.
func TestTheRouterServesOnlyDeclaredRoutes(t *testing.T) {
	h := New(Config{})
	_ = chi.Walk(h.router, func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		declared := slices.ContainsFunc(h.routes, func(rt *route) bool { return rt.method == method && rt.path == path })
		if !declared && !slices.Contains([]string{"/healthz", "/readyz", "/openapi.json"}, path) {
			t.Errorf("%s %s was not registered by handle", method, path)
		}
		return nil
	})
}

func TestAFaultOfOursIsLoggedAndNotShown(t *testing.T) {
	gate, err := access.New(pgtest.DB(t), nil, access.Config{})
	if err != nil {
		t.Fatal(err)
	}
	key, err := gate.Bootstrap(t.Context(), "root")
	if err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	h := New(Config{Access: gate, Logger: slog.New(slog.NewTextHandler(&log, nil)), Limits: Limits{Requests: 1}})
	op := operation{tenant: tenantOptional}
	handle(h, "GET /v1/fail", access.AnyKey, op, func(*request, none, none) (none, error) { return none{}, errors.New("CANARY") })
	handle(h, "GET /v1/panic", access.AnyKey, op, func(*request, none, none) (none, error) { panic("CANARY") })
	for _, path := range []string{"/v1/panic", "/v1/fail"} {
		log.Reset()
		w, r := httptest.NewRecorder(), httptest.NewRequest("GET", "https://hooks.test"+path, nil)
		r.Header.Set("X-API-Key", key.Secret)
		h.ServeHTTP(w, r)
		if body := w.Body.String(); w.Code != 500 || !strings.Contains(body, `"INTERNAL"`) || strings.Contains(body, "CANARY") {
			t.Errorf("%s: got %d %s", path, w.Code, body)
		}
		if !strings.Contains(log.String(), "CANARY") || !strings.Contains(log.String(), w.Header().Get("X-Request-ID")) {
			t.Errorf("%s: the log has %s", path, &log)
		}
	}
}
