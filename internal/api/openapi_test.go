package api_test

import (
	"strings"
	"testing"
)

func TestAFixedPathIsNotTakenForAnID(t *testing.T) {
	tenant := start(t).acme
	for call, allowed := range map[string]string{
		"GET /v1/events/batch": "POST", "OPTIONS /v1/events/batch": "POST", "DELETE /v1/events/feed": "GET", "DELETE /v1/events/stream": "GET",
	} {
		method, path, _ := strings.Cut(call, " ")
		if reply := tenant.Want(t, 405, method, path, nil); reply.Header.Get("Allow") != allowed {
			t.Errorf("%s allows %q, want %s", call, reply.Header.Get("Allow"), allowed)
		}
	}
}

func TestTheDocumentsExamplesAreAcceptedAndItsLinksLeadSomewhere(t *testing.T) {
	root := start(t).root
	operator := root.With("X-Tenant", "acme")
	document := root.Want(t, 200, "GET", "/openapi.json", nil)
	// This one is paused, and the example of a subscription comes last, so nothing is sent to their host.
	hook := operator.Subscribe(t, "https://receiver.example/", object{"status": "paused"}).Text("id")
	tried := 0
	for _, route := range []string{"/v1/events", "/v1/events/batch", "/v1/keys", "/v1/event-types/{name}", "/v1/webhooks/{id}/replay", "/v1/webhooks/{id}", "/v1/webhooks"} {
		for method := range document.Value("paths." + route).(object) {
			example := document.Value("paths." + route + "." + method + ".requestBody.content.application/json.example")
			if example == nil {
				continue
			}
			path := strings.NewReplacer("{id}", hook, "{name}", "a").Replace(route)
			if reply := operator.Do(t, strings.ToUpper(method), path, example); reply.Status/100 != 2 {
				t.Errorf("%s %s refuses its example: %s", method, path, reply.Body)
			}
			tried++
		}
	}
	if tried != 7 {
		t.Errorf("%d examples", tried)
	}
	if got := document.Text("paths./v1/webhooks.post.responses.201.links.testWebhook.parameters.id"); got != "$response.body#/id" {
		t.Errorf("the link from a new subscription gives %q", got)
	}
	const body = "components.schemas.CreateWebhookBody.properties."
	if document.Int(body+"url.minLength") != 1 || document.Int(body+"events.minItems") != 1 || document.Int(body+"accounts.items.minLength") != 1 {
		t.Error("the document allows the blanks that the server refuses")
	}
}

func TestARepeatedPublishSaysSo(t *testing.T) {
	tenant := start(t).acme
	const event = `{"event":"a","data":1,"idempotency_key":"k"}`
	first, again := tenant.Want(t, 202, "POST", "/v1/events", event), tenant.Want(t, 202, "POST", "/v1/events", event)
	if first.Header.Get("Idempotent-Replayed") != "" || again.Header.Get("Idempotent-Replayed") != "true" || string(first.Body) != string(again.Body) {
		t.Errorf("got %v %s and then %v %s", first.Header, first.Body, again.Header, again.Body)
	}
	batch := tenant.Want(t, 202, "POST", "/v1/events/batch", `{"events":[`+event+`,{"event":"a","data":1},`+event+","+event+`]}`)
	if got := batch.Header.Get("Idempotent-Replayed-Events"); got != "0,2-3" {
		t.Errorf("got %q", got)
	}
}
