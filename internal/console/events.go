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
func renderList[T any](v *visit, name, title string, read func() (page.Page[T], error)) error {
	found, err := readList(v, read)
	if err != nil {
		return err
	}
	return v.render(name, title, list[T]{found.Data, v.pager(found.NextCursor)})
}

func (v *visit) eventsPage() error {
	search := v.form.searched()
	if id, ok := ids.ParseEvent(strings.ToLower(search)); ok {
		return v.redirect(root + "/events/" + ids.Event(id))
	}
	filter := delivery.EventFilter{Event: search, Since: v.form.time("since"), Until: v.form.time("until")}
	return renderList(v, "events", "Events", func() (page.Page[delivery.Event], error) {
		return v.Delivery.Events(v.ctx, v.space, filter, v.page())
	})
}

type eventDetail struct {
	Event      delivery.Event
	Data       jsonView
	Deliveries []deliveryRow
}

func (v *visit) eventPage() error {
	event, err := v.Delivery.Event(v.ctx, v.space, v.id())
	if err != nil {
		return err
	}
	detail := eventDetail{Event: event, Data: showJSON(string(event.Data), maxShown)}
	if v.caller.Can(access.WebhooksRead) {
		known, err := v.subscriptionRows(nil)
		if err != nil {
			return err
		}
		log, err := all(func(p page.Request) (page.Page[delivery.Delivery], error) {
			return v.Delivery.Deliveries(v.ctx, v.space, delivery.Filter{EventID: event.ID}, p)
		})
		if err != nil {
			return err
		}
		detail.Deliveries = deliveryRows(log, known)
	}
	return v.render("event", event.Event, detail)
}

func (v *visit) downloadData() error {
	event, err := v.Delivery.Event(v.ctx, v.space, v.id())
	if err != nil {
		return err
	}
	return v.download(event.ID, event.Data)
}

func (v *visit) eventTypesPage() error {
	return renderList(v, "event-types", "Event types", func() (page.Page[catalogue.EventType], error) {
		return v.Catalogue.List(v.ctx, v.page())
	})
}
