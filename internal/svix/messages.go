package svix

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/browse"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
)

type messageOut struct {
	ID        string          `json:"id"`
	EventID   *string         `json:"eventId"`
	EventType string          `json:"eventType"`
	Channels  []string        `json:"channels"`
	Tags      []string        `json:"tags"`
	Payload   json.RawMessage `json:"payload"`
	Timestamp time.Time       `json:"timestamp"`
}

// labels are an event's tags as a message has them.
type labels struct{ channels, tags []string }

var errNoMessage = fault.Missing("message")

// messageOf returns the message that an entry belongs to. The SDKs insist that a payload is an object, so other
// data is shown inside one.
func messageOf(e browse.Entry, l labels) messageOut {
	event, _ := ids.ParseEvent(e.EventID)
	m := messageOut{ID: e.EventID, EventType: e.Event, Channels: l.channels, Tags: l.tags, Timestamp: ids.Time(event)}
	if isUID(e.IdempotencyKey) {
		m.EventID = &e.IdempotencyKey
	}
	switch data := bytes.TrimSpace(e.Data); {
	case len(data) == 0:
		m.Payload = json.RawMessage(`{}`)
	case data[0] == '{':
		m.Payload = data
	default:
		m.Payload = slices.Concat([]byte(`{"data":`), data, []byte(`}`))
	}
	return m
}

// impliedLabels takes an event's tags for channels, as far as Svix would allow them as such.
func impliedLabels(tags []string) (l labels) {
	const mostChannels = 5
	for _, tag := range tags {
		if isUID(tag) && len(l.channels) < mostChannels {
			l.channels = append(l.channels, tag)
		} else {
			l.tags = append(l.tags, tag)
		}
	}
	return l
}

// saveLabels notes which of an event's tags are which, unless that is implied.
func (c *call) saveLabels(id string, tags []string, l labels) error {
	if implied := impliedLabels(tags); slices.Equal(implied.channels, l.channels) && slices.Equal(implied.tags, l.tags) {
		return nil
	}
	event, _ := ids.ParseEvent(id)
	place := func(tag string) int { return slices.Index(tags, tag) }
	_, err := c.DB.Exec(c.Context, `INSERT INTO sealpost.svix_messages (event_id, channels, tags) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
		event, convert(l.channels, place), convert(l.tags, place))
	return err
}

// messagesOf returns the message of each entry.
func (c *call) messagesOf(entries ...browse.Entry) ([]messageOut, error) {
	tagsOf, noted := map[ids.Long][]string{}, map[string]labels{}
	for _, e := range entries {
		if event, _ := ids.ParseEvent(e.EventID); len(e.Tags) > 0 {
			tagsOf[event] = e.Tags
		}
	}
	var err error
	if len(tagsOf) > 0 {
		rows, _ := c.DB.Query(c.Context, `SELECT event_id, channels, tags FROM sealpost.svix_messages WHERE event_id = ANY ($1)`,
			slices.Collect(maps.Keys(tagsOf)))
		var event ids.Long
		var channels, tags []int
		_, err = pgx.ForEachRow(rows, []any{&event, &channels, &tags}, func() error {
			noted[ids.Event(event)] = labels{pick(tagsOf[event], channels), pick(tagsOf[event], tags)}
			return nil
		})
	}
	return convert(entries, func(e browse.Entry) messageOut {
		l, found := noted[e.EventID]
		if !found {
			l = impliedLabels(e.Tags)
		}
		return messageOf(e, l)
	}), err
}

// pick returns nil for no places.
func pick(list []string, places []int) (picked []string) {
	for _, place := range places {
		picked = append(picked, list[place])
	}
	return picked
}

// entry returns the first entry of a selection that names one message.
func (c *call) entry(s browse.Selection) (browse.Entry, error) {
	found, err := c.Delivery.Browse(c.Context, c.space, s, page.Request{Limit: 1})
	if err != nil {
		return browse.Entry{}, err
	} else if len(found.Data) == 0 {
		return browse.Entry{}, errNoMessage
	}
	return found.Data[0], nil
}

func (c *call) oneMessage(s browse.Selection) (messageOut, error) {
	e, err := c.entry(s)
	if err != nil {
		return messageOut{}, err
	}
	messages, err := c.messagesOf(e)
	return messages[0], err
}

// messageInPath finds a message by its id, or else by its eventId.
func (c *call) messageInPath(withData bool) (e browse.Entry, err error) {
	name := c.Param("msg")
	err = errNoMessage
	if _, isID := ids.ParseEvent(name); isID {
		byID := browse.Selection{EventID: name, WithData: withData}
		if e, err = c.entry(byID); fault.Is(err, fault.NotFound) {
			// Event waits for one that was published in SQL a moment ago.
			if _, err = c.Delivery.Event(c.Context, c.space, name); err == nil {
				e, err = c.entry(byID)
			}
		}
	}
	switch {
	case !fault.Is(err, fault.NotFound):
		return e, err
	case !isUID(name) || len(name) > maxEventID:
		return e, errNoMessage
	}
	return c.entry(browse.Selection{IdempotencyKey: name, WithData: withData})
}

// maxEventID is the length of the longest idempotency key.
const maxEventID = 255

// selection reads the filters that the lists of messages and attempts share.
func (q *query) selection(p paging) browse.Selection {
	s := browse.Selection{Events: q.list("event_types"), Since: q.time("after"), Until: q.time("before"), OldestFirst: p.ascending}
	if !s.Since.IsZero() {
		s.Since = s.Since.Add(time.Microsecond) // after is exclusive, and no time here is finer than this
	}
	for _, name := range []string{"channel", "tag"} {
		if text := q.text(name); text != "" {
			s.Tags = append(s.Tags, text)
		}
	}
	return s
}

// listEntries returns a page of entries, which show turns into what the list holds.
func listEntries[T any](c *call, q *query, p paging, s browse.Selection, show func(...browse.Entry) ([]T, error)) (any, error) {
	if q.err != nil {
		return nil, q.err
	}
	found, err := c.Delivery.Browse(c.Context, c.space, s, p.Request)
	if err != nil {
		return nil, err
	}
	shown, err := show(found.Data...)
	return listOf(p, found, func(e browse.Entry) string { return e.ID }, shown), err
}

func listMessages(c *call) (any, error) {
	q := c.query()
	p := q.paging(false)
	s := q.selection(p)
	s.WithData = q.boolean("with_content", true)
	return listEntries(c, q, p, s, c.messagesOf)
}

func getMessage(c *call) (any, error) {
	q := c.query()
	e, err := c.messageInPath(q.boolean("with_content", true))
	if err := cmp.Or(q.err, err); err != nil {
		return nil, err
	}
	messages, err := c.messagesOf(e)
	return messages[0], err
}

func expungeMessage(c *call) (any, error) {
	e, err := c.messageInPath(false)
	if err != nil {
		return nil, err
	}
	return nil, c.Delivery.EraseEvent(c.Context, c.space, e.EventID)
}
