package api

import (
	"net/http"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
)

// pingTime covers the longest timeout that a subscription can have.
const pingTime = 70 * time.Second

type testInput struct {
	Event string `json:"event" doc:"A type in the catalogue, whose example is sent instead of webhook.test. In the live environment this needs webhook-secrets:read too."`
}

type cancellation struct {
	Until time.Time `json:"until" doc:"Only deliveries of events before this time; now by default."`
}

func (h *Handler) deliveryRoutes() {
	svc := h.cfg.Delivery
	h.logRoutes()

	handle(h, "POST /v1/webhooks/{id}/test", access.WebhooksWrite, operation{
		id: "testWebhook", summary: "Send a test event", timeout: pingTime, example: `{}`,
		description: "Makes one logged attempt with the event webhook.test, or with an example, whatever the subscription's status.",
	}, func(req *request, _ none, in testInput) (delivery.Detail, error) {
		if strings.TrimSpace(in.Event) == "" {
			return svc.Ping(req.ctx, req.space, req.id())
		}
		if err := req.caller.RequireExamples(); err != nil {
			return delivery.Detail{}, err
		}
		return svc.SendExample(req.ctx, req.space, req.id(), in.Event)
	})

	handle(h, "POST /v1/webhooks/{id}/replay", access.WebhooksWrite, operation{
		id: "replayDeliveries", summary: "Send deliveries again", status: http.StatusAccepted,
		example:     `{"since":"2026-03-25","statuses":["failed"]}`,
		description: "Requeues in the background those with one of the statuses, failed and skipped by default.",
		required:    []string{"since"},
	}, func(req *request, _ none, in delivery.Replay) (delivery.Replay, error) {
		if in.NeedsEvents() {
			if err := req.caller.Require(access.EventsRead); err != nil {
				return in, err
			}
		}
		return svc.Replay(req.ctx, req.space, req.id(), in)
	})

	handle(h, "GET /v1/replays/{id}", access.WebhooksRead, operation{
		id: "getReplay", summary: "Get a replay's progress",
	}, func(req *request, _, _ none) (delivery.ReplayProgress, error) {
		return svc.ReplayProgress(req.ctx, req.space, req.id())
	})

	handle(h, "POST /v1/webhooks/{id}/cancel", access.WebhooksWrite, operation{
		id: "cancelDeliveries", summary: "Skip a subscription's backlog", status: http.StatusAccepted, example: `{}`,
		description: "Its pending deliveries become skipped, and can be replayed. A large backlog is finished in the background.",
	}, func(req *request, _ none, in cancellation) (cancellation, error) {
		until, err := svc.Cancel(req.ctx, req.space, req.id(), in.Until)
		return cancellation{until}, err
	})

	handle(h, "POST /v1/deliveries/{id}/retry", access.WebhooksWrite, operation{
		id: "retryDelivery", summary: "Make a delivery due now", status: http.StatusAccepted,
		description: "A finished delivery gets a fresh set of attempts.",
	}, func(req *request, _, _ none) (delivery.Delivery, error) {
		return svc.Retry(req.ctx, req.space, req.id())
	})
}
