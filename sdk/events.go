package sdk

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"strings"
	"time"
)

// Event is a stored event.
type Event struct {
	ID    string `json:"id"`
	Event string `json:"event"`
	// Account is empty if the event has none.
	Account   string    `json:"account"`
	CreatedAt time.Time `json:"created_at"`
	// Data is the publisher's bytes.
	Data json.RawMessage `json:"data"`
	// Cursor is the position after this event. Only [Client.Stream] sets it.
	Cursor string `json:"-"`
	// OrderingKey is empty if the event was published without one.
	OrderingKey string   `json:"ordering_key"`
	Tags        []string `json:"tags"`
}

// MarshalJSON returns the event as the API shows it. Call it directly to keep Data byte for byte:
// json.Marshal compacts what it returns.
func (e Event) MarshalJSON() ([]byte, error) {
	head := struct {
		Receipt
		Account     *string  `json:"account"`
		OrderingKey *string  `json:"ordering_key"`
		Tags        []string `json:"tags"`
	}{Receipt: Receipt{ID: e.ID, Event: e.Event, CreatedAt: e.CreatedAt}, Tags: append([]string{}, e.Tags...)}
	if e.Account != "" {
		head.Account = &e.Account
	}
	if e.OrderingKey != "" {
		head.OrderingKey = &e.OrderingKey
	}
	if len(e.Data) == 0 {
		e.Data = []byte("null")
	}
	return appendWithData(nil, head, e.Data)
}

// EventFilter narrows a list of events. Zero fields do not.
type EventFilter struct {
	// Event is a name, or a pattern such as invoice.*
	Event string
	// Since is inclusive and Until is not.
	Since, Until time.Time
	// Tag, Account and IdempotencyKey are compared whole with what the event was published with.
	Tag, Account, IdempotencyKey string
	// Search is text that the event's data contains, in any letter case.
	Search string
}

// Events lists events.
func (c *Client) Events(f EventFilter) List[Event] {
	return list[Event](c, call{path: "/v1/events", query: query("event", f.Event, "since", moment(f.Since), "until", moment(f.Until),
		"tag", f.Tag, "account", f.Account, "idempotency_key", f.IdempotencyKey, "q", f.Search)})
}

// Event returns one event.
func (c *Client) Event(ctx context.Context, id string) (Event, error) {
	if id = strings.TrimSpace(id); id == "feed" || id == "stream" { // these paths are other routes
		return Event{}, &Error{Code: ErrNotFound, Message: "no such event"}
	}
	return fetch[Event](ctx, c, call{method: http.MethodGet, path: "/v1/events/{id}", id: id})
}

// DeleteEvent erases an event, its deliveries and their responses.
func (c *Client) DeleteEvent(ctx context.Context, id string) error {
	return c.remove(ctx, call{path: "/v1/events/{id}", id: id})
}

// Feed yields pages of events in commit order, from a cursor or, for "", from the oldest kept. It
// ends with an empty page once it has caught up, or with an error. Store each page's NextCursor
// with your own progress, and you see each event once.
func (c *Client) Feed(ctx context.Context, cursor string) iter.Seq2[Page[Event], error] {
	feed := list[Event](c, call{path: "/v1/events/feed"})
	return func(yield func(Page[Event], error) bool) {
		for at := cursor; ; {
			page, err := feed.Page(ctx, at, largestPage)
			if !yield(page, err) || len(page.Data) == 0 {
				return
			}
			at = page.NextCursor
		}
	}
}

// EventType is an entry of the catalogue. Schema and Example are JSON's null if it has none.
type EventType struct {
	Name        string          `json:"name"`
	Description string          `json:"description"`
	Schema      json.RawMessage `json:"schema"`
	Example     json.RawMessage `json:"example"`
	CreatedAt   time.Time       `json:"created_at,omitzero"`
	UpdatedAt   time.Time       `json:"updated_at,omitzero"`
	// DescriptiveSchema describes data and refuses none. Only Svix's API sets it, and it is nil otherwise.
	DescriptiveSchema json.RawMessage `json:"descriptive_schema,omitempty"`
}

// EventTypes lists the catalogue, by name.
func (c *Client) EventTypes() List[EventType] {
	return list[EventType](c, call{path: "/v1/event-types"})
}

// PutEventType adds a type to the catalogue, or replaces the one of that name whole. Its times and its
// DescriptiveSchema are ignored.
func (c *Client) PutEventType(ctx context.Context, t EventType) (EventType, error) {
	return fetch[EventType](ctx, c, call{method: http.MethodPut, path: "/v1/event-types/{name}", id: t.Name, body: t})
}

// DeleteEventType removes a type from the catalogue. Its events stay.
func (c *Client) DeleteEventType(ctx context.Context, name string) error {
	return c.remove(ctx, call{path: "/v1/event-types/{name}", id: name})
}
