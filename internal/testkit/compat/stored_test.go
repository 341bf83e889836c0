//go:build compat

package compat_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// awkwardData changes if it is ever parsed and written again.
const awkwardData = `{"z": 1.50, "amount":1200,` + "\n\t" + `"big":12345678901234567890, "text":"é\u00e9\u0000<&>", "a":[ ]}`

// These are published before the upgrade and after it, under the same idempotency keys.
const (
	repeatedEvent = `{"event":"invoice.paid","account":"north","idempotency_key":"paid-1","data":` + awkwardData + `}`
	repeatedBatch = `{"events":[{"event":"invoice.paid","account":"south","data":{"amount":5}},{"event":"note","data":null}]}`
	repeatedSQL   = `SELECT sealpost.publish('acme', 'Invoice.Sent', '[1, 2]', 'north', 'sent-1')`
)

// stored is a database that a release filled, and what its users hold. The callers have no URL.
type stored struct {
	database       string
	admin, app     *pgx.Conn
	operator, acme testkit.API
	// readers read every route. The others may have a rate limit, and only ask who they are.
	readers, others map[string]testkit.API
	unusedLink      string
	// hooks are the subscriptions that a check sends to, by name.
	hooks map[string]*hook
	// backlog is the events that wait for each of the hooks named in backlogHooks, in order.
	backlog []event
	// The first publishes under the idempotency keys.
	repeatedID, repeatedSQLID string
	feedCursor                string
}

// store fills a new database with the release, and returns a node of it that serves and does not
// send, so that nothing changes any more.
func store(t *testing.T, old *build) (*stored, *testnode.Process) {
	s := &stored{database: pgtest.URL(t), hooks: map[string]*hook{}}
	s.operator = testkit.API{Key: old.run(t, s.database, "bootstrap")}
	s.admin, s.app = connect(t, s.database), newRole(t, s.database, true)
	node := old.serve(t, s.database)
	s.storeAccess(t, node.URL)
	s.storeSubscriptions(t, node.URL)
	s.storeLog(t, node.URL)
	s.beginBacklog(t, node.URL)
	testkit.Eventually(t, "the release to add up statistics", func() bool {
		return holds(t, s.admin, `EXISTS (SELECT FROM sealpost.stats WHERE metric = 'succeeded')`)
	})
	node.Stop(t)

	node = old.serve(t, s.database, "--role=api")
	s.finishBacklog(t, node.URL)
	for _, name := range []string{"outbox", "queue", "deliveries", "attempts", "request_history", "sessions", "portal_links"} {
		if !holds(t, s.admin, `EXISTS (SELECT FROM sealpost.`+name+`)`) {
			t.Fatalf("the release stored nothing in %s", name)
		}
	}
	return s, node
}

func (s *stored) storeAccess(t *testing.T, node string) {
	operator := s.operator.At(node)
	s.acme = operator.NewTenant(t, "acme")
	forAcme := operator.With("X-Tenant", "acme")
	newKey := func(maker testkit.API, fields object) (testkit.API, string) {
		key := maker.Want(t, 201, "POST", "/v1/keys", fields)
		return testkit.API{Key: key.Text("key")}, "/v1/keys/" + key.Text("id")
	}
	s.readers = map[string]testkit.API{
		"operator": operator, "operator for acme": forAcme, "operator in the sandbox": forAcme.With("X-Env", "sandbox"),
		"operator for itself": operator.With("X-Tenant", "operator"), "full key": s.acme,
	}
	s.readers["default key"], _ = newKey(forAcme, object{"name": "Défaut"})
	s.readers["test key"], _ = newKey(forAcme, object{"name": "test", "environment": "test"})
	s.readers["account key"], _ = newKey(forAcme, object{
		"name": "north", "accounts": []string{"north"}, "scopes": []string{"webhooks:write", "events:write", "keys:read"},
	})

	s.others = map[string]testkit.API{}
	s.others["narrow operator key"], _ = newKey(operator, object{"name": "audit", "scopes": []string{"tenants:read"}})
	s.others["key without scopes"], _ = newKey(forAcme, object{"name": "none", "scopes": []string{}})
	s.others["sandbox key"], _ = newKey(forAcme, object{"name": "sandbox", "environment": "test", "require_sandbox_header": true})
	s.others["sandbox key with its header"] = s.others["sandbox key"].With("X-Env", "sandbox")
	s.others["limited key"], _ = newKey(forAcme, object{
		"name": "limited", "rate_limit_per_minute": 500, "mutation_limit_per_minute": 7, "expires_at": time.Now().AddDate(1, 0, 0),
	})
	var path string
	s.others["revoked key"], path = newKey(forAcme, object{"name": "revoked"})
	succeed(t, forAcme, "DELETE", path, nil)
	for name, grace := range map[string]int{"key in its grace period": 86400, "key past its grace period": 0} {
		s.others[name], path = newKey(forAcme, object{"name": name})
		next := succeed(t, forAcme, "POST", path+"/rotate", object{"grace_seconds": grace})
		s.others["successor of the "+name] = testkit.API{Key: next.Text("key")}
	}
	for id, fields := range map[string]object{
		"Free_1:a.b@c-d": {"name": "Zoë & Co", "plan": "free"}, "held": {"status": "suspended"}, "lapsed": {"plan": "none"},
	} {
		operator.Want(t, 201, "PUT", "/v1/tenants/"+id, object{"plan": "pro"})
		s.others["key of "+id], _ = newKey(operator.With("X-Tenant", id), object{"name": "own", "rate_limit_per_minute": 5000})
		operator.Want(t, 200, "PUT", "/v1/tenants/"+id, fields)
	}

	newLink := func() string {
		link, err := url.Parse(s.acme.Want(t, 201, "POST", "/v1/portal-links",
			object{"scopes": []string{"webhooks:write", "events:read"}, "expires_in_seconds": 86400}).Text("url"))
		check(t, err)
		return link.Path
	}
	s.readers["portal session"], s.unusedLink = openLink(t, node, newLink()), newLink()
}

// openLink presses a portal link's button, and returns a caller with the session's cookie.
func openLink(t *testing.T, node, path string) testkit.API {
	t.Helper()
	browser := testkit.API{URL: node, Client: &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	cookie, _, _ := strings.Cut(browser.Want(t, 303, "POST", path, nil).Header.Get("Set-Cookie"), ";")
	return testkit.API{URL: node}.With("Cookie", cookie)
}

func (s *stored) storeSubscriptions(t *testing.T, node string) {
	operator, acme := s.operator.At(node), s.acme.At(node)
	operator.Want(t, 201, "PUT", "/v1/event-types/note", object{"description": "No schema."})
	operator.Want(t, 201, "PUT", "/v1/event-types/invoice.paid", `{"description":"Paid.","example":{"amount":1.50},
		"schema":{"type":"object","required":["amount"],"properties":{"amount":{"$ref":"#/$defs/n"}},"$defs":{"n":{"type":"number"}}}}`)

	invoices := []string{"invoice.*"}
	s.hooks["plain"] = subscribe(t, acme, nil, object{"events": invoices})
	s.hooks["raw"] = subscribe(t, acme, nil, object{"events": invoices, "format": "raw", "secret": "a secret of the receiver's choice"})
	s.hooks["sealed"] = subscribeWithSecrets(t, acme, nil, object{
		"events": []string{"INVOICE.paid", "refund.*"}, "description": "Every setting ✓", "metadata": object{"team": "billing"},
		"accounts": []string{"north"}, "filter": `data.amount >= 1000 && account != "" && data.a.all(x, x > 0)`,
		"max_in_flight": 3, "rate_limit_per_second": 250.5, "timeout_seconds": 42,
		"retry": object{"max_attempts": 9, "initial_seconds": 2, "max_seconds": 77},
	})
	s.hooks["failed"] = subscribe(t, acme, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Reason", "broken")
		http.Error(w, strings.Repeat("no \xff\x00 ", 1000), http.StatusInternalServerError)
	}, object{"events": invoices, "retry": object{"max_attempts": 1}})

	subscribe(t, acme, testkit.Statuses(410), object{"events": invoices, "ordered": true})
	subscribe(t, acme, nil, object{"events": invoices, "status": "disabled"})
	subscribe(t, acme, nil, object{"events": invoices, "filter": `data.amount > 0 && data.amount / 0 == 1`})
	subscribe(t, s.readers["operator in the sandbox"].At(node), nil, nil)
	subscribe(t, s.readers["operator for itself"].At(node), nil, nil)
}

func (s *stored) storeLog(t *testing.T, node string) {
	acme := s.acme.At(node)
	deleted := subscribe(t, acme, nil, nil)
	s.repeatedID = acme.Want(t, 202, "POST", "/v1/events", repeatedEvent).Text("id")
	acme.With("Idempotency-Key", "batch").Want(t, 202, "POST", "/v1/events/batch", repeatedBatch)
	s.repeatedSQLID = query[string](t, s.app, repeatedSQL)[0]
	s.readers["operator in the sandbox"].At(node).Publish(t, "note", `"`+strings.Repeat("large ", 8000)+`"`)
	succeed(t, acme, "DELETE", "/v1/events/"+acme.Publish(t, "erased", "1"), nil)
	succeed(t, acme, "POST", s.hooks["plain"].path+"/test", nil)
	testkit.Eventually(t, "the release to finish its deliveries", func() bool {
		return holds(t, s.admin, `NOT EXISTS (SELECT FROM sealpost.queue) AND NOT EXISTS (SELECT FROM sealpost.outbox)`)
	})
	succeed(t, acme, "DELETE", deleted.path, nil)
	s.feedCursor = acme.Want(t, 200, "GET", "/v1/events/feed", nil).Text("next_cursor")
}

// backlogHooks each have the whole backlog pending at the upgrade, for a reason of their own.
var backlogHooks = []string{"waiting for a retry", "paused", "without a worker"}

func (s *stored) beginBacklog(t *testing.T, node string) {
	acme := s.acme.At(node)
	fields := object{"events": []string{"order.*"}, "ordered": true, "retry": object{"initial_seconds": 3600}}
	s.hooks["waiting for a retry"] = subscribeWithSecrets(t, acme, testkit.Statuses(500, 204), fields)
	fields["status"] = "paused"
	s.hooks["paused"] = subscribeWithSecrets(t, acme, nil, fields)
	s.hooks["without a worker"] = subscribeWithSecrets(t, acme, nil, fields)
	for range 3 {
		s.backlog = append(s.backlog, publishOrder(t, acme, len(s.backlog)))
	}
	testkit.Eventually(t, "the first of the backlog to fail", func() bool {
		return holds(t, s.admin, `EXISTS (SELECT FROM sealpost.queue WHERE attempt_count = 1)`)
	})
}

// finishBacklog ends with SQL, as an HTTP publish would empty the outbox.
func (s *stored) finishBacklog(t *testing.T, node string) {
	acme := s.acme.At(node)
	succeed(t, acme, "PATCH", s.hooks["without a worker"].path, object{"status": "active"})
	for range 3 {
		s.backlog = append(s.backlog, publishOrder(t, acme, len(s.backlog)))
	}
	for range 3 {
		s.backlog = append(s.backlog, publishOrderInSQL(t, s.app, len(s.backlog)))
	}
}

func succeed(t *testing.T, caller testkit.API, method, path string, body any) testkit.Reply {
	t.Helper()
	reply := caller.Do(t, method, path, body)
	if reply.Status/100 != 2 {
		t.Fatalf("%s %s: status %d: %s", method, path, reply.Status, reply.Body)
	}
	return reply
}
