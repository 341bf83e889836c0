package main_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

var (
	histories   = flag.Uint64("histories", 6, "random histories of keys and accounts")
	allAccounts = []string{"eu", "us", "asia"}
)

// actor is a key or a link's session. Its receiver's path is its index among the history's actors.
type actor struct {
	testkit.API
	accounts []string // nil for all
	url      string
}

func (a actor) owns(account string) bool {
	return a.accounts == nil || slices.Contains(a.accounts, account)
}

// history is one tenant, and the random things that its keys do.
type history struct {
	*testing.T
	random   *rand.Rand
	node     *testnode.Node
	receiver *testkit.Receiver
	failing  atomic.Bool
	actors   []actor
	// accountOf has the account of each event that was published.
	accountOf map[string]string
}

func TestNoKeyReadsCountsOrReceivesAnEventOutsideItsAccounts(t *testing.T) {
	t.Parallel()
	const steps = 120
	node := testnode.Start(t)
	for seed := range *histories {
		h := &history{T: t, random: rand.New(rand.NewPCG(seed, 0)), node: node, accountOf: map[string]string{}}
		h.receiver = testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
			if h.failing.Load() {
				w.WriteHeader(http.StatusInternalServerError)
			}
		})
		h.add(node.Operator.NewTenant(t, fmt.Sprint("seed-", seed)), nil)
		moves := []func(actor){
			h.makeKey, h.makeLink, h.subscribe, h.publish, h.publish, h.publish, h.publish, h.changeAccounts, h.changeAccounts,
			h.takeOver, h.takeOver, h.pauseOrResume, h.retry, h.replay, h.checkReads, func(actor) { h.failing.Store(!h.failing.Load()) },
		}
		for range steps {
			pick(h, moves)(pick(h, slices.Concat(h.actors, h.actors[:1], h.actors[:1])))
		}
		h.finish()
		if t.Failed() {
			t.Fatalf("with seed %d", seed)
		}
	}
}

func pick[T any](h *history, choices []T) T { return choices[h.random.IntN(len(choices))] }

func (h *history) add(api testkit.API, accounts []string) {
	h.actors = append(h.actors, actor{api, accounts, fmt.Sprint(h.receiver.URL, "/", len(h.actors))})
}

// someAccounts may be more than an actor has, which must then be refused.
func (h *history) someAccounts() (accounts []string) {
	for _, account := range allAccounts {
		if h.random.IntN(2) == 0 {
			accounts = append(accounts, account)
		}
	}
	return accounts
}

// ids lists what the actor sees at the path.
func (h *history) ids(a actor, path, field string) (ids []string) {
	for _, row := range h.list(a, path) {
		ids = append(ids, row[field].(string))
	}
	return ids
}

func (h *history) list(a actor, path string) []object {
	var page struct{ Data []object }
	if err := json.Unmarshal(a.Want(h, 200, "GET", path+"?limit=250", nil).Body, &page); err != nil {
		h.Fatal(err)
	}
	return page.Data
}

// anyOf returns the path of something in the tenant's list, which the actor may or may not see.
func (h *history) anyOf(list string) string {
	return list + "/" + pick(h, append(h.ids(h.actors[0], list, "id"), "none"))
}

var everyScope = []string{"webhooks:write", "events:write", "keys:write"}

func (h *history) makeKey(a actor) {
	accounts := h.someAccounts()
	if made := a.Do(h, "POST", "/v1/keys", object{"name": "k", "scopes": everyScope, "accounts": accounts}); made.Status == 201 {
		if a.accounts != nil && (accounts == nil || slices.ContainsFunc(accounts, func(s string) bool { return !a.owns(s) })) {
			h.Errorf("a key for %v made one for %v", a.accounts, accounts)
		}
		h.add(a.WithKey(made.Text("key")), accounts)
	}
}

func (h *history) makeLink(a actor) {
	link := a.Do(h, "POST", "/v1/portal-links", object{"scopes": everyScope})
	if link.Status != 201 {
		return
	}
	w, r := httptest.NewRecorder(), httptest.NewRequest("GET", h.node.URL, nil)
	if err := h.node.Access.SignInWithLink(w, httptest.NewRequest("POST", h.node.URL, nil), path.Base(link.Text("url"))); err != nil {
		h.Fatal(err)
	}
	r.AddCookie(w.Result().Cookies()[0])
	session, err := h.node.Access.AdmitSession(r)
	if err != nil {
		h.Fatal(err)
	}
	h.add(a.WithKey("").With("Cookie", r.Header.Get("Cookie")).With(access.CSRFHeader, session.CSRFToken()), a.accounts)
}

func (h *history) subscribe(a actor) {
	a.Do(h, "POST", "/v1/webhooks", object{"url": a.url, "events": []string{"*"}, "accounts": a.accounts,
		"ordered": h.random.IntN(3) == 0, "retry": object{"max_attempts": 1}, "status": pick(h, []string{"active", "paused"})})
}

func (h *history) publish(actor) {
	event := object{"event": "a", "data": 1}
	account := pick(h, append([]string{""}, allAccounts...))
	if account != "" {
		event["account"] = account
	}
	h.accountOf[h.actors[0].Want(h, 202, "POST", "/v1/events", event).Text("id")] = account
}

// changeAccounts also points the subscription at the actor, because one that widened another's
// subscription would itself be giving events away.
func (h *history) changeAccounts(a actor) {
	a.Do(h, "PATCH", h.anyOf("/v1/webhooks"), object{"accounts": h.someAccounts(), "url": a.url})
}

func (h *history) takeOver(a actor) {
	for _, id := range h.ids(a, "/v1/webhooks", "id") {
		a.Want(h, 200, "PATCH", "/v1/webhooks/"+id, object{"url": a.url})
	}
}

func (h *history) pauseOrResume(a actor) {
	a.Do(h, "PATCH", h.anyOf("/v1/webhooks"), object{"status": pick(h, []string{"active", "paused", "disabled"})})
}

func (h *history) retry(a actor) { a.Do(h, "POST", h.anyOf("/v1/deliveries")+"/retry", nil) }

func (h *history) replay(a actor) {
	a.Do(h, "POST", h.anyOf("/v1/webhooks")+"/replay", object{"since": "2026-01-01", "statuses": []string{"succeeded", "failed", "skipped"}})
}

func (h *history) checkReads(a actor) {
	seen := slices.Concat(h.ids(a, "/v1/events", "id"), h.ids(a, "/v1/events/feed", "id"), h.ids(a, "/v1/deliveries", "event_id"),
		[]string{a.Do(h, "GET", h.anyOf("/v1/deliveries"), nil).Text("event_id"), a.Do(h, "GET", h.anyOf("/v1/events"), nil).Text("id")})
	for _, id := range seen {
		if id != "" && !a.owns(h.accountOf[id]) {
			h.Errorf("a key for %v read an event of %q", a.accounts, h.accountOf[id])
		}
	}
	for _, id := range h.ids(a, "/v1/webhooks", "id") {
		// The figures are read first, so that the log has every attempt that they count.
		stats := a.Want(h, 200, "GET", "/v1/webhooks/"+id+"/stats", nil)
		log := h.list(a, "/v1/webhooks/"+id+"/deliveries")
		counted, attempts := 0, 0
		for _, status := range []string{"pending", "succeeded", "failed", "skipped"} {
			counted += stats.Int("counts." + status)
		}
		for _, delivery := range log {
			attempts += int(delivery["attempt_count"].(float64))
		}
		if counted != len(log) || stats.Int("backlog") > counted || stats.Int("attempts.succeeded")+stats.Int("attempts.failed") > attempts {
			h.Errorf("a key for %v has %d deliveries with %d attempts, and counts %.300s", a.accounts, len(log), attempts, stats.Body)
		}
	}
}

// finish lets everything be sent, and checks what each actor has got.
func (h *history) finish() {
	h.failing.Store(false)
	for _, id := range h.ids(h.actors[0], "/v1/webhooks", "id") {
		h.actors[0].Want(h, 200, "PATCH", "/v1/webhooks/"+id, object{"status": "active", "description": "probe now"})
	}
	testkit.Eventually(h, "everything to be sent", func() bool {
		return scalar[int](h.T, h.node.DatabaseURL, `SELECT (SELECT count(*) FROM sealpost.queue) + (SELECT count(*) FROM sealpost.replays)`) == 0
	})
	for _, a := range h.actors {
		h.checkReads(a)
		for _, r := range h.receiver.Requests() {
			var envelope struct{ Account string }
			if json.Unmarshal(r.Body, &envelope); strings.HasSuffix(a.url, r.URI) && !a.owns(envelope.Account) {
				h.Errorf("a key for %v received an event of %q", a.accounts, envelope.Account)
			}
		}
	}
}
