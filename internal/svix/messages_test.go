package svix_test

import (
	"io"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAPayloadKeepsItsDigitsAndItsOrder(t *testing.T) {
	n := start(t)
	endpoint, receiver := n.endpoint(t, nil, object{})
	const payload = `{"z":12345678901234567890123,"a":1.10,"<":"\u0000é"}`
	made := n.svix.With("Idempotency-Key", "k").Want(t, 202, "POST", "/app/acme/msg", `{"eventType":"a","payload":`+payload+`}`)
	if got := receiver.Wait(t, 1)[0]; string(got.Body) != payload {
		t.Errorf("the receiver got %s", got.Body)
	}
	for _, at := range []string{"/app/acme/msg", "/app/acme/msg/" + made.Text("id"), endpoint + "/msg"} {
		if shown := n.svix.Want(t, 200, "GET", at, nil).Body; !strings.Contains(string(shown), payload) || !strings.Contains(string(made.Body), payload) {
			t.Errorf("%s has %s", at, shown)
		}
	}
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg?with_content=false", nil), "data.0.payload", object{}, "data.0.eventId", nil)

	const raw = "[ 1,\n 2 ]"
	text := n.svix.Want(t, 202, "POST", "/app/acme/msg", object{"eventType": "a", "payload": object{}, "transformationsParams": object{
		"rawPayload": raw, "headers": object{"content-type": "application/json"},
	}})
	has(t, text, "payload.data", []int{1, 2})
	if got := receiver.Wait(t, 2)[1]; string(got.Body) != raw {
		t.Errorf("the receiver got %q", got.Body)
	}
}

func TestAMessageIsAnEvent(t *testing.T) {
	n := start(t)
	id := n.send(t, "a", object{"eventId": "order-1", "channels": []string{"eu", "both"}, "tags": []string{"both", "vip"}})
	has(t, n.own.Want(t, 200, "GET", "/v1/events?idempotency_key=order-1", nil), "data.0.id", id, "data.0.tags", []string{"eu", "both", "vip"})
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/order-1", nil), "id", id, "channels", []string{"eu", "both"}, "tags", []string{"both", "vip"})

	ours := n.own.Want(t, 202, "POST", "/v1/events", object{"event": "b", "data": 7, "idempotency_key": "order-2", "tags": []string{"us", "a b"}}).Text("id")
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/order-2", nil), "id", ours, "payload.data", 7, "channels", []string{"us"}, "tags", []string{"a b"})
	last := n.send(t, "C", object{})
	at := func(id string) string {
		return url.QueryEscape(n.svix.Want(t, 200, "GET", "/app/acme/msg/"+id, nil).Text("timestamp"))
	}
	for query, want := range map[string][]string{
		"event_types=a,c":                 {last, id},
		"event_types=a&event_types=b":     {ours, id},
		"event_types[0]=b":                {ours},
		"channel=eu":                      {id},
		"channel=eu&tag=vip":              {id},
		"channel=us&tag=vip":              nil,
		"after=" + at(id):                 {last, ours},
		"before=" + at(last) + "&limit=1": {ours},
	} {
		if got := column(n.svix.Want(t, 200, "GET", "/app/acme/msg?"+query, nil), "id"); !slices.Equal(got, want) {
			t.Errorf("%s gives %v, want %v", query, got, want)
		}
	}

	n.svix.Want(t, 204, "DELETE", "/app/acme/msg/order-1/content", nil)
	n.own.Want(t, 404, "GET", "/v1/events/"+id, nil)

	testkit.Must(0, n.DB.QueryRow(t.Context(), `SELECT sealpost.publish('acme', 'd', '{"sql":true}')`).Scan(&id))
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/"+id, nil), "payload.sql", true)
}

func TestAttemptsAreListedFilteredAndRecovered(t *testing.T) {
	n := start(t)
	good, _ := n.endpoint(t, nil, object{"uid": "good"})
	bad, receiver := n.endpoint(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(500)
		io.WriteString(w, "a private trace")
	}, object{"uid": "bad"})
	n.own.Want(t, 200, "PATCH", "/v1/webhooks/"+path.Base(bad), object{"retry": object{"initial_seconds": 3600}})
	id := n.send(t, "a", object{"eventId": "one", "channels": []string{"eu"}})
	n.await(t, "/app/acme/attempt/msg/one", 2)

	for query, want := range map[string][]string{
		"status=0": {path.Base(good)}, "status=2": {path.Base(bad)}, "status_code_class=500": {path.Base(bad)}, "status_code_class=0": nil,
		"endpoint_id=good": {path.Base(good)}, "event_types=b": nil, "channel=us": nil, "channel=eu&status=0": {path.Base(good)},
		"after=2100-01-01T00:00:00Z": nil, "before=2020-01-01T00:00:00Z": nil, "after=2020-01-01T00:00:00Z&status=2": {path.Base(bad)},
	} {
		if got := column(n.svix.Want(t, 200, "GET", "/app/acme/attempt/msg/one?"+query, nil), "endpointId"); !slices.Equal(got, want) {
			t.Errorf("%s gives %v, want %v", query, got, want)
		}
	}
	failed := n.svix.Want(t, 200, "GET", "/app/acme/attempt/endpoint/bad?with_msg=true", nil)
	has(t, failed, "data.0.statusText", "fail", "data.0.responseStatusCode", 500, "data.0.response", "a private trace",
		"data.0.url", receiver.URL, "data.0.triggerType", 0, "data.0.msg.eventId", "one")
	if waiting := n.svix.Want(t, 200, "GET", bad+"/msg?status=3", nil); waiting.Text("data.0.id") != id || waiting.Text("data.0.nextAttempt") == "" {
		t.Errorf("got %s", waiting.Body)
	}
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/one/endpoint", nil), "data.0.uid", "bad", "data.0.statusText", "sending", "data.1.status", 0)
	for _, query := range []string{"", "?since=2020-01-01T00:00:00Z"} {
		has(t, n.svix.Want(t, 200, "GET", bad+"/stats"+query, nil), "sending", 1, "pending", 0, "success", 0)
		has(t, n.svix.Want(t, 200, "GET", good+"/stats"+query, nil), "sending", 0, "success", 1)
	}
	has(t, n.svix.Want(t, 200, "GET", good+"/stats?until=2020-01-01T00:00:00Z", nil), "success", 0)

	attempt := "/attempt/" + failed.Text("data.0.id")
	n.svix.Want(t, 404, "GET", "/app/acme/msg/"+n.own.Publish(t, "other", "{}")+attempt, nil)
	for _, other := range []string{attempt + "0", "/attempt/" + id, "/attempt/%00"} {
		n.svix.Want(t, 404, "GET", "/app/acme/msg/one"+other, nil)
	}
	n.svix.Want(t, 204, "DELETE", "/app/acme/msg/one"+attempt+"/content", nil)
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/one"+attempt, nil), "response", "", "responseStatusCode", 500)

	n.await(t, bad+"/msg?status=3", 2)
	receiver.Answer(nil)
	n.svix.Want(t, 202, "POST", bad+"/recover", object{"since": "2020-01-01T00:00:00Z"})
	n.await(t, bad+"/msg?status=0", 2)
	n.svix.Want(t, 202, "POST", "/app/acme/msg/one/endpoint/good/resend", nil)
	has(t, n.await(t, "/app/acme/attempt/msg/one", 4), "data.0.endpointId", path.Base(good), "data.0.triggerType", 1)

	late, _ := n.endpoint(t, nil, object{})
	n.svix.Want(t, 202, "POST", late+"/replay-missing", object{"since": "2020-01-01T00:00:00Z"})
	n.await(t, late+"/msg?status=0", 2)
	n.svix.Want(t, 204, "DELETE", bad, nil)
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/one"+attempt, nil), "url", "about:blank")
	has(t, n.svix.Want(t, 200, "GET", "/app/acme/msg/one/endpoint", nil), "data.1.uid", "good", "data.2", nil)
}
