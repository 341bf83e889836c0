package api

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/export"
	"github.com/sealpost/sealpost/internal/page"
)

// period is the query of a list that can be narrowed by the time of the event.
type period struct {
	Since time.Time `query:"since" doc:"From this time on."`
	Until time.Time `query:"until" doc:"Before this time."`
}

// searchQuery is the part of a query that finds events by more than their name and time.
type searchQuery struct {
	Tag            string `query:"tag" doc:"One of the event's tags."`
	Account        string `query:"account"`
	IdempotencyKey string `query:"idempotency_key"`
	Text           string `query:"q" doc:"Text that the event's data contains, in any letter case."`
}

const searchBudget = "With tag, account, idempotency_key or q, a page may be short or empty and still have a next_cursor."

type logQuery struct {
	EventID        string `query:"event_id"`
	Event          string `query:"event" doc:"A name, or a pattern such as invoice.*"`
	Status         string `query:"status" enum:"pending,retrying,succeeded,failed,skipped" enumName:"DeliveryStatusFilter" doc:"retrying gives the pending ones that have failed before, or wait behind a failing subscription."`
	ResponseStatus int    `query:"response_status" minimum:"100" maximum:"999" doc:"Of the last attempt."`
	searchQuery
	period
}

type wholeLogQuery struct {
	WebhookID string `query:"webhook_id"`
	logQuery
}

type (
	logPageQuery struct {
		logQuery
		paging
	}
	wholeLogPageQuery struct {
		wholeLogQuery
		paging
	}
	exportQuery struct {
		wholeLogQuery
		Format string `query:"format" enum:"csv,jsonl" doc:"csv by default."`
	}
)

func (q logQuery) filter(webhookID string) delivery.Filter {
	return delivery.Filter{
		WebhookID: webhookID, EventID: q.EventID, Event: q.Event, Status: q.Status, ResponseStatus: q.ResponseStatus,
		Since: q.Since, Until: q.Until, Tag: q.Tag, Account: q.Account, IdempotencyKey: q.IdempotencyKey, Text: q.Text,
	}
}

type statsQuery struct {
	Since time.Time `query:"since" doc:"A day ago by default."`
}

func (h *Handler) logRoutes() {
	svc := h.cfg.Delivery

	handle(h, "GET /v1/webhooks/{id}/stats", access.WebhooksRead, operation{
		id: "getWebhookStats", summary: "Get a subscription's counts, latency and backlog",
	}, func(req *request, q statsQuery, _ none) (delivery.Stats, error) {
		return svc.Stats(req.ctx, req.space, req.id(), q.Since)
	})

	handle(h, "GET /v1/webhooks/{id}/deliveries", access.WebhooksRead, operation{
		id: "listWebhookDeliveries", summary: "List a subscription's deliveries", description: searchBudget,
	}, func(req *request, q logPageQuery, _ none) (page.Page[delivery.Delivery], error) {
		return svc.SubscriptionDeliveries(req.ctx, req.space, req.id(), q.filter(""), q.page())
	})

	handle(h, "GET /v1/deliveries", access.WebhooksRead, operation{
		id: "listDeliveries", summary: "List deliveries", description: searchBudget,
	}, func(req *request, q wholeLogPageQuery, _ none) (page.Page[delivery.Delivery], error) {
		return svc.Deliveries(req.ctx, req.space, q.filter(q.WebhookID), q.page())
	})

	handle(h, "GET /v1/deliveries/export", access.WebhooksRead, operation{
		id: "exportDeliveries", summary: "Download every delivery that matches", streams: export.MediaTypes(),
		description: "Newest first, with each event's account and tags. If it cannot go on, the connection is broken off.",
	}, h.export)

	handle(h, "GET /v1/deliveries/{id}", access.WebhooksRead, operation{
		id: "getDelivery", summary: "Get a delivery with its payload and attempts",
	}, func(req *request, _, _ none) (delivery.Detail, error) {
		return svc.Delivery(req.ctx, req.space, req.id())
	})
}

// export goes on until the caller leaves or loses its access, or the node shuts down.
func (h *Handler) export(req *request, q exportQuery, _ none) (none, error) {
	ctx, stop := h.cfg.Access.Watch(req.ctx, req.caller)
	defer stop()
	defer context.AfterFunc(h.closing, stop)()
	file := export.File{Format: q.Format}
	err := file.Serve(ctx, req.w, h.cfg.Delivery, req.space, q.filter(q.WebhookID))
	if err != nil && file.Begun {
		if ctx.Err() == nil {
			_ = req.publicFault(err) // too late to answer, but not to log
		}
		return none{}, nil
	}
	return none{}, err
}
