package api

import (
	"net/http"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/page"
)

func (h *Handler) catalogueRoutes() {
	types := h.cfg.Catalogue

	handle(h, "PUT /v1/event-types/{name}", access.TenantsWrite, operation{
		id: "putEventType", summary: "Add or replace an event type",
		example:     `{"description":"An invoice was paid.","schema":{"type":"object"}}`,
		description: "One catalogue serves all tenants. A publish that breaks its type's schema gets 400.",
		tenant:      tenantIgnored, upsert: true, readOnly: catalogue.EventType{},
	}, func(req *request, _ none, in catalogue.Definition) (catalogue.EventType, error) {
		eventType, created, err := types.Put(req.ctx, req.param("name"), in)
		if created {
			req.status = http.StatusCreated
		}
		return eventType, err
	})

	handle(h, "GET /v1/event-types", access.WebhooksRead, operation{
		id: "listEventTypes", summary: "List event types by name", tenant: tenantIgnored,
	}, func(req *request, q paging, _ none) (page.Page[catalogue.EventType], error) {
		return types.List(req.ctx, q.page())
	})

	handle(h, "DELETE /v1/event-types/{name}", access.TenantsWrite, operation{
		id: "deleteEventType", summary: "Remove an event type", tenant: tenantIgnored,
	}, func(req *request, _, _ none) (none, error) {
		return none{}, types.Delete(req.ctx, req.param("name"))
	})
}
