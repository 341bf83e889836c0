package api

import (
	"net/http"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/subscriptions"
)

type newSecret struct {
	Secret string `json:"secret"`
}

func (h *Handler) subscriptionRoutes() {
	store := h.cfg.Subscriptions

	handle(h, "POST /v1/webhooks", access.WebhooksWrite, operation{
		id: "createWebhook", summary: "Create a subscription", status: http.StatusCreated,
		example:     `{"url":"https://receiver.example/hooks","events":["invoice.*"]}`,
		description: "This reply alone carries the signing secret.",
		required:    []string{"url", "events"}, readOnly: subscriptions.Subscription{},
	}, func(c *call, _ none, in subscriptions.Change) (subscriptions.Subscription, error) {
		return store.Create(c.ctx, c.space, in)
	})

	handle(h, "GET /v1/webhooks", access.WebhooksRead, operation{
		id: "listWebhooks", summary: "List subscriptions",
	}, func(c *call, q paging, _ none) (page.Page[subscriptions.Subscription], error) {
		return store.List(c.ctx, c.space, q.page())
	})

	handle(h, "GET /v1/webhooks/{id}", access.WebhooksRead, operation{
		id: "getWebhook", summary: "Get a subscription",
	}, func(c *call, _, _ none) (subscriptions.Subscription, error) {
		return store.Get(c.ctx, c.space, c.id())
	})

	handle(h, "PATCH /v1/webhooks/{id}", access.WebhooksWrite, operation{
		id: "updateWebhook", summary: "Change a subscription", readOnly: subscriptions.Subscription{},
		example:     `{"status":"paused","filter":null}`,
		description: "A field left out keeps its value, null resets it, and the mask `********` keeps a stored secret.",
	}, func(c *call, _ none, in subscriptions.Change) (subscriptions.Subscription, error) {
		return store.Update(c.ctx, c.space, c.id(), in)
	})

	handle(h, "DELETE /v1/webhooks/{id}", access.WebhooksWrite, operation{
		id: "deleteWebhook", summary: "Delete a subscription", description: "Its deliveries stay in the log.",
	}, func(c *call, _, _ none) (none, error) {
		return none{}, store.Delete(c.ctx, c.space, c.id())
	})

	handle(h, "POST /v1/webhooks/{id}/rotate-secret", access.WebhooksWrite, operation{
		id: "rotateWebhookSecret", summary: "Replace a subscription's signing secret",
	}, func(c *call, _ none, in subscriptions.Rotation) (newSecret, error) {
		secret, err := store.RotateSecret(c.ctx, c.space, c.id(), in)
		return newSecret{secret}, err
	})

	handle(h, "DELETE /v1/webhooks/{id}/old-secrets", access.WebhooksWrite, operation{
		id: "deleteOldWebhookSecrets", summary: "Stop signing with retired secrets",
	}, func(c *call, _, _ none) (none, error) {
		return none{}, store.EndOverlap(c.ctx, c.space, c.id())
	})
}
