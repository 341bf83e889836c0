package client_test

import (
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/client"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAnOperatorSetsUpATenant(t *testing.T) {
	s := newShell(t)
	s.run("tenants", "create", "globex", "--name", "Globex", "--plan", "pro").says("Globex")
	s.run("--json", "tenants", "put", "globex", "--status", "active").has("name", "Globex", "plan", "pro")
	first := s.run("tenants", "list", "--limit", "1", "--json").has("data.0.id", "globex", "data.1", nil)
	s.run("tenants", "list", "--cursor", first.Text("next_cursor")).says("acme")

	key := s.run("--tenant", "globex", "keys", "create", "--name", "ci", "--scopes", "events:write, logs:read", "--expires", "30d", "--sandbox", "--json").
		has("tenant", "globex", "environment", "test")
	s.run("keys", "create", "--name", "none", "--scopes", "", "--json").has("tenant", "acme", "scopes.0", nil)
	as := s.with("SEALPOST_API_KEY=" + key.Text("key"))
	as.run("me", "--require", "events:read", "--sandbox").says("globex")
	as.exits(3, "me", "--require", "keys:read")
	as.run("keys", "rotate", key.Text("id"), "--tenant", "globex", "--grace", "0").says("ak_test_")
	as.exits(3, "me").says("TOKEN_EXPIRED")
	s.run("keys", "revoke", key.Text("id"), "--tenant", "globex")
	s.run("keys", "show", key.Text("id"), "--tenant", "globex", "--json").has("status", "revoked", "key", nil)
	s.run("keys", "list").says("none", "active")

	s.run("event-types", "put", "a.b", "--schema", "@"+s.file("\ufeff{\"type\":\"object\"}\r\n"), "--example", "{}")
	s.run("event-types", "show", "A.B").says(`{"type":"object"}`)
	s.exits(1, "publish", "--event", "a.b", "--data", "1").says("object")
	s.run("event-types", "delete", "a.b")
	s.run("event-types", "list", "--json").says(`{"data":[],"next_cursor":null}`)
	s.run("portal-link", "--expires-in", "1h").says(s.api.URL + "/console")
	link := s.run("portal-link", "--user", "u 1", "--accounts", "a,b", "--session", "5m", "--theme", "dark", "--json").Text("url")
	page := testkit.API{URL: link}
	if shown := string(page.Want(t, 200, "GET", "", nil).Body); !strings.Contains(shown, "5 minutes") || !strings.Contains(shown, `data-theme="dark"`) {
		t.Errorf("the link shows %s", shown)
	}
	s.run("portal-sessions", "end", "--user", "u 1", "--json").has("result", "ended")
	page.Want(t, 401, "GET", "", nil)
	s.exits(1, "portal-link", "--embed").says("SEALPOST_FRAME_ANCESTORS")
	s.exits(1, "portal-link", "--return-url", "app.example").says("return_url")
	s.exits(2, "portal-link", "--user", "")
	testkit.Eventually(t, "the history", func() bool { return strings.Contains(string(s.run("logs").Body), "/v1/portal-links") })
	s.run("tenants", "delete", "globex", "--json").has("result", "deleted")
	s.exits(4, "tenants", "show", "globex")
}

func TestASubscriptionIsManagedAndItsLogRead(t *testing.T) {
	s, receiver := newShell(t), testkit.NewReceiver(t, testkit.Statuses(500))
	id := s.run("webhooks", "create", receiver.URL, "--events", "a.*,b", "--events", "c", "-H", "X-Token: a=b, c", "--metadata", "k=v",
		"--max-attempts", "1", "--retry-max", "1h", "--ordered", "--max-in-flight", "2", "--json").
		has("events.2", "c", "metadata.k", "v", "retry.max_seconds", 3600, "ordered", true).Text("id")
	s.run("webhooks", "update", id, "--no-ordered", "--reset", "max_in_flight", "--attempt-timeout", "5", "--json").
		has("ordered", false, "max_in_flight", 32, "timeout_seconds", 5, "metadata.k", "v", "retry.max_attempts", 1)
	s.exits(1, "webhooks", "test", id).says("HTTP 500")
	if got := receiver.Requests()[0].Header.Get("X-Token"); got != "a=b, c" {
		t.Errorf("the header is %q", got)
	}

	event := s.run("publish", "--event", "a.x", "--data", "{\r\n \"n\": 1.10}", "--json").Text("id")
	tail := s.start("deliveries", "tail", "--event-id", event, "--interval", "20ms", "--json")
	tail.WaitFor(t, tail.Stdout, `"status":"failed"`)
	delivery := s.run("deliveries", "list", "--webhook", id, "--event", "a.*", "--status", "FAILED", "--since", "1h", "--json").
		has("data.0.event_id", event, "data.1", nil).Text("data.0.id")
	receiver.Answer(nil)
	s.run("deliveries", "retry", delivery).says(delivery)
	tail.WaitFor(t, tail.Stdout, `"status":"succeeded","attempt_count":2`)
	tail.Stop(t)
	if text := tail.Stdout.String(); strings.Count(text, `"failed"`) != 1 {
		t.Errorf("tail repeats itself:\n%s", text)
	}
	s.run("deliveries", "show", delivery).says("Attempt 1", "HTTP 500", "Attempt 2", "HTTP 204", `"n": 1.10}`)
	s.run("events", "show", event, "--json").says("\"data\":{\r\n \"n\": 1.10}}")
	cursor := s.run("events", "feed", "--json").has("data.0.id", event).Text("next_cursor")
	s.run("events", "feed", "--cursor", cursor).says("No events.")

	s.run("webhooks", "replay", id, "--since", "1d", "--status", "succeeded")
	receiver.Wait(t, 4)
	s.run("webhooks", "stats", id).says("SUCCEEDED", "all since")
	s.run("webhooks", "rotate-secret", id).says("whsec_")
	s.run("webhooks", "pause", id).says("paused", "Old secret expires")
	s.run("webhooks", "delete-old-secrets", id)
	s.run("webhooks", "resume", id, "--json").has("status", "active", "old_secrets.0", nil)
	s.run("events", "delete", event)
	s.exits(4, "deliveries", "show", delivery)
	s.run("webhooks", "delete", id)
	s.run("webhooks", "list").says("No subscriptions.")
}

func TestTailMissesNothingInABurst(t *testing.T) {
	s := newShell(t)
	s.api.Subscribe(t, testkit.NewReceiver(t, nil).URL, nil)
	tail := s.start("deliveries", "tail", "--status", "succeeded", "--interval", "50ms")
	tail.WaitFor(t, tail.Log, "Following")
	s.piping(strings.Repeat(`{"event":"a","data":1}`, 700)).run("publish")
	testkit.Eventually(t, "700 rows", func() bool { return strings.Count(tail.Stdout.String(), "succeeded") >= 700 })
	tail.Stop(t)
	if rows := strings.Count(tail.Stdout.String(), "succeeded"); rows != 700 {
		t.Errorf("%d rows", rows)
	}
}

func TestUsersTextStaysText(t *testing.T) {
	const hostile = "a\x1b[2J\u009b\u202e\r\nwh_fake\a"
	s := newShell(t)
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(500); io.WriteString(w, hostile) })
	id := s.api.Subscribe(t, receiver.URL, testkit.Object{"description": hostile, "metadata": testkit.Object{hostile: hostile}}).Text("id")
	event := s.api.Publish(t, "a", "\"\u009b\u202e\"")
	for _, out := range []output{
		s.run("webhooks", "list"), s.run("webhooks", "show", id), s.run("webhooks", "show", id, "--json").has("description", hostile),
		s.exits(1, "webhooks", "test", id), s.run("events", "list"), s.run("events", "show", event),
		s.run("tenants", "put", "x", "--name", hostile), s.exits(2, hostile), s.exits(1, "publish", "-f", hostile),
	} {
		if text := string(out.Body) + out.stderr; strings.ContainsAny(text, "\x1b\u009b\u202e\r\a") || strings.Contains(text, "\nwh_fake") {
			t.Errorf("printed %q", text)
		}
		out.says(`\u202e`)
	}
}

func TestMistakesGetTheirExitCode(t *testing.T) {
	s := newShell(t)
	busy, receiver := testkit.NewReceiver(t, testkit.Statuses(503)), testkit.NewReceiver(t, nil)
	id := s.api.Subscribe(t, receiver.URL, nil).Text("id")
	s.with("SEALPOST_API_KEY=", "SEALPOST_OPERATOR_KEY=").exits(2, "me").says("error: --api-key", "set -a")
	s.with("SEALPOST_OPERATOR_KEY=").exits(3, "tenants", "list")
	s.exits(3, "tenants", "list", "--api-key", s.api.Key)
	s.exits(5, "me", "--url", busy.URL, "--retries", "0")
	s.exits(1, "webhooks", "update", id, "--filter", "(").says("filter")
	for _, args := range [][]string{
		{"keys", "create", "--name", "k", "--tenant", ""}, {"keys", "create", "--name", "k", "--rate-limit-per-minute", "0"},
		{"events", "list", "--since", "yesterday"}, {"events", "list", "--limit", "0"}, {"me", "--require", ""},
		{"webhooks", "update", id}, {"webhooks", "update", id, "--reset", "filter", "--filter", "true"}, {"webhooks", "replay", id},
		{"webhooks", "create", "--url", receiver.URL, "--events", "*"}, {"webhooks", "update", id, "--url", receiver.URL + "/hooks", "--ordered"},
		{"publish", "--event", "a"}, {"publish", "--event", "a", "--data", "{a:1}"}, {"publish", "--file", "-", "--account", "x"},
		{"listen", "--forward-to", "ftp://x"}, {"listen", "--forward-to", receiver.URL, "--events", "a*"},
	} {
		s.exits(2, args...)
	}
	for _, out := range []output{s.exits(2, "me", s.api.Key), s.exits(1, "keys", "revoke", s.api.Key), s.exits(2, "me", "--url", s.api.Key)} {
		if strings.Contains(out.stderr, s.api.Key) {
			t.Errorf("the key is in %q", out.stderr)
		}
	}
	if receiver.Count() != 0 {
		t.Error("a receiver was sent the API key")
	}
}

func TestAVariableReachesOnlyItsOwnCommand(t *testing.T) {
	s := newShell(t).with("SEALPOST_STATUS=paused", "SEALPOST_DELIVERIES_LIST_STATUS=failed", "SEALPOST_SECRET=only-for-listen-and-verify",
		"SEALPOST_LISTEN=x", "SEALPOST_LIMIT=x", "SEALPOST_WEBHOOKS_CREATE_EVENTS=a,b", "SEALPOST_JSON=true")
	hook := s.run("webhooks", "create", testkit.NewReceiver(t, nil).URL).has("status", "active", "events.1", "b").says("whsec_")
	s.run("webhooks", "test", hook.Text("id"))
	s.run("deliveries", "list").has("data.0", nil)
	s.run("deliveries", "list", "--status", "succeeded").has("data.0.event", "webhook.test")
}

func TestTheManualHasEveryCommandAndFlag(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, command := range kong.Must(&client.Commands{}).Model.Leaves(false) {
		names := []string{command.Name}
		if command.Parent.Parent != nil {
			names[0] = command.Parent.Name + " " + command.Name
		}
		for _, flags := range command.AllFlags(false) {
			for _, flag := range flags {
				names = append(names, "--"+flag.Name)
			}
		}
		for _, name := range names {
			if !strings.Contains(string(manual), name) {
				t.Errorf("docs/cli.md lacks %s", name)
			}
		}
	}
}
