package api

import (
	"net/http"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/page"
)

// pingTime covers the longest timeout that a subscription can have.
const pingTime = 70 * time.Second

// period is the query of a list that can be narrowed by the time of the event.
type period struct {
	Since time.Time `query:"since" doc:"From this time on."`
	Until time.Time `query:"until" doc:"Before this time."`
}

type logQuery struct {
	EventID        string `query:"event_id"`
	Event          string `query:"event" doc:"A name, or a pattern such as invoice.*"`
	Status         string `query:"status" enum:"pending,succeeded,failed,skipped"`
	ResponseStatus int    `query:"response_status" minimum:"100" maximum:"999" doc:"Of the last attempt."`
	period
	paging
}

type wholeLogQuery struct {
	WebhookID string `query:"webhook_id"`
	logQuery
}

func (q logQuery) filter(webhookID string) delivery.Filter {
	return delivery.Filter{
		WebhookID: webhookID, EventID: q.EventID, Event: q.Event, Status: q.Status, ResponseStatus: q.ResponseStatus,
		Since: q.Since, Until: q.Until,
	}
}

type statsQuery struct {
	Since time.Time `query:"since" doc:"A day ago by default."`
}

func (h *Handler) deliveryRoutes() {
	svc := h.cfg.Delivery

	handle(h, "POST /v1/webhooks/{id}/test", access.WebhooksWrite, operation{
		id: "testWebhook", summary: "Send a test event", timeout: pingTime,
		description: "Makes one logged attempt with the event webhook.test, whatever the subscription's status.",
	}, func(req *request, _, _ none) (delivery.Detail, error) {
		return svc.Ping(req.ctx, req.space, req.id())
	})

	handle(h, "POST /v1/webhooks/{id}/replay", access.WebhooksWrite, operation{
		id: "replayDeliveries", summary: "Send finished deliveries again", status: http.StatusAccepted,
		example:     `{"since":"2026-03-25","statuses":["failed"]}`,
		description: "Requeues in the background those with one of the statuses, failed and skipped by default.",
		required:    []string{"since"},
	}, func(req *request, _ none, in delivery.Replay) (delivery.Replay, error) {
		return svc.Replay(req.ctx, req.space, req.id(), in)
	})

	handle(h, "GET /v1/webhooks/{id}/stats", access.WebhooksRead, operation{
		id: "getWebhookStats", summary: "Get a subscription's counts, latency and backlog",
	}, func(req *request, q statsQuery, _ none) (delivery.Stats, error) {
		return svc.Stats(req.ctx, req.space, req.id(), q.Since)
	})

	handle(h, "GET /v1/webhooks/{id}/deliveries", access.WebhooksRead, operation{
		id: "listWebhookDeliveries", summary: "List a subscription's deliveries",
	}, func(req *request, q logQuery, _ none) (page.Page[delivery.Delivery], error) {
		return svc.SubscriptionDeliveries(req.ctx, req.space, req.id(), q.filter(""), q.page())
	})

	handle(h, "GET /v1/deliveries", access.WebhooksRead, operation{
		id: "listDeliveries", summary: "List deliveries",
	}, func(req *request, q wholeLogQuery, _ none) (page.Page[delivery.Delivery], error) {
		return svc.Deliveries(req.ctx, req.space, q.filter(q.WebhookID), q.page())
	})

	handle(h, "GET /v1/deliveries/{id}", access.WebhooksRead, operation{
		id: "getDelivery", summary: "Get a delivery with its payload and attempts",
	}, func(req *request, _, _ none) (delivery.Detail, error) {
		return svc.Delivery(req.ctx, req.space, req.id())
	})

	handle(h, "POST /v1/deliveries/{id}/retry", access.WebhooksWrite, operation{
		id: "retryDelivery", summary: "Make a delivery due now", status: http.StatusAccepted,
		description: "A finished delivery gets a fresh set of attempts.",
	}, func(req *request, _, _ none) (delivery.Delivery, error) {
		return svc.Retry(req.ctx, req.space, req.id())
	})
}
