package console

import (
	"cmp"
	"net/url"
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

type eventList struct {
	list[delivery.Event]
	Search search
}

func (req *request) eventsPage() error {
	text := req.form.searched()
	if id, ok := ids.ParseEvent(strings.ToLower(text)); ok {
		return req.redirect(root + "/events/" + ids.Event(id))
	} else if id := strings.ToLower(text); sealpostID.MatchString(id) && !strings.HasPrefix(id, "evt_") && req.caller.Can(access.WebhooksRead) {
		return req.redirect(withQuery(root+"/deliveries", url.Values{"q": {id}}))
	}
	filter, s, err := req.eventFilter(text, func(alone delivery.EventFilter) (bool, error) {
		return anyIn(req.Delivery.Events(req.ctx, req.space, alone, page.Request{Limit: 1}))
	})
	if err != nil {
		return err
	}
	req.form.values.Set("q", cmp.Or(req.form.text("q"), filter.Event, filter.Tag, filter.IdempotencyKey, filter.Account))
	found, err := readList(req, func() (page.Page[delivery.Event], error) {
		return req.Delivery.Events(req.ctx, req.space, filter, req.page())
	})
	if err != nil {
		return err
	}
	if s.Slow {
		s.noteEnd(len(found.Data), found.NextCursor)
	}
	return req.render("events", "Events", eventList{list[delivery.Event]{found.Data, req.pager(found.NextCursor)}, s})
}

type eventDetail struct {
	Event      delivery.Event
	Data       jsonView
	Deliveries deliveryTable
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
		if detail.Deliveries, err = req.deliveryTable(log, known); err != nil {
			return err
		}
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
