package main

import (
	"encoding/json"
	"net/http"
	"sync"
)

// receiver stands in for a customer's own server, which has outages. It checks no signature, because it
// is never told the secret. A real one must: examples/nethttp shows how.
type receiver struct {
	mu  sync.Mutex
	off bool
	// got has the ids of the events that arrived. One can arrive twice.
	got map[string]bool
}

func (s *shop) receive(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	c := s.byID[r.PathValue("customer")]
	s.mu.Unlock()
	switch {
	case c == nil:
		http.Error(w, "this customer is from before the example restarted", http.StatusGone)
	case !c.receiver.accept(r.Header.Get("Webhook-Id")):
		http.Error(w, "the demo receiver is switched off", http.StatusServiceUnavailable)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
}

func (d *receiver) accept(eventID string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.off {
		return false
	}
	if d.got == nil {
		d.got = map[string]bool{}
	}
	d.got[eventID] = true
	return true
}

func switchReceiver(w http.ResponseWriter, r *http.Request, c *customer) error {
	c.receiver.mu.Lock()
	c.receiver.off = !c.receiver.off
	c.receiver.mu.Unlock()
	return showReceiver(w, r, c)
}

func showReceiver(w http.ResponseWriter, _ *http.Request, c *customer) error {
	c.receiver.mu.Lock()
	state := map[string]any{"off": c.receiver.off, "received": len(c.receiver.got), "orders": c.orders.Load()}
	c.receiver.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(state)
}
