package client_test

import (
	"net/http"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestASubscriptionSaysWhyItsBacklogWaits(t *testing.T) {
	s := newShell(t)
	busy := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	id := s.run("webhooks", "create", busy.URL, "--events", "a", "--json").says(`"waiting":null`).Text("id")
	s.api.Publish(t, "a", "1")
	var fetched testkit.Reply
	testkit.Eventually(t, "the receiver's pause", func() bool {
		fetched = s.api.Want(t, http.StatusOK, "GET", "/v1/webhooks/"+id, nil)
		return fetched.Text("waiting.reason") == "retry_after"
	})
	until := fetched.Text("waiting.until")[:len("2006-01-02T15:04")]
	s.run("webhooks", "show", id).says("retry_after: the receiver asked for a pause; the next request is due at " + until)
	s.run("webhooks", "list").says("WAITING", "retry_after")

	sentBack := s.api.Want(t, http.StatusOK, "PATCH", "/v1/webhooks/"+id, fetched.Body)
	testkit.Equal(t, "updated_at of a reply that was sent back", sentBack.Text("updated_at"), fetched.Text("updated_at"))
	s.run("webhooks", "pause", id, "--json").has("waiting.reason", "paused", "waiting.until", nil)
}
