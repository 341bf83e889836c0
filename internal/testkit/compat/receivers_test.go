//go:build compat

package compat_test

import (
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/compat"
)

// hookURI must reach the receiver as it is written.
const hookURI = "/hooks/a%2Fb?source=billing&x=%20"

// hook is a subscription and its receiver.
type hook struct {
	*testkit.Receiver
	// path is the subscription's in the API.
	path string
	// secrets are the live ones, oldest first, and headers are those of the subscription's own.
	secrets []string
	headers map[string]string
}

func subscribe(t *testing.T, tenant testkit.API, answer http.HandlerFunc, fields object) *hook {
	t.Helper()
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			t.Errorf("a receiver got %s, not POST", r.Method)
		}
		if answer != nil {
			answer(w, r)
		}
	})
	created := tenant.Subscribe(t, receiver.URL+hookURI, fields)
	return &hook{Receiver: receiver, path: "/v1/webhooks/" + created.Text("id"), secrets: []string{created.Text("secret")}}
}

// subscribeWithSecrets also stores all that is sealed: a header, credentials in the URL, and a
// second secret while the first is still live.
func subscribeWithSecrets(t *testing.T, tenant testkit.API, answer http.HandlerFunc, fields object) *hook {
	t.Helper()
	h := subscribe(t, tenant, answer, fields)
	h.headers = map[string]string{"X-Token": "token 1", "Accept": "text/plain"}
	succeed(t, tenant, "PATCH", h.path, object{
		"url": strings.Replace(h.URL, "://", "://user:p%40ss@", 1) + hookURI, "headers": h.headers,
	})
	h.headers["Authorization"] = "Basic " + base64.StdEncoding.EncodeToString([]byte("user:p@ss"))
	h.secrets = append(h.secrets, succeed(t, tenant, "POST", h.path+"/rotate-secret", nil).Text("secret"))
	return h
}

// event is a published order.placed.
type event struct{ id, data string }

func orderData(number int) string { return fmt.Sprintf(`{"number": %d, "a":1.0}`, number) }

func publishOrder(t *testing.T, tenant testkit.API, number int) event {
	t.Helper()
	return event{tenant.Publish(t, "order.placed", orderData(number)), orderData(number)}
}

// publishOrderInSQL uses the statement of the first release's package outbox.
func publishOrderInSQL(t *testing.T, app *pgx.Conn, number int) event {
	t.Helper()
	return event{query[string](t, app, `SELECT sealpost.publish(tenant => $1::text, event => $2::text, data => $3::text,
		account => nullif($4::text, ''), idempotency_key => $5::text, environment => nullif($6::text, ''))`,
		"acme", "order.placed", orderData(number), "", "", "")[0], orderData(number)}
}

// arrivals returns the ids of the events so far. A copy may follow an event, also in order.
func (h *hook) arrivals() (ids []string) {
	for _, r := range h.Requests() {
		ids = append(ids, r.EventID())
	}
	return slices.Compact(ids)
}

func (h *hook) has(events []event) bool {
	arrived := h.arrivals()
	return !slices.ContainsFunc(events, func(e event) bool { return !slices.Contains(arrived, e.id) })
}

var createdAt = regexp.MustCompile(`"created_at":"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"`)

// inOrder checks that the hook got these events and no others, in order, as they were released.
func (h *hook) inOrder(where string, events []event) (breaks []string) {
	var places []int
	for _, id := range h.arrivals() {
		places = append(places, slices.IndexFunc(events, func(e event) bool { return e.id == id }))
	}
	if len(places) != len(events) || !slices.IsSorted(places) || slices.Contains(places, -1) {
		return []string{fmt.Sprintf("%s: of %d events in order, it got %v", where, len(events), places)}
	}
	for _, r := range h.Requests() {
		e := events[slices.IndexFunc(events, func(e event) bool { return e.id == r.EventID() })]
		want := fmt.Sprintf(`{"event":"order.placed","event_id":"%s",%s,"data":%s}`, e.id, createdAt.Find(r.Body), e.data)
		if string(r.Body) != want {
			breaks = append(breaks, fmt.Sprintf("%s: the body is %s, not %s", where, r.Body, want))
		}
		breaks = append(breaks, h.authentic(where, r)...)
	}
	return breaks
}

// authentic checks that a request has the subscription's address, headers and signatures.
func (h *hook) authentic(where string, r testkit.Request) []string {
	breaks := compat.Signed(where, compat.Request(r), h.secrets...)
	if r.URI != hookURI {
		breaks = append(breaks, fmt.Sprintf("%s: the request went to %s, not %s", where, r.URI, hookURI))
	}
	for _, name := range slices.Sorted(maps.Keys(h.headers)) {
		if got := r.Header.Values(name); !slices.Equal(got, []string{h.headers[name]}) {
			breaks = append(breaks, fmt.Sprintf("%s: the header %s is %q, not %q", where, name, got, h.headers[name]))
		}
	}
	return breaks
}

// resend has the node behind tenant send each delivery again that the release sent to the hook, and
// compares the two requests.
func (h *hook) resend(t *testing.T, where string, tenant testkit.API) (breaks []string) {
	t.Helper()
	before := h.Requests()
	if len(before) == 0 {
		t.Fatalf("%s: the release sent nothing to compare with", where)
	}
	for i, old := range before {
		succeed(t, tenant, "POST", "/v1/deliveries/"+old.Header.Get("X-Ariftly-Delivery")+"/retry", nil)
		now := h.Wait(t, len(before)+i+1)[len(before)+i]
		breaks = slices.Concat(breaks, compat.Resent(where, compat.Request(old), compat.Request(now)), h.authentic(where, now))
	}
	return breaks
}
