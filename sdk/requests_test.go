package sdk_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/sdk"
)

func TestRequestSettingsAreSetChangedInPartAndRemoved(t *testing.T) {
	t.Parallel()
	node, ctx := testnode.Start(t), t.Context()
	r, url := newRecorder(t, node.Operator), strings.Replace(testkit.NewReceiver(t, nil).URL, "http:", "https:", 1)
	c := must(sdk.New(sdk.Config{URL: node.URL, APIKey: node.Operator.NewTenant(t, "acme", "webhook-secrets:read").Key, HTTPClient: &http.Client{Transport: r}}))(t)
	expires := time.Now().Add(time.Hour).Truncate(time.Second)
	certificate, key := testkit.SelfSigned("client", expires)
	const script = "function handler(w) { w.payload = w.payload.data; return w }"

	hook := whole(c.CreateWebhook(ctx, sdk.NewWebhook{
		URL: url, Events: []string{"*"}, Transform: script, Batch: &sdk.BatchPolicy{MaxWaitMS: new(0)},
		Signatures: []sdk.Signature{{Scheme: "ed25519"}, {Scheme: "github", Header: "X-Sig"}},
		OAuth2:     &sdk.OAuth2{TokenURL: url, ClientID: "id", ClientSecret: "secret", Scopes: []string{"a"}},
		TLS:        sdk.TLSChange{Certificate: sdk.Set(certificate), Key: sdk.Set(key)},
	}))(t, r)
	testkit.Equal(t, "the new subscription", [5]any{*hook.Transform, hook.Batch.MaxEvents, *hook.Batch.MaxWaitMS, hook.Signatures[1].Header, hook.TLS.ExpiresAt.Unix()},
		[5]any{script, 100, 0, "X-Sig", expires.Unix()})

	rotated := whole(c.RotateSecretAndKey(ctx, hook.ID, sdk.SecretRotation{}))(t, r)
	changed := whole(c.UpdateWebhook(ctx, hook.ID, sdk.WebhookChange{
		Batch: sdk.Set(sdk.BatchPolicy{MaxEvents: 5}), OAuth2: sdk.Set(sdk.OAuth2{Scopes: []string{}}), TLS: sdk.Set(sdk.TLSChange{CA: sdk.Set(certificate)}),
	}))(t, r)
	testkit.Equal(t, "the changed one",
		[6]any{changed.Batch.MaxEvents, *changed.Batch.MaxWaitMS, changed.OAuth2.ClientID, len(changed.OAuth2.Scopes), *changed.TLS.Certificate, *changed.TLS.CA},
		[6]any{5, 0, "id", 0, certificate, certificate})
	if rotated.PublicKey != *changed.PublicKey || rotated.PublicKey == *hook.PublicKey {
		t.Errorf("the rotation gave the key %s; it was %s, and is %s", rotated.PublicKey, *hook.PublicKey, *changed.PublicKey)
	}

	plain := whole(c.UpdateWebhook(ctx, hook.ID, sdk.WebhookChange{
		Transform: sdk.Reset[string](), Batch: sdk.Reset[sdk.BatchPolicy](), Signatures: sdk.Set[[]sdk.Signature](nil),
		OAuth2: sdk.Reset[sdk.OAuth2](), TLS: sdk.Reset[sdk.TLSChange](),
	}))(t, r)
	if plain.Transform != nil || plain.Batch != nil || len(plain.Signatures) > 0 || plain.PublicKey != nil || plain.OAuth2 != nil || plain.TLS != nil {
		t.Errorf("after removing everything: %s", r.reply)
	}

	result := must(c.TryTransform(ctx, sdk.TransformTrial{Transform: script, Event: "a", Data: []byte(`[9007199254740993]`)}))(t)
	testkit.Equal(t, "the tried body", result.Body, "[9007199254740993]")
	for field, trial := range map[string]sdk.TransformTrial{"transform": {Transform: "(", Event: "a"}, "data": {Transform: script, Event: "a", Data: []byte("{")}} {
		_, err := c.TryTransform(ctx, trial)
		if refusal, ok := errors.AsType[*sdk.Error](err); !ok || refusal.Field != field {
			t.Errorf("a bad %s gave %v", field, err)
		}
	}
}
