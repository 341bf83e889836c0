package api_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

var allScopes = []string{
	"webhooks:read", "webhooks:write", "events:read", "events:write", "keys:read", "keys:write", "logs:read",
	"webhook-secrets:read", "tenants:read", "tenants:write",
}

// victim is a tenant with one of everything, all in its live environment and its account "mine".
type victim struct {
	owner testkit.API
	// things maps a collection, such as "webhooks", to the id of the one in it.
	things map[string]string
	// values holds a good value for each field that some body requires.
	values object
}

func newVictim(t *testing.T, root testkit.API) victim {
	root.NewTenant(t, "victim")
	mine := []string{"mine"}
	v := victim{things: map[string]string{"tenants": "victim", "event-types": "victim.type"}}
	v.owner, v.things["keys"] = keyFor(t, root, "victim", object{"scopes": allScopes[:8], "accounts": mine})
	url := testkit.NewReceiver(t, nil).URL
	v.things["webhooks"] = v.owner.Subscribe(t, url, object{"accounts": mine, "status": "paused"}).Text("id")
	v.things["events"] = v.owner.Want(t, 202, "POST", "/v1/events", object{"event": "a", "data": 1, "account": "mine"}).Text("id")
	v.things["deliveries"] = v.owner.Want(t, 200, "GET", "/v1/deliveries", nil).Text("data.0.id")
	v.things["replays"] = v.owner.Want(t, 202, "POST", "/v1/webhooks/"+v.things["webhooks"]+"/replay", object{"since": 1}).Text("id")
	v.values = object{"since": 0, "url": url, "events": []string{"*"}, "name": "k", "event": "a", "data": 1}
	v.owner.Want(t, 200, "GET", "/v1/webhooks/"+v.things["webhooks"], nil)
	testkit.Eventually(t, "the history", func() bool {
		return strings.Contains(string(v.owner.Want(t, 200, "GET", "/v1/logs", nil).Body), v.things["webhooks"])
	})
	return v
}

// call aims a well-formed request of op at the victim's things.
func (v victim) call(t *testing.T, caller testkit.API, op operation) testkit.Reply {
	t.Helper()
	parts := strings.Split(op.path, "/")
	for i, part := range parts {
		if strings.HasPrefix(part, "{") {
			if parts[i] = v.things[parts[i-1]]; parts[i] == "" {
				t.Fatalf("%s: newVictim must make one of %s", op.path, parts[i-1])
			}
		}
	}
	var body any
	if op.method != "GET" {
		fields := object{}
		for _, name := range op.required {
			fields[name] = v.values[name]
		}
		body = fields
	}
	return caller.Do(t, op.method, strings.Join(parts, "/"), body)
}

// state is what the owner sees of its things.
func (v victim) state(t *testing.T) (state string) {
	for _, path := range []string{"/v1/webhooks", "/v1/deliveries", "/v1/events", "/v1/me"} {
		state += string(v.owner.Want(t, 200, "GET", path, nil).Body)
	}
	return state
}

// walkEveryRoute takes the routes from the OpenAPI document, so a new one is covered by itself.
func walkEveryRoute(t *testing.T, root testkit.API) {
	v := newVictim(t, root)
	before := v.state(t)
	operatorWith := func(scopes []string) testkit.API {
		caller, _ := keyFor(t, root, "", object{"scopes": scopes})
		return caller.With("X-Tenant", "victim")
	}
	holders := map[string]testkit.API{"": operatorWith([]string{})}
	for _, scope := range allScopes {
		holders[scope] = operatorWith([]string{scope})
	}
	otherEnvironment, _ := keyFor(t, root, "victim", object{"scopes": allScopes[:8], "environment": "test"})
	otherAccount, _ := keyFor(t, root, "victim", object{"scopes": allScopes[:8], "accounts": []string{"theirs"}})
	otherTenant := root.NewTenant(t, "stranger", "webhook-secrets:read")
	strangers := map[string]testkit.API{"tenant": otherTenant, "environment": otherEnvironment, "account": otherAccount}

	walked := 0
	for _, op := range theSpec().operations() {
		if op.public {
			if strings.HasPrefix(op.path, "/v1") {
				t.Errorf("%s needs no key", op.path)
			}
			continue
		}
		walked++
		t.Run(op.method+" "+op.path, func(t *testing.T) {
			wantError(t, v.call(t, root.WithKey(""), op), 401, "UNAUTHORIZED", "")
			wantError(t, v.call(t, otherTenant.With("X-Tenant", "victim"), op), 404, "NOT_FOUND", "")
			for held, caller := range holders {
				if op.scope == "" || held == op.scope || strings.Replace(held, ":write", ":read", 1) == op.scope {
					continue
				}
				if reply := v.call(t, caller, op); reply.Status != 403 || reply.Text("error.required_scope") != op.scope {
					t.Errorf("with the scope %q: %d %s", held, reply.Status, reply.Body)
				}
			}
			if op.method != "GET" && !strings.HasSuffix(op.scope, ":write") {
				t.Errorf("it changes something under the scope %q", op.scope)
			}
			if op.path == "/v1/events/stream" {
				return // it never ends; see below
			}
			if op.method == "GET" && op.scope != "" {
				if reply := v.call(t, holders[op.scope], op); reply.Status != 200 {
					t.Errorf("with its own scope: %d %s", reply.Status, reply.Body)
				}
			}
			for other, caller := range strangers {
				v.wantNothing(t, op, other, v.call(t, caller, op))
			}
		})
	}
	t.Logf("walked %d routes", walked)
	if after := v.state(t); after != before || walked == 0 {
		t.Errorf("after %d routes the victim has\n%s\ninstead of\n%s", walked, after, before)
	}
	t.Run("under api v1", func(t *testing.T) { v.walkSvixRoutes(t, root, holders, strangers) })

	for other, caller := range strangers {
		events := follow(t, caller, "")
		events.next(t)
		v.owner.Want(t, 202, "POST", "/v1/events", object{"event": "a", "data": "secret", "account": "mine"})
		caller.Want(t, 202, "POST", "/v1/events", object{"event": "a", "data": "own", "account": "theirs"})
		if _, first := events.next(t); dataOf(t, []byte(first)) != `"own"` {
			t.Errorf("another %s's stream got %s", other, first)
		}
	}
}

// wantNothing checks that a stranger neither reached nor saw one of the victim's things.
func (v victim) wantNothing(t *testing.T, op operation, other string, reply testkit.Reply) {
	t.Helper()
	if strings.Contains(op.path, "{") {
		want := 404
		if strings.HasPrefix(op.scope, "tenants:") { // an operator's route
			want = 403
		}
		if reply.Status != want {
			t.Errorf("another %s got %d %s, want %d", other, reply.Status, reply.Body, want)
		}
		return
	}
	leaks := []string{v.owner.Key[:16]}
	if op.path != "/v1/logs" { // the stranger's own attempts on these ids are in its history
		leaks = append(leaks, v.things["webhooks"], v.things["events"], v.things["keys"])
	}
	if reply.Status >= 500 || slices.ContainsFunc(leaks, func(id string) bool { return strings.Contains(string(reply.Body), id) }) {
		t.Errorf("another %s got %d %s", other, reply.Status, reply.Body)
	}
}
