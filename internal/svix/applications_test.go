package svix_test

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestTheAPIIsOffByDefault(t *testing.T) {
	t.Parallel()
	has(t, testnode.Start(t).Operator.Want(t, 404, "GET", "/api/v1/app", nil), "error.code", "NOT_FOUND")
}

func TestAnApplicationIsATenant(t *testing.T) {
	n := start(t)
	has(t, n.Operator.Want(t, 200, "GET", "/v1/tenants/acme", nil), "name", "Acme")
	n.Operator.Want(t, 201, "PUT", "/v1/tenants/globex", object{"name": "Globex"})
	n.Operator.Want(t, 201, "PUT", "/v1/tenants/auth0%7C1%2F2", object{})
	has(t, n.svix.Want(t, 200, "GET", "/app/globex/", nil), "id", "globex", "uid", "globex", "name", "Globex", "metadata", object{})
	has(t, n.svix.Want(t, 200, "GET", "/app/auth0%7C1%2F2", nil), "id", "auth0|1/2", "uid", nil)
	n.svix.Want(t, 200, "GET", "/app/auth0%7C1%2F2/endpoint", nil)

	made := n.svix.Want(t, 201, "POST", "/app", object{"name": "Initech", "metadata": object{"tier": "gold"}, "futureField": 1})
	has(t, made, "uid", nil, "metadata.tier", "gold")
	has(t, n.Operator.Want(t, 200, "GET", "/v1/tenants/"+made.Text("id"), nil), "name", "Initech")

	has(t, n.svix.Want(t, 409, "POST", "/app", object{"name": "Other", "uid": "globex"}), "code", "conflict")
	has(t, n.svix.Want(t, 200, "POST", "/app?get_if_exists=true", object{"name": "Other", "uid": "globex"}), "name", "Globex")
	n.svix.Want(t, 201, "POST", "/app?get_if_exists=true", object{"name": "Other", "uid": "other"})

	n.svix.Want(t, 204, "DELETE", "/app/globex", nil)
	n.Operator.Want(t, 404, "GET", "/v1/tenants/globex", nil)
	has(t, n.svix.Want(t, 404, "GET", "/app/globex/msg", nil), "code", "not_found")
}

func TestAUIDCanBeAnyThatSvixTakesAndCanChange(t *testing.T) {
	n := start(t)
	for _, uid := range []string{strings.Repeat("x", 256), "operator"} {
		id := n.svix.Want(t, 201, "POST", "/app", object{"name": "A", "uid": uid}).Text("id")
		has(t, n.svix.Want(t, 200, "GET", "/app/"+uid, nil), "id", id, "uid", uid)
		event := n.svix.Want(t, 202, "POST", "/app/"+uid+"/msg", object{"eventType": "a", "payload": object{}}).Text("id")
		n.Operator.With("X-Tenant", id).Want(t, 200, "GET", "/v1/events/"+event, nil)
		n.svix.Want(t, 204, "DELETE", "/app/"+uid, nil)
		n.svix.Want(t, 404, "GET", "/app/"+uid+"/msg", nil)
	}

	n.svix.Want(t, 200, "PATCH", "/app/acme", object{"uid": "renamed", "metadata": object{"a": "1"}})
	has(t, n.svix.Want(t, 200, "PATCH", "/app/renamed", object{"name": "New"}), "id", "acme", "uid", "renamed", "metadata.a", "1")
	has(t, n.svix.Want(t, 200, "PUT", "/app/renamed", object{"name": "Newer"}), "uid", "renamed", "name", "Newer", "metadata", object{})
	n.svix.Want(t, 409, "POST", "/app", object{"name": "B", "uid": "renamed"})
	n.svix.Want(t, 409, "POST", "/app?get_if_exists=true", object{"name": "B", "uid": "acme"})
	n.svix.Want(t, 201, "PUT", "/app/second", object{"name": "B"})
	n.svix.Want(t, 409, "PATCH", "/app/second", object{"name": "Changed", "uid": "renamed"})
	has(t, n.svix.Want(t, 200, "GET", "/app/second", nil), "name", "B", "uid", "second")
	has(t, n.svix.Want(t, 200, "PATCH", "/app/renamed", object{"uid": nil}), "uid", nil)
	n.svix.Want(t, 404, "GET", "/app/renamed", nil)
}

func TestAMessageOrALinkCanCreateItsApplication(t *testing.T) {
	n := start(t)
	message := object{"eventType": "a", "payload": object{}, "application": object{"name": "Late", "uid": "late"}}
	refuses(t, n.svix, "POST", "/app/other/msg", message, "body.application.uid")
	n.keyWith(t, "", object{"scopes": []string{"events:write"}}).Want(t, 403, "POST", "/app/late/msg", message)
	n.keyWith(t, "acme", object{"scopes": []string{"events:write"}}).Want(t, 404, "POST", "/app/late/msg", message)
	n.svix.Want(t, 202, "POST", "/app/late/msg", message)
	n.svix.Want(t, 200, "POST", "/auth/app-portal-access/later", object{"application": object{"name": "Later"}})
	has(t, n.svix.Want(t, 200, "GET", "/app", nil), "data.1.name", "Late", "data.2.uid", "later", "data.3", nil)

	// Once it has given the uid up, it must not get what is meant for the uid's next owner.
	n.svix.Want(t, 202, "POST", "/app/late/msg", message)
	n.svix.Want(t, 200, "PATCH", "/app/late", object{"uid": "closed"})
	n.svix.Want(t, 409, "POST", "/app/late/msg", message)
	n.svix.Want(t, 409, "POST", "/auth/app-portal-access/late", object{"application": object{"name": "Next"}})
	n.svix.Want(t, 202, "POST", "/app/closed/msg", message)
	n.svix.Want(t, 202, "POST", "/app/late/msg", object{"eventType": "a", "payload": object{}, "application": nil})
}

func TestBadInputGetsAnErrorThatTheSDKsCanParse(t *testing.T) {
	n := start(t, func(cfg *server.Config) { cfg.Delivery.MaxDataBytes, cfg.Limits.Body = 1000, 2000 })
	endpoint, receiver := n.endpoint(t, nil, object{})
	message := func(rest string) string { return `{"eventType":"a","payload":{},` + rest + `}` }
	hook := func(rest string) string { return `{"url":"` + receiver.URL + `",` + rest + `}` }
	for _, c := range [][4]string{
		{"POST", "/app", `{"name":`, "body.name"},
		{"POST", "/app", `[]`, "body"},
		{"POST", "/app", `{}`, "body.name"},
		{"POST", "/app", `{"name":"a","uid":"a b"}`, "body.uid"},
		{"POST", "/app", `{"name":"a","metadata":{"a":"\u0000"}}`, "body.metadata"},
		{"POST", "/app", `{"name":"a","throttleRate":5}`, "body.throttleRate"},
		{"PATCH", "/app/acme", `{"rateLimit":5}`, "body.rateLimit"},
		{"PUT", "/app/a%00b", `{"name":"a","uid":"b"}`, "path.app_id"},
		{"GET", "/app?limit=x", ``, "query.limit"},
		{"GET", "/app?order=up", ``, "query.order"},
		{"GET", "/app?iterator=%00", ``, "query.iterator"},
		{"GET", "/app?exclude_apps_with_no_endpoints=true", ``, "query.exclude_apps_with_no_endpoints"},
		{"GET", "/event-type?iterator=AAAA", ``, "query.iterator"},
		{"GET", "/app/acme/msg?iterator=msg_1", ``, "query.iterator"},
		{"GET", "/app/acme/msg?before=yesterday", ``, "query.before"},
		{"GET", "/app/acme/msg?event_types=%ff", ``, "query.event_types"},
		{"GET", endpoint + "/msg?status=9", ``, "query.status"},
		{"POST", "/app/acme/endpoint", `{}`, "body.url"},
		{"POST", "/app/acme/endpoint", `{"url":"ftp://127.0.0.1"}`, "body.url"},
		{"POST", "/app/acme/endpoint", hook(`"eventTypes":[]`), "body.eventTypes"},
		{"POST", "/app/acme/endpoint", hook(`"eventTypes":["a*b"]`), "body.eventTypes"},
		{"POST", "/app/acme/endpoint", hook(`"eventTypes":["a"],"filterTypes":["b"]`), "body.filterTypes"},
		{"POST", "/app/acme/endpoint", hook(`"channels":[" "]`), "body.channels"},
		{"POST", "/app/acme/endpoint", hook(`"channels":[1]`), "body.channels.0"},
		{"POST", "/app/acme/endpoint", hook(`"secret":"whsk_YWJjZGVmZ2hpamtsbW5vcHFyc3R1dnd4"`), "body.secret"},
		{"POST", "/app/acme/endpoint", hook(`"uid":"wh_0000000000001"`), "body.uid"},
		{"PATCH", endpoint, `{"secret":"` + secret + `"}`, "body.secret"},
		{"POST", endpoint + "/secret/rotate", `{"key":"short"}`, "body.key"},
		{"POST", endpoint + "/secret/rotate", `{"gracePeriodSeconds":-1}`, "body.gracePeriodSeconds"},
		{"POST", endpoint + "/recover", `{}`, "body.since"},
		{"POST", endpoint + "/send-example", `{"eventType":"a","payload":{"paid":true}}`, "body.payload"},
		{"PATCH", endpoint + "/transformation", `{"code":"function (","enabled":true}`, "body.code"},
		{"POST", "/app/acme/msg", `{"payload":{}}`, "body.eventType"},
		{"POST", "/app/acme/msg", `{"eventType":"a","payload":[1]}`, "body.payload"},
		{"POST", "/app/acme/msg", message(`"eventId":"a:b"`), "body.eventId"},
		{"POST", "/app/acme/msg", message(`"deliverAt":"2030-01-01T00:00:00Z"`), "body.deliverAt"},
		{"POST", "/app/acme/msg", message(`"transformationsParams":{"rawPayload":"<a/>"}`), "body.transformationsParams.rawPayload"},
		{"POST", "/app/acme/msg", message(`"transformationsParams":{"headers":{"a":"b"}}`), "body.transformationsParams.headers"},
		{"POST", "/event-type", `{"name":"a"}`, "body.description"},
		{"POST", "/event-type", `{"description":""}`, "body.name"},
		{"POST", "/auth/app-portal-access/acme", `{"capabilities":["ViewBase","CreateAttempts"]}`, "body.capabilities"},
		{"POST", "/auth/app-portal-access/acme", `{"expiry":0}`, "body.expiry"},
	} {
		refuses(t, n.svix, c[0], c[1], c[2], c[3])
	}
	for _, path := range []string{"/app/%00", "/app/%ff/msg", "/app/%20/msg", "/app/acme/msg/%00", "/app/acme/endpoint/%ff", "/event-type/%00"} {
		n.svix.Want(t, 404, "GET", path, nil)
	}
	has(t, n.svix.Want(t, 413, "POST", "/app/acme/msg", object{"eventType": "a", "payload": object{"a": strings.Repeat("x", 1000)}}), "code", "too_large")
	n.svix.Want(t, 413, "POST", "/app", object{"name": "a", "unknown": strings.Repeat("x", 2000)})
	has(t, n.svix.Want(t, 501, "GET", "/background-task", nil), "code", "not_implemented")
	n.svix.Want(t, 501, "POST", "/app/acme/msg/expunge-all-contents", nil)

	nobody := n.svix.With("Authorization", "Bearer testsk_0123456789")
	has(t, nobody.Want(t, 401, "GET", "/app", nil), "code", "authentication_failed")
	nobody.Want(t, 401, "GET", "/background-task", nil)
	nobody.Want(t, 204, "GET", "/health", nil)
	has(t, n.svix.Want(t, 200, "GET", "/app", nil), "data.1", nil)
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/endpoint", nil), "data.1", nil)
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg", nil), "data.0", nil)
}

func TestRequestsShareTheLimitsAndTheHistoryOfOurAPI(t *testing.T) {
	n := start(t)
	limited := n.keyWith(t, "", object{"scopes": []string{"webhooks:read"}, "rate_limit_per_minute": 2})
	var refusal testkit.Reply
	testkit.Eventually(t, "the rate limit", func() bool {
		refusal = limited.Do(t, "GET", "/app/acme/endpoint", nil)
		return refusal.Status == 429
	})
	if refusal.Header.Get("Retry-After") == "" || refusal.Text("code") != "rate_limit" {
		t.Errorf("got %v %s", refusal.Header, refusal.Body)
	}
	n.send(t, "a", object{})
	testkit.Must(0, n.Access.Flush(t.Context()))
	history := string(n.own.Want(t, 200, "GET", "/v1/logs", nil).Body)
	if !strings.Contains(history, "/api/v1/app/acme/endpoint") || strings.Contains(history, "/msg") {
		t.Errorf("the history should have the reads and not the operator's publish: %s", history)
	}
	n.svix.With("X-Env", "sandbox").Want(t, 403, "POST", "/app/acme/msg", object{"eventType": "a", "payload": object{}})
}
