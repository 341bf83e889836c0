package api_test

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/svix"
	"github.com/sealpost/sealpost/internal/testkit"
)

// walkSvixRoutes is walkEveryRoute for /api/v1. It takes the routes from those that the node serves.
func (v victim) walkSvixRoutes(t *testing.T, root testkit.API, holders, strangers map[string]testkit.API) {
	ask := func(caller testkit.API, method, path string, body any) testkit.Reply {
		caller.Client = http.DefaultClient // these replies are not in our OpenAPI document
		return caller.Do(t, method, "/api/v1"+path, body)
	}
	// An example gives the victim an attempt, which its paused subscription would not make.
	root.Want(t, 201, "PUT", "/v1/event-types/victim.example", object{"example": object{}})
	attempted := root.With("X-Tenant", "victim").Want(t, 200, "POST", "/v1/webhooks/"+v.things["webhooks"]+"/test", object{"event": "victim.example"})
	things := map[string]string{
		"app": "victim", "app-portal-access": "victim", "event-type": "victim.example", "endpoint": v.things["webhooks"], "msg": v.things["events"],
		"attempt": ask(root, "GET", "/app/victim/attempt/msg/"+attempted.Text("event_id"), nil).Text("data.0.id"),
	}
	parameter := regexp.MustCompile(`[\w-]+/\{\w+\}`)
	fields := object{
		"name": "x", "description": "x", "url": v.values["url"], "eventType": "victim.example", "headers": object{"X": "x"}, "since": 0, "code": "x",
	}
	before := v.state(t) + string(ask(root, "GET", "/app/victim", nil).Body)

	routes := svix.New(svix.Config{}).Extension().Routes
	for _, route := range routes {
		method, pattern, _ := strings.Cut(route.Pattern, " ")
		if route.Open {
			if !strings.HasPrefix(pattern, "/health") && pattern != "/auth/logout" {
				t.Errorf("%s needs no key", route.Pattern)
			}
			continue
		}
		path := parameter.ReplaceAllStringFunc(pattern, func(part string) string {
			kind, _, _ := strings.Cut(part, "/")
			if kind == "msg" && strings.Contains(pattern, "{attempt}") {
				return "msg/" + attempted.Text("event_id")
			}
			return kind + "/" + things[kind]
		})
		body := maps.Clone(fields)
		if route.Publishes {
			body["payload"] = object{}
		}
		want := func(who string, caller testkit.API, path string, statuses ...int) {
			reply := ask(caller, method, path, body)
			if !slices.Contains(statuses, reply.Status) || !slices.Contains(statuses, 200) && strings.Contains(string(reply.Body), "wh_") {
				t.Errorf("%s %s, %s: got %d %s, want %v", method, path, who, reply.Status, reply.Body, statuses)
			}
		}
		scope := string(route.Scope)
		want("without a key", root.WithKey(""), path, 401)
		for held, caller := range holders {
			if held != scope && strings.Replace(held, ":write", ":read", 1) != scope {
				want("with the scope "+held, caller, path, 403)
			}
		}
		if method == "GET" {
			want("with its own scope", holders[scope], path, 200)
		} else if !strings.HasSuffix(scope, ":write") {
			t.Errorf("%s changes something under the scope %q", route.Pattern, scope)
		}

		ofOneThing := strings.Contains(pattern, "{endpoint}") || strings.Contains(pattern, "{msg}")
		switch {
		case strings.HasPrefix(scope, "tenants:"):
			for other, caller := range strangers {
				want("another "+other, caller, path, 403)
			}
			continue
		case !strings.Contains(pattern, "{app}"): // the catalogue, which every tenant reads
			continue
		case ofOneThing:
			want("another account", strangers["account"], path, 403, 404)
			if method != "PUT" || !strings.HasSuffix(pattern, "{endpoint}") { // that would make the stranger an endpoint of its own
				want("another tenant, in its own application", strangers["tenant"], strings.Replace(path, "/victim", "/stranger", 1), 403, 404)
			}
		case method == "GET":
			if reply := ask(strangers["account"], method, path, nil); reply.Status != 200 || reply.Len("data") > 0 {
				t.Errorf("%s, another account: got %d %s", route.Pattern, reply.Status, reply.Body)
			}
		case !strings.Contains(pattern, "portal"): // its link has only its own accounts
			want("another account", strangers["account"], path, 403)
		}
		want("another tenant", strangers["tenant"], path, 404)
		want("another tenant with X-Tenant", strangers["tenant"].With("X-Tenant", "victim"), path, 404)
		want("another environment", strangers["environment"], path, 403)
	}
	if after := v.state(t) + string(ask(root, "GET", "/app/victim", nil).Body); after != before || len(routes) == 0 {
		t.Errorf("after %d routes the victim has\n%s\ninstead of\n%s", len(routes), after, before)
	}
}
