package api

import (
	"encoding/json"
	"slices"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/page"
)

type eventQuery struct {
	Event string `query:"event" doc:"A name, or a pattern such as invoice.*"`
	searchQuery
	period
	paging
}

// eventPage is a page that keeps its events' data byte for byte.
type eventPage page.Page[delivery.Event]

func (p eventPage) AppendJSON(dst []byte) []byte {
	const eventOverhead = 256
	size := 0
	for _, event := range p.Data {
		size += eventOverhead + len(event.Data)
	}
	dst = append(slices.Grow(dst, size), `{"data":[`...)
	for i, event := range p.Data {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = event.AppendJSON(dst)
	}
	cursor, _ := json.Marshal(p.NextCursor) // cannot fail for a *string
	return append(append(append(dst, `],"next_cursor":`...), cursor...), '}')
}

// feedPage is an eventPage that always has a cursor.
type feedPage struct {
	Data       []delivery.Event `json:"data" nullable:"false" doc:"Empty once the reader has caught up."`
	NextCursor *string          `json:"next_cursor" nullable:"false"`
}

func (p feedPage) AppendJSON(dst []byte) []byte { return eventPage(p).AppendJSON(dst) }

func (h *Handler) eventRoutes() {
	svc := h.cfg.Delivery

	handle(h, "GET /v1/events", access.EventsRead, operation{
		id: "listEvents", summary: "List events", description: "A page of large events holds fewer than the limit. " + searchBudget,
	}, func(req *request, q eventQuery, _ none) (eventPage, error) {
		filter := delivery.EventFilter{
			Event: q.Event, Since: q.Since, Until: q.Until, Tag: q.Tag, Account: q.Account, IdempotencyKey: q.IdempotencyKey, Text: q.Text,
		}
		events, err := svc.Events(req.ctx, req.space, filter, q.page())
		return eventPage(events), err
	})

	handle(h, "GET /v1/events/feed", access.EventsRead, operation{
		id: "readEventFeed", summary: "Read events in commit order",
		description: "Starts from the oldest event kept, never skips one, and always sets next_cursor.",
	}, func(req *request, q paging, _ none) (feedPage, error) {
		events, err := svc.Feed(req.ctx, req.space, q.page())
		return feedPage(events), err
	})

	handle(h, "GET /v1/events/stream", access.EventsRead, operation{
		id: "streamEvents", summary: "Follow the feed as server-sent events", streams: []string{"text/event-stream"},
		description: "Each message's id is a feed cursor and its data an Event. The first message has only an id. " +
			"An event whose data holds a carriage return also has data_base64, with the exact bytes.",
		headers: map[string]string{lastEventHeader: "Resume after this message; it overrides cursor."},
	}, h.stream)

	handle(h, "GET /v1/events/{id}", access.EventsRead, operation{
		id: "getEvent", summary: "Get an event",
	}, func(req *request, _, _ none) (delivery.Event, error) {
		return svc.Event(req.ctx, req.space, req.id())
	})

	handle(h, "DELETE /v1/events/{id}", access.EventsWrite, operation{
		id: "deleteEvent", summary: "Erase an event, its deliveries and their responses",
	}, func(req *request, _, _ none) (none, error) {
		return none{}, svc.EraseEvent(req.ctx, req.space, req.id())
	})
}
