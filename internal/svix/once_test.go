package svix_test

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/svix"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

// together makes a call several times at once, each time with the idempotency key that key returns.
func together(t *testing.T, caller testkit.API, key func(i int) string, path string, body any) []testkit.Reply {
	replies := make([]testkit.Reply, 6)
	var calls sync.WaitGroup
	for i := range replies {
		calls.Go(func() { replies[i] = testkit.Must(caller.With("Idempotency-Key", key(i)).Try("POST", path, body)) })
	}
	calls.Wait()
	return replies
}

func (n node) count(t *testing.T, from string) (rows int) {
	testkit.Must(0, n.DB.QueryRow(t.Context(), `SELECT count(*) FROM sealpost.`+from).Scan(&rows))
	return rows
}

// It changes and deletes rows of this package's tables, so it also runs as behind a pooler, and under a publication.
func TestEveryPOSTIsDoneOnceForItsIdempotencyKey(t *testing.T) {
	n := start(t, func(cfg *server.Config) { cfg.DatabaseURL = pgtest.MigratedURL(t) + "&pgbouncer=true" })
	testkit.Must(n.DB.Exec(t.Context(), `CREATE PUBLICATION cdc FOR ALL TABLES`))
	endpoint, receiver := n.endpoint(t, nil, object{"uid": "main", "eventTypes": []string{"sent"}})
	n.send(t, "sent", object{"eventId": "first"})
	n.await(t, endpoint+"/msg?status=0", 1)
	newer := n.svix.With("User-Agent", "svix-libs/2.0.0/go")
	for _, c := range []struct {
		path   string
		body   any
		status int
		made   string
	}{
		{"/app", object{"name": "A"}, 201, "tenants"},
		{"/app/acme/endpoint", object{"url": receiver.URL, "eventTypes": []string{"none"}}, 201, "subscriptions"},
		{"/event-type", object{"name": "a", "description": "", "schemas": object{"1": object{"examples": []object{{}}}}}, 201, "event_types"},
		{"/app/acme/msg", object{"eventType": "a", "payload": object{}}, 202, "events"},
		{endpoint + "/send-example", object{"eventType": "a"}, 200, "attempts"},
		{endpoint + "/recover", object{"since": "2020-01-01T00:00:00Z"}, 202, "replay_progress"},
		{endpoint + "/secret/rotate", object{}, 200, "subscriptions, jsonb_array_elements(old_secrets)"},
		{"/auth/app-portal-access/acme", object{}, 200, "portal_links"},
	} {
		before := n.count(t, c.made)
		replies := together(t, newer, func(int) string { return "one key for every path" }, c.path, c.body)
		for _, reply := range replies {
			if reply.Status != c.status || !bytes.Equal(reply.Body, replies[0].Body) {
				t.Errorf("%s: got %d %s and %s", c.path, reply.Status, reply.Body, replies[0].Body)
			}
		}
		if made := n.count(t, c.made) - before; made != 1 {
			t.Errorf("%s made %d of %s", c.path, made, c.made)
		}
	}
	if n.count(t, `svix_requests WHERE position('whsec_' IN result) > 0 OR position('sp_l' IN result) > 0`) > 0 {
		t.Error("a secret is stored in the clear")
	}

	resend := n.svix.With("Idempotency-Key", "resend")
	resend.Want(t, 202, "POST", "/app/acme/msg/first/endpoint/main/resend", nil)
	n.await(t, "/app/acme/attempt/msg/first", 2)
	resend.Want(t, 202, "POST", "/app/acme/msg/first/endpoint/main/resend", nil)
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/first/endpoint", nil), "data.0.statusText", "success")
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/attempt/msg/first", nil), "data.2", nil)

	n.svix.Want(t, 204, "DELETE", "/app/acme", nil)
	if left := n.count(t, "svix_requests") + n.count(t, "svix_endpoints"); left != 2 {
		t.Errorf("%d rows outlast their tenant, where the other application's and the event type's should", left)
	}
}

func TestAnEventIDIsRefusedAgainUnlessTheRequestIsARepeat(t *testing.T) {
	n := start(t)
	message := func(eventID any, n int) object {
		return object{"eventType": "a", "payload": object{"n": n}, "eventId": eventID}
	}
	for _, reply := range together(t, n.svix, func(int) string { return "same" }, "/app/acme/msg", message("one", 1)) {
		has(t, reply, "eventId", "one", "payload.n", 1)
	}
	statuses := map[int]int{}
	for _, reply := range together(t, n.svix, func(i int) string { return fmt.Sprint(i) }, "/app/acme/msg", message("two", 1)) {
		statuses[reply.Status]++
	}
	if statuses[202] != 1 || statuses[409] != 5 {
		t.Errorf("different requests with one eventId got %v", statuses)
	}
	for range 2 {
		has(t, n.svix.With("Idempotency-Key", "other").Want(t, 409, "POST", "/app/acme/msg", message("one", 1)), "code", "conflict")
		n.svix.Want(t, 409, "POST", "/app/acme/msg", message("one", 2))
	}

	// An idempotency key is no eventId, and its repeat gets the first message whatever it says.
	keyed := n.svix.With("Idempotency-Key", "one")
	id := keyed.Want(t, 202, "POST", "/app/acme/msg", message(nil, 3)).Text("id")
	has(t, keyed.Want(t, 202, "POST", "/app/acme/msg", message(nil, 4)), "id", id, "payload.n", 3, "eventId", nil)
	if stored := n.count(t, "events"); stored != 3 {
		t.Errorf("%d events are stored", stored)
	}
}

// A node that dies after the work and before its reply is saved leaves a claim without a result.
func TestARepeatAfterALostResultMakesNothingTwice(t *testing.T) {
	n := start(t)
	keyed := n.svix.With("Idempotency-Key", "k")
	url := testkit.NewReceiver(t, nil).URL
	for _, c := range []struct {
		path string
		body object
	}{
		{"/app", object{"name": "A"}},
		{"/app/acme/endpoint", object{"url": url}},
		{"/app/acme/msg", object{"eventType": "a", "payload": object{}, "eventId": "e"}},
		{"/event-type", object{"name": "a", "description": ""}},
	} {
		first := keyed.Do(t, "POST", c.path, c.body)
		testkit.Must(n.DB.Exec(t.Context(), `UPDATE sealpost.svix_requests SET result = NULL, busy_until = now()`))
		has(t, keyed.Want(t, first.Status, "POST", c.path, c.body), "id", first.Value("id"), "createdAt", first.Value("createdAt"), "code", nil)
	}

	// What another request made is not taken for the lost try's work.
	n.send(t, "a", object{"eventId": "theirs"})
	testkit.Must(n.DB.Exec(t.Context(), `UPDATE sealpost.svix_requests SET result = NULL, busy_until = now(), id = ('7' || substr(id::text, 2))::uuid`))
	keyed.Want(t, 409, "POST", "/app/acme/msg", object{"eventType": "a", "payload": object{"n": 1}, "eventId": "theirs"})
	keyed.Want(t, 409, "POST", "/app", object{"name": "A", "uid": "acme"})
}

func TestAReplyIsRememberedOnlyForItsKeyAndOnlyForAWhile(t *testing.T) {
	n := start(t)
	link := func(caller testkit.API) string {
		return caller.With("Idempotency-Key", strings.Repeat("k", 300)).Want(t, 200, "POST", "/auth/app-portal-access/acme", nil).Text("url")
	}
	first := link(n.svix)
	if link(n.keyWith(t, "acme", object{"scopes": []string{"webhooks:write"}})) == first {
		t.Error("a tenant's key got the operator's link")
	}
	n.send(t, "a", object{"tags": []string{"t"}})
	prune := func(retention time.Duration) {
		testkit.Must(0, svix.New(svix.Config{DB: n.DB, Retention: retention}).Prune(t.Context()))
	}
	if prune(0); link(n.svix) != first || n.count(t, "svix_messages") != 1 {
		t.Error("something was forgotten too soon")
	}
	testkit.Must(n.DB.Exec(t.Context(), `UPDATE sealpost.svix_requests SET id = $1 WHERE id = (SELECT id FROM sealpost.svix_requests ORDER BY id LIMIT 1)`,
		ids.Floor(time.Now().Add(-13*time.Hour))))
	if prune(-time.Minute); link(n.svix) == first || n.count(t, "svix_messages") != 0 {
		t.Error("something is kept past its time")
	}
}

func TestAMessagesIdempotencyKeyHoldsOnlyForItsAPIKeyAndOnlyForAWhile(t *testing.T) {
	n := start(t)
	_, receiver := n.endpoint(t, nil, object{})
	message := object{"eventType": "a", "payload": object{}}
	sent := map[string]bool{}
	send := func(caller testkit.API, want int) {
		t.Helper()
		for _, reply := range together(t, caller, func(int) string { return "daily" }, "/app/acme/msg", message) {
			sent[reply.Text("id")] = true
		}
		if receiver.Wait(t, want); len(sent) != want || n.count(t, "events") != want {
			t.Fatalf("the replies name %v, and %d events are stored, want %d", sent, n.count(t, "events"), want)
		}
	}
	send(n.svix, 1)
	send(n.keyWith(t, "", object{"scopes": []string{"events:write"}}), 2)

	// An event's time is in its id.
	old := ids.Floor(time.Now().Add(-13 * time.Hour))
	testkit.Must(n.DB.Exec(t.Context(), `
		WITH moved AS (UPDATE sealpost.events SET id = $1 WHERE id = (SELECT id FROM sealpost.events ORDER BY id LIMIT 1) RETURNING idempotency_key)
		UPDATE sealpost.idempotency_keys SET event_id = $1 FROM moved WHERE key = idempotency_key`, old))
	send(n.svix, 3)
	message["payload"] = object{"other": true}
	send(n.svix, 3)
	testkit.Must(n.DB.Exec(t.Context(), `UPDATE sealpost.svix_requests SET result = NULL, busy_until = now()`))
	send(n.svix, 3)
	testkit.Must(n.DB.Exec(t.Context(), `DELETE FROM sealpost.svix_requests`))
	send(n.svix, 4)
}
