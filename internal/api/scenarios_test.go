package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

// step is one call of a scenario. $name in its call, body or wanted strings is a kept value.
type step struct {
	// call is a method and a path; a leading "root " uses the operator's key, with no tenant.
	call, body string
	status     int
	// want maps paths in the reply to their values: nil for null or absent, and "data.#" for a length.
	want object
	// keep maps names to the paths whose values they get.
	keep map[string]string
	// eventually repeats the call until it gets what it wants.
	eventually bool
}

func invalid(call, body, field string) step {
	return step{call: call, body: body, status: 400, want: object{"error.code": "INVALID_REQUEST", "error.field": field}}
}

func refused(call, body string, status int, code string) step {
	return step{call: call, body: body, status: status, want: object{"error.code": code}}
}

func missing(call string) step { return refused(call, "", 404, "NOT_FOUND") }

func counted(call string, n int) step {
	return step{call: call, status: 200, want: object{"data.#": n}}
}

func keep(name, path string) map[string]string { return map[string]string{name: path} }

var subscribe = step{call: "POST /v1/webhooks", body: `{"url":"$receiver","events":["*"]}`, status: 201, keep: keep("wh", "id")}

var scenarios = map[string][]step{
	"a subscription is created, read, changed and deleted": {
		{call: "POST /v1/webhooks", status: 201, keep: keep("wh", "id"),
			body: `{"url":" $receiver ","events":["invoice.*"],"headers":{"X-Token":"CANARY"},"metadata":{"a":"<b>"},"secret":"0123456789abcdef"}`,
			want: object{"url": "$receiver", "secret": "0123456789abcdef", "headers.X-Token": "********", "retry.max_attempts": 16}},
		{call: "GET /v1/webhooks/$wh", status: 200, want: object{"secret": nil, "metadata.a": "<b>", "status": "active"}},
		{call: "PATCH /v1/webhooks/$wh", body: `{"status":"PAUSED","max_in_flight":4.0,"metadata":null,"health":"failing"}`, status: 200,
			want: object{"status": "paused", "max_in_flight": 4, "metadata": object{}, "health": "healthy", "events.0": "invoice.*"}},
		{call: "GET /v1/webhooks", status: 200, want: object{"data.0.id": "$wh", "data.0.secret": nil, "next_cursor": nil}},
		{call: "DELETE /v1/webhooks/$wh", status: 204},
		missing("GET /v1/webhooks/$wh"), missing("DELETE /v1/webhooks/$wh"), missing("GET /v1/webhooks/%00"),
		counted("GET /v1/webhooks/$wh/deliveries", 0),
	},
	"a bad subscription is named and not stored": {
		invalid("POST /v1/webhooks", `{"events":["*"]}`, "url"),
		invalid("POST /v1/webhooks", `{"url":"$receiver"}`, "events"),
		invalid("POST /v1/webhooks", `{"url":"$receiver","events":"*"}`, "events"),
		invalid("POST /v1/webhooks", `{"url":"$receiver","events":["*"],"retry":{"max_atempts":3}}`, "retry.max_atempts"),
		invalid("POST /v1/webhooks", `{"url":"$receiver","events":["*"],"description":"a\u0000"}`, "description"),
		invalid("POST /v1/webhooks", `{"url":"$receiver","events":["*"],"accounts":[]}`, "accounts"),
		invalid("POST /v1/webhooks?dry_run=1", `{"url":"$receiver","events":["*"]}`, "dry_run"),
		invalid("root POST /v1/webhooks", `{"url":"$receiver","events":["*"]}`, "X-Tenant"),
		counted("GET /v1/webhooks", 0),
	},
	"a secret is rotated and its overlap ended": {
		subscribe,
		{call: "POST /v1/webhooks/$wh/rotate-secret", status: 200},
		{call: "POST /v1/webhooks/$wh/rotate-secret", body: `{"secret":"0123456789abcdef"}`, status: 200, want: object{"secret": "0123456789abcdef"}},
		invalid("POST /v1/webhooks/$wh/rotate-secret", `{"overlap_seconds":604801}`, "overlap_seconds"),
		{call: "GET /v1/webhooks/$wh", status: 200, want: object{"old_secrets.#": 2}},
		{call: "DELETE /v1/webhooks/$wh/old-secrets", status: 204},
		{call: "GET /v1/webhooks/$wh", status: 200, want: object{"old_secrets.#": 0}},
	},
	"a script is tried, and changed only by who could sign anything": {
		{call: "POST /v1/transforms/try", status: 200,
			body: `{"transform":"function handler(w) { console.log(w.eventType); w.method = 'PUT'; w.url += '/a'; w.headers.A = 'b'; w.payload = w.payload.data; return w }","event":"a.b","data":9007199254740993}`,
			want: object{"method": "PUT", "url": "https://receiver.example/webhooks/a", "headers.A": "b", "body": "9007199254740993", "cancel": false, "logs.0": "a.b"}},
		{call: "POST /v1/transforms/try", body: `{"transform":"const handler = () => ({cancel: true})","event":"a"}`, status: 200, want: object{"cancel": true, "body": ""}},
		invalid("POST /v1/transforms/try", `{"transform":"function handler(w) { w.a.b }","event":"a"}`, "transform"),
		invalid("POST /v1/transforms/try", `{"transform":"const handler = (w) => w","event":"a","format":"xml"}`, "format"),
		invalid("POST /v1/webhooks", `{"url":"$receiver","events":["*"],"transform":"function other() {}"}`, "transform"),
		subscribe,
		{call: "POST /v1/transforms/try", body: `{"transform":"function handler(w) { console.log(w.url); throw 'no' }","event":"a","webhook_id":"$wh"}`,
			status: 400, want: object{"error.message": `transform: no; its last lines of console.log: ["$receiver"]`}},
		refused("POST /v1/transforms/try", `{"transform":"const handler = (w) => w","event":"a","webhook_id":"wh_1ma8n5asffh55"}`, 404, "NOT_FOUND"),
		{call: "PATCH /v1/webhooks/$wh", body: `{"transform":"const handler = (w) => w"}`, status: 403, want: object{"error.required_scope": "webhook-secrets:read"}},
		{call: "PATCH /v1/webhooks/$wh", body: `{"transform":null}`, status: 200, want: object{"transform": nil}},
		counted("GET /v1/events", 0),
	},
	"a test ping cannot carry the caller's event": {
		subscribe,
		invalid("POST /v1/webhooks/$wh/test", `{"data":{"id":1}}`, "data"),
		{call: "POST /v1/webhooks/$wh/test", body: `{"event":"invoice.paid"}`, status: 403, want: object{"error.required_scope": "webhook-secrets:read"}},
		{call: "POST /v1/webhooks/$wh/test", body: `{}`, status: 200,
			want: object{"event": "webhook.test", "status": "succeeded", "attempts.0.response_status": 204, "attempts.0.error": nil}},
		counted("GET /v1/deliveries", 1),
	},
	"the log is filtered, and a failure is retried and replayed": {
		{call: "POST /v1/webhooks", body: `{"url":"$failing","events":["*"],"retry":{"max_attempts":1}}`, status: 201, keep: keep("bad", "id")},
		subscribe,
		{call: "POST /v1/events", body: `{"event":"invoice.paid","data":1}`, status: 202, keep: keep("evt", "id")},
		{call: "GET /v1/deliveries?status=succeeded", eventually: true, status: 200, want: object{"data.0.webhook_id": "$wh"}},
		{call: "GET /v1/deliveries?status=FAILED", eventually: true, status: 200, want: object{"data.#": 1}, keep: keep("dlv", "data.0.id")},
		counted("GET /v1/deliveries?webhook_id=&event_id=$evt&event=invoice.*&status=&since=2020-01-01&until=4000000000&cursor=", 2),
		counted("GET /v1/deliveries?response_status=500", 1),
		counted("GET /v1/deliveries?webhook_id=$wh", 1),
		counted("GET /v1/deliveries?until=0", 0),
		counted("GET /v1/deliveries?event=other", 0),
		counted("GET /v1/webhooks/$wh/deliveries?status=failed", 0),
		{call: "GET /v1/deliveries?limit=1", status: 200, keep: keep("next", "next_cursor")},
		{call: "GET /v1/deliveries?limit=1&cursor=$next", status: 200, want: object{"data.#": 1, "next_cursor": nil}},
		invalid("GET /v1/deliveries?staus=failed", "", "staus"),
		invalid("GET /v1/deliveries?status=lost", "", "status"),
		invalid("GET /v1/deliveries?event=a%00", "", "event"),
		invalid("GET /v1/deliveries?limit=251", "", "limit"),
		invalid("GET /v1/deliveries?cursor=x", "", "cursor"),
		{call: "POST /v1/deliveries/$dlv/retry", status: 202},
		{call: "GET /v1/deliveries/$dlv", eventually: true, status: 200, want: object{"status": "failed", "attempts.1.number": 2}},
		invalid("POST /v1/webhooks/$bad/replay", `{}`, "since"),
		{call: "POST /v1/webhooks/$bad/replay", body: `{"since":0}`, status: 202},
		{call: "GET /v1/deliveries/$dlv", eventually: true, status: 200, want: object{"status": "failed", "attempt_count": 3}},
		{call: "GET /v1/webhooks/$bad/stats", eventually: true, status: 200, want: object{"counts.failed": 1}},
		{call: "DELETE /v1/events/$evt", status: 204},
		missing("GET /v1/events/$evt"), missing("GET /v1/deliveries/$dlv"),
	},
	"events are listed newest first and fed oldest first": {
		{call: "GET /v1/events/feed", status: 200, want: object{"data.#": 0}, keep: keep("start", "next_cursor")},
		{call: "POST /v1/events/batch", status: 202, keep: keep("evt", "data.0.id"), want: object{"data.1.event": "b"},
			body: `{"events":[{"event":"a","data":null,"account":"x"},{"event":"b","data":2,"id":"evt_mine"}]}`},
		{call: "GET /v1/events", status: 200, want: object{"data.0.event": "b", "data.1.account": "x"}},
		{call: "GET /v1/events/$evt", status: 200, want: object{"event": "a", "data": nil}},
		counted("GET /v1/events?event=B", 1),
		counted("GET /v1/events?since=2999-01-01", 0),
		{call: "GET /v1/events/feed?limit=1&cursor=$start", status: 200, want: object{"data.0.id": "$evt"}, keep: keep("next", "next_cursor")},
		{call: "GET /v1/events/feed?cursor=$next", status: 200, want: object{"data.#": 1, "data.0.event": "b"}},
		invalid("GET /v1/events/stream?cursor=x", "", "cursor"),
	},
	"the catalogue's schema guards a publish": {
		{call: "root PUT /v1/event-types/a%3Ab", body: `{"description":"first"}`, status: 201, want: object{"name": "a:b", "schema": nil}},
		{call: "root PUT /v1/event-types/a:b", body: `{"name":"a:b","schema":{"type":"integer"},"example":1}`, status: 200},
		{call: "GET /v1/event-types", status: 200, want: object{"data.#": 1, "data.0.schema.type": "integer"}},
		invalid("POST /v1/events", `{"event":"a:b","data":"x"}`, "data"),
		{call: "root DELETE /v1/event-types/a:b", status: 204},
		missing("root DELETE /v1/event-types/a:b"),
		{call: "POST /v1/events", body: `{"event":"a:b","data":"x"}`, status: 202},
	},
	"a tenant is created, changed and erased": {
		{call: "root PUT /v1/tenants/a%40b.c", status: 201, want: object{"id": "a@b.c", "plan": "starter", "status": "active"}},
		{call: "root PUT /v1/tenants/a@b.c", body: `{"name":"A","plan":"PRO"}`, status: 200},
		{call: "root PUT /v1/tenants/a@b.c", body: `{"id":"x","status":"suspended"}`, status: 200, want: object{"name": "A", "plan": "pro"}},
		{call: "root GET /v1/tenants/a@b.c", status: 200, want: object{"status": "suspended"}},
		{call: "root GET /v1/tenants?limit=1", status: 200, want: object{"data.0.id": "a@b.c"}, keep: keep("next", "next_cursor")},
		{call: "root GET /v1/tenants?cursor=$next", status: 200, want: object{"data.0.id": "acme", "data.1.id": "operator", "next_cursor": nil}},
		invalid("root GET /v1/tenants?cursor=x", "", "cursor"),
		{call: "root PUT /v1/tenants/auth0%7C1%2Fb", status: 201, want: object{"id": "auth0|1/b"}},
		{call: "root PUT /v1/tenants/a%2540", status: 201, want: object{"id": "a%40"}},
		invalid("root PUT /v1/tenants/a%20b", "", "id"),
		invalid("root PUT /v1/tenants/%C3%A9", "", "id"),
		invalid("root PUT /v1/tenants/b", `{"plan":"gold"}`, "plan"),
		invalid("root PUT /v1/tenants/b", `{"name":"\u0000"}`, "name"),
		refused("root PUT /v1/tenants/operator", "", 409, "CONFLICT"),
		refused("root DELETE /v1/tenants/operator", "", 409, "CONFLICT"),
		subscribe,
		{call: "POST /v1/events", body: `{"event":"a","data":1}`, status: 202},
		{call: "root DELETE /v1/tenants/acme", status: 204},
		missing("root GET /v1/tenants/acme"), missing("root DELETE /v1/tenants/acme"), missing("root GET /v1/tenants/b"),
		refused("GET /v1/me", "", 401, "UNAUTHORIZED"),
	},
	"a key is created, rotated and revoked": {
		{call: "POST /v1/keys", body: `{"name":"ci","expires_at":"2999-01-01"}`, status: 201, keep: keep("key", "id"),
			want: object{"scopes": []any{"webhooks:read", "events:read"}, "environment": "live", "expires_at": "2999-01-01T00:00:00Z"}},
		{call: "GET /v1/keys/$key", status: 200, want: object{"key": nil, "status": "active", "last_used_at": nil}},
		{call: "POST /v1/keys/$key/rotate", body: `{"grace_seconds":0}`, status: 201, want: object{"name": "ci"}, keep: keep("new", "id")},
		refused("POST /v1/keys/$key/rotate", "", 409, "CONFLICT"),
		{call: "DELETE /v1/keys/$new", status: 204},
		{call: "GET /v1/keys", status: 200, want: object{"data.0.status": "revoked", "data.1.status": "expired", "data.0.key": nil}},
		invalid("POST /v1/keys", `{}`, "name"),
		invalid("POST /v1/keys", `{"name":"\u0000"}`, "name"),
		invalid("POST /v1/keys", `{"name":"k","scopes":["everything"]}`, "scopes"),
		invalid("POST /v1/keys", `{"name":"k","expires_at":0}`, "expires_at"),
		invalid("POST /v1/keys", `{"name":"k","accounts":[]}`, "accounts"),
		invalid("POST /v1/keys", `{"name":"k","rate_limit_per_minute":0}`, "rate_limit_per_minute"),
		invalid("POST /v1/keys", `{"name":"k","require_sandbox_header":true}`, "require_sandbox_header"),
		refused("POST /v1/keys", `{"name":"k","scopes":["tenants:write"]}`, 403, "INSUFFICIENT_SCOPE"),
		refused("POST /v1/portal-links", `{"scopes":["tenants:write"]}`, 403, "INSUFFICIENT_SCOPE"),
		invalid("root POST /v1/keys", `{"name":"k","environment":"test"}`, "environment"),
		{call: "root POST /v1/keys", body: `{"name":"k","scopes":[]}`, status: 201, want: object{"tenant": nil, "scopes.#": 0}},
		{call: "POST /v1/portal-links", status: 201},
		invalid("POST /v1/portal-links", `{"expires_in_seconds":0}`, "expires_in_seconds"),
		invalid("POST /v1/portal-links", `{"embed":true}`, "embed"),
		{call: "DELETE /v1/portal-sessions?user=nobody", status: 204},
		invalid("DELETE /v1/portal-sessions", "", "user"),
	},
}

func TestScenario(t *testing.T) {
	for name, steps := range scenarios {
		t.Run(name, func(t *testing.T) {
			n := start(t)
			kept := map[string]string{
				"receiver": testkit.NewReceiver(t, nil).URL,
				"failing":  testkit.NewReceiver(t, testkit.Statuses(http.StatusInternalServerError)).URL,
			}
			for _, s := range steps {
				if s.eventually {
					testkit.Eventually(t, s.call, func() bool { return s.try(t, n, kept) == nil })
				} else if err := s.try(t, n, kept); err != nil {
					t.Fatalf("%s %s: %v", s.call, s.body, err)
				}
			}
		})
	}
}

func (s step) try(t *testing.T, n *node, kept map[string]string) error {
	expand := func(text string) string { return os.Expand(text, func(name string) string { return kept[name] }) }
	caller := n.acme
	call, asRoot := strings.CutPrefix(expand(s.call), "root ")
	if asRoot {
		caller = n.root
	}
	method, path, _ := strings.Cut(call, " ")
	reply := caller.Do(t, method, path, expand(s.body))
	if reply.Status != s.status || strings.Contains(string(reply.Body), "CANARY") {
		return fmt.Errorf("got %d %s, want %d", reply.Status, reply.Body, s.status)
	}
	for path, want := range s.want {
		got := reply.Value(path)
		if list, isLength := strings.CutSuffix(path, ".#"); isLength && reply.Value(list) != nil {
			got = float64(reply.Len(list))
		}
		text, _ := json.Marshal(want)
		check(t, json.Unmarshal([]byte(expand(string(text))), &want))
		if !reflect.DeepEqual(got, want) {
			return fmt.Errorf("%s is %v, want %v in %s", path, got, want, reply.Body)
		}
	}
	for name, path := range s.keep {
		kept[name] = reply.Text(path)
	}
	return nil
}
