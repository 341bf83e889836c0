package sdk_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/sdk"
)

// losing passes a request on, and then drops the connection.
func losing(next http.Handler) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	}
}

func refusing(status int, retryAfter string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", retryAfter)
		w.WriteHeader(status)
	}
}

func TestALostAnswerDoesNothingTwice(t *testing.T) {
	api, ctx := newTenant(t), t.Context()
	server, direct := proxyTo(t, api.URL), clientOf(t, api)
	flaky := func() *sdk.Client {
		return clientOf(t, api.At(testkit.NewReceiver(t, inTurn(losing(server), refusing(503, ""), server.ServeHTTP)).URL))
	}
	event := sdk.NewEvent{Event: "a", Data: []byte("1")}
	receipts := append(must(flaky().PublishBatch(ctx, []sdk.NewEvent{event, event}))(t), must(flaky().Publish(ctx, event))(t))
	if stored := all(t, direct.Events(sdk.EventFilter{})); len(stored) != 3 || stored[0].ID != receipts[2].ID {
		t.Errorf("stored %v for the receipts %v", stored, receipts)
	}
	if slices.ContainsFunc(receipts, func(r sdk.Receipt) bool { return !r.Repeated }) {
		t.Errorf("each is a repeat: %v", receipts)
	}

	_, err := flaky().CreateWebhook(ctx, sdk.NewWebhook{URL: testkit.NewReceiver(t, nil).URL, Events: []string{"none"}})
	hooks := all(t, direct.Webhooks())
	if err == nil || len(hooks) != 1 {
		t.Fatalf("a create whose answer was lost made %d subscriptions and returned %v", len(hooks), err)
	}
	if err := flaky().DeleteWebhook(ctx, hooks[0].ID); err != nil {
		t.Errorf("a delete whose answer was lost: %v", err)
	}
	if err := direct.DeleteWebhook(ctx, hooks[0].ID); !errors.Is(err, sdk.ErrNotFound) {
		t.Errorf("a second delete: %v", err)
	}
}

func TestAnIDMeansTheSameHereAsOverHTTP(t *testing.T) {
	api, ctx := newTenant(t), t.Context()
	server := proxyTo(t, api.URL)
	first := api.Want(t, 202, "POST", "/v1/events", `{"id":7,"event":"a","account":"é","data":[1, 2]}`).Text("id")
	event := sdk.NewEvent{ID: "7", Event: "a", Account: "é", Data: []byte(" [1, 2]\n")}
	if got := must(clientOf(t, api).Publish(ctx, event))(t); got.ID != first || !got.Repeated {
		t.Errorf("got %+v, want a repeat of %s", got, first)
	}
	for _, event.ID = range []string{"8", first, first} {
		flaky := clientOf(t, api.At(testkit.NewReceiver(t, inTurn(losing(server), server.ServeHTTP)).URL))
		must(flaky.Publish(ctx, event))(t)
	}
	if stored := all(t, clientOf(t, api).Events(sdk.EventFilter{})); len(stored) != 4 {
		t.Errorf("stored %d events, want 4", len(stored))
	}
}

func TestOnlyWhatIsSafeAndUsefulIsRetried(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct{ status, reads, creates int }{{429, 2, 2}, {503, 2, 1}, {502, 2, 1}, {500, 2, 1}, {400, 1, 1}, {409, 1, 1}} {
		server := testkit.NewReceiver(t, refusing(tc.status, "soon"))
		c := must(sdk.New(sdk.Config{URL: server.URL, APIKey: madeUpKey, Retries: 1}))(t)
		c.Me(t.Context())
		reads := server.Count()
		c.CreateKey(t.Context(), sdk.NewKey{})
		if creates := server.Count() - reads; reads != tc.reads || creates != tc.creates {
			t.Errorf("%d: %d reads and %d creates, want %d and %d", tc.status, reads, creates, tc.reads, tc.creates)
		}
	}

	var dials atomic.Int32
	down := &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		dials.Add(1)
		return nil, &net.OpError{Op: "dial", Err: errors.New("refused")}
	}}
	c := must(sdk.New(sdk.Config{URL: "http://sealpost.test", APIKey: madeUpKey, Retries: 1, HTTPClient: &http.Client{Transport: down}}))(t)
	if c.CreateKey(t.Context(), sdk.NewKey{}); dials.Load() != 2 {
		t.Errorf("a create that was never sent was tried %d times", dials.Load())
	}

	hanging := testkit.NewReceiver(t, testkit.Hang)
	c = must(sdk.New(sdk.Config{URL: hanging.URL, APIKey: madeUpKey, Retries: 1, Timeout: 50 * time.Millisecond}))(t)
	if _, err := c.Me(t.Context()); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a hanging server gave %v", err)
	}
}

func TestRetryAfterIsHonoured(t *testing.T) {
	t.Parallel()
	server := testkit.NewReceiver(t, refusing(429, "1"))
	must(sdk.New(sdk.Config{URL: server.URL, APIKey: madeUpKey, Retries: 1}))(t).Me(t.Context())
	if requests := server.Requests(); len(requests) != 2 || requests[1].At.Sub(requests[0].At) < time.Second {
		t.Errorf("the retry came too soon: %v", requests)
	}

	for header, waits := range map[string]bool{
		"90": true, time.Now().Add(100 * time.Second).UTC().Format(http.TimeFormat): true, "3600": false, "99999999999999999999999": false,
	} {
		server.Answer(refusing(503, header))
		ctx, cancel := context.WithCancel(t.Context())
		var waited time.Duration
		c := must(sdk.New(sdk.Config{URL: server.URL, APIKey: madeUpKey, OnRetry: func(_ error, wait time.Duration) { waited = wait; cancel() }}))(t)
		_, err := c.Me(ctx)
		refusal, _ := errors.AsType[*sdk.Error](err)
		if refusal == nil || refusal.RetryAfter < 30*time.Second || (waited == refusal.RetryAfter) != waits || errors.Is(err, context.Canceled) != waits {
			t.Errorf("Retry-After %s: waited %s and returned %v", header, waited, err)
		}
		cancel()
	}
}

// cutWriter drops the connection in the middle of the message that would pass its allowance.
type cutWriter struct {
	http.ResponseWriter
	allowance int
}

func (c *cutWriter) Write(p []byte) (int, error) {
	n, err := c.ResponseWriter.Write(p[:min(len(p), c.allowance)])
	http.NewResponseController(c.ResponseWriter).Flush()
	if c.allowance -= n; c.allowance == 0 {
		panic(http.ErrAbortHandler)
	}
	return n, err
}

func TestTheStreamResumesWithoutAGapAndEndsWithItsKey(t *testing.T) {
	api, ctx := newTenant(t), t.Context()
	server, direct := proxyTo(t, api.URL), clientOf(t, api)
	cut := func(allowance int) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) { server.ServeHTTP(&cutWriter{w, allowance}, r) }
	}
	front := testkit.NewReceiver(t, inTurn(cut(10), cut(60), refusing(503, ""), cut(400), cut(555), server.ServeHTTP))
	key := must(direct.CreateKey(ctx, sdk.NewKey{Name: "reader"}))(t)

	const count = 20
	connections, next := 0, 0
	publish := func(string) {
		if connections++; connections == 1 {
			for i := range count {
				api.Publish(t, "a", strconv.Itoa(i))
			}
		}
	}
	var end error
	for event, err := range clientOf(t, api.At(front.URL).WithKey(key.Secret)).Stream(ctx, sdk.StreamOptions{OnConnect: publish}) {
		if end = err; err != nil {
			continue
		}
		if string(event.Data) != strconv.Itoa(next) || event.Cursor == "" {
			t.Fatalf("event %d is %+v", next, event)
		}
		if next++; next == count {
			direct.RevokeKey(ctx, key.ID)
		}
	}
	if next != count || connections != 4 || !errors.Is(end, sdk.ErrTokenExpired) {
		t.Errorf("%d events over %d connections, and then %v", next, connections, end)
	}
}
