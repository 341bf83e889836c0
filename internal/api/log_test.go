package api_test

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAnExportHasEveryMatchAndNoFormula(t *testing.T) {
	n := start(t)
	n.acme.Subscribe(t, testkit.NewReceiver(t, nil).URL, object{"status": "paused"})
	n.acme.Want(t, 202, "POST", "/v1/events", object{"event": "=cmd|a", "account": "@eu", "tags": []string{"+1", "-2,\"x\""}, "data": "100%_off"})
	for range 3 {
		n.acme.Want(t, 202, "POST", "/v1/events/batch", `{"events":[`+strings.Repeat(`{"event":"a","data":"100 off"},`, 699)+`{"event":"a","data":1}]}`)
	}

	rows := testkit.Must(csv.NewReader(strings.NewReader(string(n.acme.Want(t, 200, "GET", "/v1/deliveries/export", nil).Body))).ReadAll())
	last := rows[len(rows)-1]
	testkit.Equal(t, "rows", len(rows), 1+2101)
	testkit.Equal(t, "the oldest", fmt.Sprintf("%q", []string{last[3], last[4], last[9], last[10]}), `["'=cmd|a" "pending" "'@eu" "'+1\n'-2,\"x\""]`)

	var row struct {
		Event, Account string
		Tags           []string
	}
	check(t, json.Unmarshal(n.acme.Want(t, 200, "GET", "/v1/deliveries/export?format=jsonl&q="+url.QueryEscape("0%_O"), nil).Body, &row))
	testkit.Equal(t, "the only line", fmt.Sprint(row), `{=cmd|a @eu [+1 -2,"x"]}`)
	wantError(t, n.acme.Do(t, "GET", "/v1/deliveries/export?format=xls", nil), 400, "INVALID_REQUEST", "format")
	wantError(t, n.acme.Do(t, "GET", "/v1/deliveries/export?status=lost", nil), 400, "INVALID_REQUEST", "status")
}

func TestAnExportThatCannotGoOnIsBrokenOff(t *testing.T) {
	n := start(t)
	n.acme.Subscribe(t, testkit.NewReceiver(t, nil).URL, object{"status": "paused"})
	// Only the last part has a row that cannot be read.
	testkit.Must(n.db.Exec(t.Context(), `
		INSERT INTO sealpost.queue (space_id, subscription_id, seq, event_id, created_at, event, next_attempt_at)
		SELECT space_id, id, n, sealpost.new_event_id(), now(), 'a', CASE WHEN n = 1 THEN timestamptz 'infinity' END
		FROM sealpost.subscriptions, generate_series(1, 2500) n ORDER BY n`))
	req := testkit.Must(http.NewRequestWithContext(t.Context(), "GET", n.acme.URL+"/v1/deliveries/export", nil))
	req.Header = n.acme.Header.Clone()
	if req.Header == nil {
		req.Header = http.Header{}
	}
	req.Header.Set("X-API-Key", n.acme.Key)
	resp := testkit.Must(http.DefaultClient.Do(req))
	defer resp.Body.Close()
	if body, err := io.ReadAll(resp.Body); resp.StatusCode != 200 || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("%d, and %d bytes that end with %v", resp.StatusCode, len(body), err)
	}
}

func TestWhatGetsNewContentSignedOrSentNeedsItsOwnScope(t *testing.T) {
	n := start(t)
	n.root.Want(t, 201, "PUT", "/v1/event-types/order.paid", object{"example": object{"id": 1}})
	receiver := testkit.NewReceiver(t, nil)
	needs := func(reply testkit.Reply, scope string) {
		t.Helper()
		testkit.Equal(t, "the refusal", fmt.Sprint(reply.Status, " ", reply.Text("error.required_scope")), "403 "+scope)
	}
	example, missing := object{"event": "order.paid"}, object{"since": 1, "statuses": []string{" MISSING"}}

	writer, _ := keyFor(t, n.root, "acme", object{"scopes": []string{"webhooks:write"}})
	made := writer.Subscribe(t, receiver.URL, nil)
	path := "/v1/webhooks/" + made.Text("id")
	needs(writer.Do(t, "POST", path+"/test", example), "webhook-secrets:read")
	needs(writer.Do(t, "GET", path+"/secret", nil), "webhook-secrets:read")
	needs(writer.Do(t, "POST", path+"/replay", missing), "events:read")
	testkit.Equal(t, "requests", receiver.Count(), 0)

	trusted, _ := keyFor(t, n.root, "acme", object{"scopes": []string{"webhooks:write", "webhook-secrets:read", "events:read"}})
	testkit.Equal(t, "the secret", trusted.Want(t, 200, "GET", path+"/secret", nil).Text("secret"), made.Text("secret"))
	testkit.Equal(t, "the example", trusted.Want(t, 200, "POST", path+"/test", example).Text("event"), "order.paid")
	trusted.Want(t, 202, "POST", path+"/replay", missing)

	tester, _ := keyFor(t, n.root, "acme", object{"scopes": []string{"webhooks:write"}, "environment": "test"})
	tester.Want(t, 200, "POST", "/v1/webhooks/"+tester.Subscribe(t, receiver.URL, nil).Text("id")+"/test", example)
}
