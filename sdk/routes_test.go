package sdk_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/sdk"
)

// recorder notes which of the OpenAPI document's operations have succeeded through it.
type recorder struct {
	routes *http.ServeMux
	mu     sync.Mutex
	unused map[string]bool
	reply  []byte
}

func newRecorder(t *testing.T, api testkit.API) *recorder {
	r := &recorder{routes: http.NewServeMux(), unused: map[string]bool{}}
	for path, methods := range api.Want(t, 200, "GET", "/openapi.json", nil).Value("paths").(testkit.Object) {
		for method := range methods.(testkit.Object) {
			pattern := strings.ToUpper(method) + " " + path
			r.routes.Handle(pattern, http.NotFoundHandler())
			r.unused[pattern] = true
		}
	}
	return r
}

func (r *recorder) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil || resp.StatusCode/100 != 2 {
		return resp, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	_, pattern := r.routes.Handler(req)
	delete(r.unused, pattern)
	if resp.Header.Get("Content-Type") == "application/json" {
		r.reply, err = io.ReadAll(resp.Body)
		resp.Body.Close()
		resp.Body = io.NopCloser(bytes.NewReader(r.reply))
	}
	return resp, err
}

// whole fails the test unless the value holds everything that the latest reply did.
func whole[T any](value T, err error) func(*testing.T, *recorder) T {
	return func(t *testing.T, r *recorder) T {
		t.Helper()
		var got, want any
		json.Unmarshal(must(json.Marshal(must(value, err)(t)))(t), &got)
		json.Unmarshal(r.reply, &want)
		if got, want := normal(got), normal(want); !reflect.DeepEqual(got, want) {
			t.Errorf("%T holds\n%v\nand the reply\n%v", value, got, want)
		}
		return value
	}
}

// normal removes the differences that mean nothing: trailing zeros in times, and null for no cursor.
func normal(value any) any {
	switch v := value.(type) {
	case testkit.Object:
		for name := range v {
			if v[name] = normal(v[name]); name == "next_cursor" && v[name] == nil {
				v[name] = ""
			}
		}
	case []any:
		for i := range v {
			v[i] = normal(v[i])
		}
	case string:
		if at, err := time.Parse(time.RFC3339, v); err == nil {
			return at.UnixNano()
		}
	}
	return value
}

func TestTheClientUsesEveryRouteAndKeepsEveryField(t *testing.T) {
	t.Parallel()
	node, receiver, ctx := testnode.Start(t), testkit.NewReceiver(t, testkit.Statuses(500, 204)), t.Context()
	r := newRecorder(t, node.Operator)
	operator := must(sdk.New(sdk.Config{URL: node.URL + "/v1/", APIKey: node.Operator.Key + "\n", HTTPClient: &http.Client{Transport: r}}))(t)
	c := operator.ForTenant("a@b.c")

	whole(operator.PutTenant(ctx, "a@b.c", sdk.TenantChange{Name: sdk.Set("A")}))(t, r)
	whole(operator.Tenant(ctx, "a@b.c"))(t, r)
	whole(operator.Tenants().Page(ctx, "", 0))(t, r)
	whole(operator.PutEventType(ctx, sdk.EventType{Name: "a.b", Schema: []byte(`{"type":"object"}`), Example: []byte(`{}`)}))(t, r)
	whole(operator.EventTypes().Page(ctx, "", 0))(t, r)

	key := whole(c.CreateKey(ctx, sdk.NewKey{Name: "k", ExpiresAt: time.Now().Add(time.Hour), RateLimitPerMinute: 5}))(t, r)
	whole(c.Key(ctx, key.ID))(t, r)
	whole(c.RotateKey(ctx, key.ID, sdk.KeyRotation{}))(t, r)
	whole(c.Keys().Page(ctx, "", 1))(t, r)
	whole(c.Sandbox().Me(ctx, "events:read"))(t, r)
	whole(c.CreatePortalLink(ctx, sdk.NewPortalLink{User: "u 1&"}))(t, r)

	hook := whole(c.CreateWebhook(ctx, sdk.NewWebhook{URL: receiver.URL, Events: []string{"*"}}))(t, r)
	whole(c.TestWebhook(ctx, hook.ID))(t, r)
	whole(c.SendExample(ctx, hook.ID, "a.b"))(t, r)
	testkit.Equal(t, "the secret", must(c.WebhookSecret(ctx, hook.ID))(t), hook.Secret)
	if secret := must(c.RotateSecret(ctx, hook.ID, sdk.SecretRotation{}))(t); secret == "" || secret == hook.Secret {
		t.Errorf("the new secret is %q", secret)
	}
	whole(c.Webhook(ctx, hook.ID))(t, r)
	whole(c.UpdateWebhook(ctx, hook.ID, sdk.WebhookChange{Filter: sdk.Set("true")}))(t, r)
	whole(c.Webhooks().Page(ctx, "", 0))(t, r)
	whole(c.TryTransform(ctx, sdk.TransformTrial{Transform: "function handler(w) { console.log(1); return w }", Event: "a.b"}))(t, r)

	start := ""
	for page, err := range c.Feed(ctx, start) {
		start = whole(page, err)(t, r).NextCursor
	}
	event := whole(c.Publish(ctx, sdk.NewEvent{Event: "a.b", Data: []byte(`{}`)}))(t, r)
	must(c.PublishBatch(ctx, []sdk.NewEvent{{Event: "c", Data: []byte(`1`), Account: "x", Tags: []string{"t"}}}))(t)
	whole(c.Event(ctx, event.ID))(t, r)
	whole(c.Events(sdk.EventFilter{Event: "c", Since: event.CreatedAt}).Page(ctx, "", 0))(t, r)
	for streamed, err := range c.Stream(ctx, sdk.StreamOptions{Cursor: start}) {
		if must(streamed, err)(t).ID != event.ID {
			t.Errorf("the stream starts with %s, want %s", streamed.ID, event.ID)
		}
		break
	}
	whole(c.Deliveries(sdk.DeliveryFilter{WebhookID: hook.ID}).Page(ctx, "", 0))(t, r)
	delivery := whole(c.Deliveries(sdk.DeliveryFilter{EventID: event.ID}).Page(ctx, "", 0))(t, r).Data[0]
	whole(c.Delivery(ctx, delivery.ID))(t, r)
	whole(c.RetryDelivery(ctx, delivery.ID))(t, r)
	replay := whole(c.Replay(ctx, hook.ID, sdk.Replay{Since: event.CreatedAt}))(t, r)
	whole(c.Replay(ctx, hook.ID, replay))(t, r) // a result can be sent back
	whole(c.ReplayProgress(ctx, replay.ID))(t, r)
	whole(c.CancelBacklog(ctx, hook.ID, sdk.Cancellation{}))(t, r)
	testkit.Must(0, c.ExportDeliveries(ctx, io.Discard, sdk.DeliveryFilter{}, ""))
	whole(c.Stats(ctx, hook.ID, time.Time{}))(t, r)
	testkit.Eventually(t, "the request history", func() bool { return len(whole(c.Requests().Page(ctx, "", 0))(t, r).Data) > 0 })

	if err := errors.Join(c.Ready(ctx), c.DeleteOldSecrets(ctx, hook.ID), c.DeleteEvent(ctx, event.ID), c.DeleteWebhook(ctx, hook.ID),
		c.EndPortalSessions(ctx, "u 1&"), c.RevokeKey(ctx, key.ID), operator.DeleteEventType(ctx, "a.b"), operator.DeleteTenant(ctx, "a@b.c")); err != nil {
		t.Fatal(err)
	}
	forTools := []string{"GET /healthz", "GET /openapi.json"}
	if unused := slices.Sorted(maps.Keys(r.unused)); !slices.Equal(unused, forTools) {
		t.Errorf("the client lacks routes: it never called %v, want only %v", unused, forTools)
	}
}

func TestRequestTypesHaveEveryFieldOfTheAPI(t *testing.T) {
	t.Parallel()
	document := testnode.Start(t).Operator.Want(t, 200, "GET", "/openapi.json", nil)
	for schema, request := range map[string]any{
		"CreateWebhook": sdk.NewWebhook{}, "UpdateWebhook": sdk.WebhookChange{}, "RotateWebhookSecret": sdk.SecretRotation{},
		"ReplayDeliveries": sdk.Replay{}, "CreateKey": sdk.NewKey{}, "RotateKey": sdk.KeyRotation{}, "PutTenant": sdk.TenantChange{},
		"PutEventType": sdk.EventType{}, "CreatePortalLink": sdk.NewPortalLink{}, "TryTransform": sdk.TransformTrial{},
	} {
		members := input.Members(reflect.TypeOf(request), "json")
		for name, property := range document.Value("components.schemas." + schema + "Body.properties").(testkit.Object) {
			unwritable := property.(testkit.Object)["readOnly"] == true || schema == "UpdateWebhook" && name == "secret"
			if !unwritable && !slices.ContainsFunc(members, func(m input.Member) bool { return m.Name == name }) {
				t.Errorf("%T lacks %s", request, name)
			}
		}
	}
}
