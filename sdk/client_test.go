package sdk_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/sdk"
)

func TestDataGoesOutAndComesBackByteForByte(t *testing.T) {
	api, receiver, ctx := newTenant(t), testkit.NewReceiver(t, nil), t.Context()
	c := clientOf(t, api)
	api.Subscribe(t, receiver.URL, testkit.Object{"format": "raw", "ordered": true})
	var batch []sdk.NewEvent
	var want []string
	for _, data := range awkwardData {
		batch = append(batch, sdk.NewEvent{Event: "a", Data: []byte(data)})
	}
	got := map[string][]string{}
	streamCtx, stop := context.WithCancel(ctx)
	defer stop()
	for event, err := range c.Stream(streamCtx, sdk.StreamOptions{OnConnect: func(string) {
		for _, event := range batch {
			must(c.Publish(ctx, event))(t)
		}
		must(c.PublishBatch(ctx, batch))(t)
		want = slices.Concat(awkwardData, awkwardData)
	}}) {
		got["stream"] = append(got["stream"], string(must(event, err)(t).Data))
		got["event"] = append(got["event"], string(must(c.Event(ctx, event.ID))(t).Data))
		if !strings.HasSuffix(string(must(event.MarshalJSON())(t)), `"data":`+string(event.Data)+"}") {
			t.Errorf("MarshalJSON changes %.60s", event.Data)
		}
		if len(got["stream"]) == len(want) {
			stop()
		}
	}
	for page, err := range c.Feed(ctx, "") {
		for _, event := range must(page, err)(t).Data {
			got["feed"] = append(got["feed"], string(event.Data))
		}
	}
	for _, event := range slices.Backward(all(t, c.Events(sdk.EventFilter{}))) {
		got["list"] = append(got["list"], string(event.Data))
	}
	for _, request := range receiver.Wait(t, len(want)) {
		got["receiver"] = append(got["receiver"], string(request.Body))
	}
	for _, way := range []string{"stream", "event", "feed", "list", "receiver"} {
		if !slices.Equal(got[way], want) {
			t.Errorf("%s: got %.60q", way, got[way])
		}
	}
}

func TestListsAndTheFeedCrossPages(t *testing.T) {
	c := clientOf(t, newTenant(t))
	batch := make([]sdk.NewEvent, 600)
	for i := range batch {
		batch[i] = sdk.NewEvent{Event: []string{"a.kept", "b"}[i%2], Data: []byte(strconv.Itoa(i))}
	}
	must(c.PublishBatch(t.Context(), batch))(t)
	listed := all(t, c.Events(sdk.EventFilter{Event: "a.*"}))
	if len(listed) != 300 || string(listed[0].Data) != "598" || string(listed[299].Data) != "0" {
		t.Errorf("listed %d events", len(listed))
	}
	var sizes []int
	for page, err := range c.Feed(t.Context(), "") {
		sizes = append(sizes, len(must(page, err)(t).Data))
	}
	if !slices.Equal(sizes, []int{250, 250, 100, 0}) {
		t.Errorf("the feed's pages hold %v", sizes)
	}
}

func TestAChangeKeepsSetsAndResets(t *testing.T) {
	c, ctx := clientOf(t, newTenant(t)), t.Context()
	hook := must(c.CreateWebhook(ctx, sdk.NewWebhook{
		URL: testkit.NewReceiver(t, nil).URL, Events: []string{"*"}, Description: "kept", Ordered: true, MaxInFlight: 3,
		Accounts: []string{"a"}, Retry: sdk.RetryPolicy{MaxAttempts: 2, InitialSeconds: 7},
	}))(t)
	got := must(c.UpdateWebhook(ctx, hook.ID, sdk.WebhookChange{
		Ordered: sdk.Set(false), MaxInFlight: sdk.Reset[int](), Retry: sdk.Set(sdk.RetryPolicy{MaxAttempts: 4}),
	}))(t)
	if got.Description != "kept" || got.Ordered || got.MaxInFlight != 32 || got.Retry.MaxAttempts != 4 || got.Retry.InitialSeconds != 7 {
		t.Errorf("got %+v", got)
	}
	if _, err := c.UpdateWebhook(ctx, hook.ID, sdk.WebhookChange{Accounts: sdk.Set[[]string](nil)}); !errors.Is(err, sdk.ErrInvalidRequest) {
		t.Errorf("no accounts must not mean all of them: %v", err)
	}
	if key := must(c.CreateKey(ctx, sdk.NewKey{Name: "none", Scopes: []string{}}))(t); len(key.Scopes) != 0 {
		t.Errorf("an empty list of scopes gave %v", key.Scopes)
	}
}

func TestErrorsAreTyped(t *testing.T) {
	c, ctx := clientOf(t, newTenant(t)), t.Context()
	one := []byte("1")
	second := func(_ any, err error) error { return err }
	for i, tc := range []struct {
		err  error
		want sdk.Error
	}{
		{second(c.Webhook(ctx, "../keys?x")), sdk.Error{Status: 404, Code: sdk.ErrNotFound}},
		{second(c.Event(ctx, "feed")), sdk.Error{Code: sdk.ErrNotFound}},
		{second(c.Tenant(ctx, "acme")), sdk.Error{Status: 403, Code: sdk.ErrInsufficientScope, RequiredScope: "tenants:read"}},
		{second(c.Delivery(ctx, " ")), sdk.Error{Code: sdk.ErrInvalidRequest, Field: "id"}},
		{c.RevokeKey(ctx, madeUpKey), sdk.Error{Code: sdk.ErrInvalidRequest, Field: "id"}},
		{second(c.ForTenant("a\nb").Me(ctx)), sdk.Error{Code: sdk.ErrInvalidRequest, Field: "tenant"}},
		{second(c.Publish(ctx, sdk.NewEvent{Event: "a", Data: []byte(`1,"account":"x"`)})), sdk.Error{Code: sdk.ErrInvalidRequest, Field: "data"}},
		{second(c.Publish(ctx, sdk.NewEvent{Event: "a", Data: one, IdempotencyKey: "\xff"})), sdk.Error{Code: sdk.ErrInvalidRequest, Field: "idempotency_key"}},
		{second(c.PublishBatch(ctx, []sdk.NewEvent{{Event: "a", Data: one}, {Event: "a"}})), sdk.Error{Code: sdk.ErrInvalidRequest, Field: "events[1].data"}},
		{second(c.PublishBatch(ctx, []sdk.NewEvent{{Event: "a*b", Data: one}})), sdk.Error{Status: 400, Code: sdk.ErrInvalidRequest, Field: "events[0].event"}},
	} {
		got, ok := errors.AsType[*sdk.Error](tc.err)
		if !ok || !errors.Is(tc.err, tc.want.Code) || errors.Is(tc.err, sdk.ErrConflict) || (got.RequestID != "") != (got.Status != 0) {
			t.Fatalf("case %d: %#v", i, tc.err)
		}
		if got.Message, got.RequestID = "", ""; *got != tc.want {
			t.Errorf("case %d: got %#v, want %#v", i, *got, tc.want)
		}
	}
}

func TestTheKeyFollowsNoRedirectAndReachesNoError(t *testing.T) {
	t.Parallel()
	elsewhere := testkit.NewReceiver(t, nil)
	for name, answer := range map[string]http.HandlerFunc{
		"redirect": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, elsewhere.URL+"/"+madeUpKey, http.StatusTemporaryRedirect)
		},
		"a page that echoes": func(w http.ResponseWriter, r *http.Request) { w.WriteHeader(400); r.Header.Write(w) },
		"a 200 that echoes":  func(w http.ResponseWriter, r *http.Request) { r.Header.Write(w) },
		"another API's 200":  func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, `{"ok":true}`) },
		"an error that echoes": func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(401)
			fmt.Fprintf(w, `{"error":{"code":"UNAUTHORIZED","request_id":"r","message":"%s"}}`, madeUpKey)
		},
		"not HTTP": func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			io.WriteString(conn, madeUpKey+"\r\n\r\n")
			conn.Close()
		},
	} {
		following := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return nil }}
		c := must(sdk.New(sdk.Config{URL: testkit.NewReceiver(t, answer).URL, APIKey: madeUpKey, HTTPClient: following, Retries: -1}))(t)
		_, err := c.Publish(t.Context(), sdk.NewEvent{Event: "a", Data: []byte("1")})
		if shown := fmt.Sprintf("%v %#v %+v %#v", err, err, c, c); err == nil || strings.Contains(shown, "c4c4c4") || elsewhere.Count() > 0 {
			t.Errorf("%s: %s", name, shown)
		}
	}
	for _, cfg := range []sdk.Config{
		{URL: madeUpKey, APIKey: elsewhere.URL}, {URL: elsewhere.URL + "?key=" + madeUpKey, APIKey: madeUpKey},
		{URL: elsewhere.URL, APIKey: madeUpKey + "\nX: y"}, {URL: elsewhere.URL},
	} {
		if _, err := sdk.New(cfg); err == nil || strings.Contains(err.Error(), "c4c4c4") {
			t.Errorf("New gave %v", err)
		}
	}
}
