package console

import (
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
)

// list is one page of rows.
type list[T any] struct {
	Rows  []T
	Pager pager
}

// renderList shows a page of what read returns.
func renderList[T any](req *request, name, title string, read func() (page.Page[T], error)) error {
	found, err := readList(req, read)
	if err != nil {
		return err
	}
	return req.render(name, title, list[T]{found.Data, req.pager(found.NextCursor)})
}

func (req *request) eventsPage() error {
	search := req.form.searched()
	if id, ok := ids.ParseEvent(strings.ToLower(search)); ok {
		return req.redirect(root + "/events/" + ids.Event(id))
	}
	filter := delivery.EventFilter{Event: search, Since: req.form.time("since"), Until: req.form.time("until")}
	return renderList(req, "events", "Events", func() (page.Page[delivery.Event], error) {
		return req.Delivery.Events(req.ctx, req.space, filter, req.page())
	})
}

type eventDetail struct {
	Event      delivery.Event
	Data       jsonView
	Deliveries []deliveryRow
}

func (req *request) eventPage() error {
	event, err := req.Delivery.Event(req.ctx, req.space, req.id())
	if err != nil {
		return err
	}
	detail := eventDetail{Event: event, Data: showJSON(string(event.Data), maxShown)}
	if req.caller.Can(access.WebhooksRead) {
		known, err := req.subscriptionRows(nil)
		if err != nil {
			return err
		}
		log, err := all(func(p page.Request) (page.Page[delivery.Delivery], error) {
			return req.Delivery.Deliveries(req.ctx, req.space, delivery.Filter{EventID: event.ID}, p)
		})
		if err != nil {
			return err
		}
		detail.Deliveries = deliveryRows(log, known)
	}
	return req.render("event", event.Event, detail)
}

func (req *request) downloadData() error {
	event, err := req.Delivery.Event(req.ctx, req.space, req.id())
	if err != nil {
		return err
	}
	return req.download(event.ID, event.Data)
}

func (req *request) eventTypesPage() error {
	return renderList(req, "event-types", "Event types", func() (page.Page[catalogue.EventType], error) {
		return req.Catalogue.List(req.ctx, req.page())
	})
}
