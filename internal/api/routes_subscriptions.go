package api

import (
	"net/http"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/subscriptions"
)

type newSecret struct {
	Secret string `json:"secret"`
}

type rotatedSecret struct {
	Secret    string  `json:"secret"`
	PublicKey *string `json:"public_key,omitempty" doc:"The new one, if the subscription has the ed25519 signature."`
}

func (h *Handler) subscriptionRoutes() {
	store := h.cfg.Subscriptions

	handle(h, "POST /v1/webhooks", access.WebhooksWrite, operation{
		id: "createWebhook", summary: "Create a subscription", status: http.StatusCreated,
		example:     `{"url":"https://receiver.example/hooks","events":["invoice.*"]}`,
		description: "This reply carries the signing secret. Reading it later needs webhook-secrets:read.",
		required:    []string{"url", "events"}, readOnly: subscriptions.Subscription{}, reveals: []string{"secret"},
	}, func(req *request, _ none, in subscriptions.Change) (subscriptions.Subscription, error) {
		return store.Create(req.ctx, req.space, in)
	})

	handle(h, "GET /v1/webhooks", access.WebhooksRead, operation{
		id: "listWebhooks", summary: "List subscriptions",
	}, func(req *request, q paging, _ none) (page.Page[subscriptions.Subscription], error) {
		return store.List(req.ctx, req.space, q.page())
	})

	handle(h, "GET /v1/webhooks/{id}", access.WebhooksRead, operation{
		id: "getWebhook", summary: "Get a subscription",
	}, func(req *request, _, _ none) (subscriptions.Subscription, error) {
		return store.Get(req.ctx, req.space, req.id())
	})

	handle(h, "PATCH /v1/webhooks/{id}", access.WebhooksWrite, operation{
		id: "updateWebhook", summary: "Change a subscription", readOnly: subscriptions.Subscription{},
		example:     `{"status":"paused","filter":null}`,
		description: "A field left out keeps its value, null resets it, and the mask `********` keeps a stored secret.",
	}, func(req *request, _ none, in subscriptions.Change) (subscriptions.Subscription, error) {
		in.MaySign = req.caller.Can(access.WebhookSecretsRead)
		return store.Update(req.ctx, req.space, req.id(), in)
	})

	handle(h, "DELETE /v1/webhooks/{id}", access.WebhooksWrite, operation{
		id: "deleteWebhook", summary: "Delete a subscription", description: "Its deliveries stay in the log.",
	}, func(req *request, _, _ none) (none, error) {
		return none{}, store.Delete(req.ctx, req.space, req.id())
	})

	handle(h, "GET /v1/webhooks/{id}/secret", access.WebhookSecretsRead, operation{
		id: "getWebhookSecret", summary: "Get a subscription's signing secret",
	}, func(req *request, _, _ none) (newSecret, error) {
		secret, err := store.Secret(req.ctx, req.space, req.id())
		return newSecret{secret}, err
	})

	handle(h, "POST /v1/webhooks/{id}/rotate-secret", access.WebhooksWrite, operation{
		id: "rotateWebhookSecret", summary: "Replace a subscription's signing secret",
	}, func(req *request, _ none, in subscriptions.Rotation) (rotatedSecret, error) {
		secret, err := store.RotateSecret(req.ctx, req.space, req.id(), in)
		if err != nil {
			return rotatedSecret{}, err
		}
		sub, _ := store.Get(req.ctx, req.space, req.id()) // the secret is shown only now, so a fault here must not lose it
		return rotatedSecret{secret, sub.PublicKey}, nil
	})

	handle(h, "DELETE /v1/webhooks/{id}/old-secrets", access.WebhooksWrite, operation{
		id: "deleteOldWebhookSecrets", summary: "Stop signing with retired secrets",
	}, func(req *request, _, _ none) (none, error) {
		return none{}, store.EndOverlap(req.ctx, req.space, req.id())
	})

	handle(h, "POST /v1/transforms/try", access.WebhooksWrite, operation{
		id: "tryTransform", summary: "Run a transform on an event, and send nothing",
		example:     `{"transform":"function handler(webhook) { webhook.payload = webhook.payload.data; return webhook }","event":"invoice.paid","data":{"total":42}}`,
		description: "A script that fails gets 400, with its line, its message and the end of its console.log.",
	}, func(req *request, _ none, in subscriptions.TransformTrial) (subscriptions.TransformResult, error) {
		result, err := store.TryTransform(req.ctx, req.space, in)
		if failed := fault.As(err); failed != nil && len(result.Logs) > 0 {
			const lines = 5
			err = fault.Invalid(failed.Field, "%s; its last lines of console.log: %.300q", failed.Message, result.Logs[max(0, len(result.Logs)-lines):])
		}
		return result, err
	})
}
