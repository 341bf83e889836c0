package client_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAnOutageIsSeenCancelledAndReplayed(t *testing.T) {
	s, receiver := newShell(t), testkit.NewReceiver(t, testkit.Statuses(500))
	s.api.Publish(t, "a", `"before the subscription"`)
	id := s.run("webhooks", "create", receiver.URL, "--events", "*", "--retry-initial", "1h", "-H", "X-Token: CANARY", "--json").Text("id")
	s.api.Subscribe(t, receiver.URL, testkit.Object{"status": "paused"})
	tail := s.start("deliveries", "tail", "--status", "retrying", "--interval", "20ms", "--json")
	s.api.Publish(t, "a", `"during the outage"`)
	tail.WaitFor(t, tail.Stdout, `"attempt_count":1`)
	tail.Stop(t)
	testkit.Equal(t, "rows of the tail", strings.Count(tail.Stdout.String(), "\n"), 1)

	delivery := s.run("deliveries", "list", "--status", "retrying", "--json").has("data.0.webhook_id", id, "data.1", nil).Text("data.0.id")
	if shown := s.run("deliveries", "show", delivery).says("> X-Token: ", "HTTP 500"); strings.Contains(string(shown.Body), "CANARY") {
		t.Errorf("a header's value is in\n%s", shown.Body)
	}
	if stats := s.run("webhooks", "stats", id).Body; !regexp.MustCompile(`(?s)RETRYING\n.*all since[^\n]* 1\n`).Match(stats) {
		t.Errorf("the stats are\n%s", stats)
	}

	s.run("webhooks", "cancel", id, "--until", "2020-01-02", "--json").has("until", "2020-01-02T00:00:00Z")
	s.run("webhooks", "cancel", id).says("Skipping")
	testkit.Eventually(t, "the backlog to be skipped", func() bool {
		return s.api.Want(t, 200, "GET", "/v1/deliveries/"+delivery, nil).Text("status") == "skipped"
	})

	receiver.Answer(nil)
	done := s.run("webhooks", "replay", id, "--since", "1h", "--statuses", "skipped,missing", "--wait", "--json").
		has("status", "done", "requeued", 2, "webhook_id", id)
	done.says("show-replay " + done.Text("id"))
	receiver.Wait(t, 3)
	s.run("webhooks", "show-replay", done.Text("id")).says("done", "Requeued  2")

	idle := regexp.MustCompile(`rpl_\w+`).Find(s.run("webhooks", "replay", id, "--since", "1h").Body)
	s.run("webhooks", "show-replay", string(idle), "--wait", "--json").has("status", "done", "requeued", 0)
	s.exits(4, "webhooks", "show-replay", "rpl_none")
}

func TestTheSecretAndExamplesNeedTheirScope(t *testing.T) {
	s, receiver := newShell(t), testkit.NewReceiver(t, nil)
	hook := s.api.Subscribe(t, receiver.URL, nil)
	id := hook.Text("id")
	s.run("event-types", "put", "order.paid", "--example", `{"order":1234}`)
	s.exits(3, "webhooks", "secret", id).says("webhook-secrets:read")
	s.exits(3, "webhooks", "test", id, "--event", "order.paid").says("webhook-secrets:read")

	key := s.run("keys", "create", "--tenant", "acme", "--name", "k", "--scopes", "webhooks:write,webhook-secrets:read", "--json")
	s = s.with("SEALPOST_API_KEY=" + key.Text("key"))
	testkit.Equal(t, "the secret", string(s.run("webhooks", "secret", id).Body), hook.Text("secret")+"\n")
	s.exits(1, "webhooks", "test", id, "--event", "")
	s.run("webhooks", "test", id, "--event", "order.paid").says("order.paid")
	if requests := receiver.Requests(); len(requests) != 1 || !strings.Contains(string(requests[0].Body), "1234") {
		t.Errorf("the receiver got %v", requests)
	}
}
