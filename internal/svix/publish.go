package svix

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"mime"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/browse"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/tag"
)

type messageIn struct {
	EventType   string          `json:"eventType"`
	EventID     *string         `json:"eventId"`
	Payload     json.RawMessage `json:"payload"`
	Channels    []string        `json:"channels"`
	Tags        []string        `json:"tags"`
	DeliverAt   json.RawMessage `json:"deliverAt"`
	Application json.RawMessage `json:"application"`
	// TransformationsParams is how the SDKs send a payload that is already text.
	TransformationsParams map[string]json.RawMessage `json:"transformationsParams"`
}

// draft checks the message and returns it as an event. It tidies the message's channels and tags.
func (in *messageIn) draft() (d delivery.Draft, err error) {
	var channelsErr, tagsErr error
	in.Channels, channelsErr = tag.Clean("channels", in.Channels, tag.MaxPerEvent)
	in.Tags, tagsErr = tag.Clean("tags", in.Tags, tag.MaxPerEvent-len(in.Channels))
	d = delivery.Draft{Event: in.EventType, Tags: slices.Clone(in.Channels)}
	for _, label := range in.Tags {
		if !slices.Contains(d.Tags, label) {
			d.Tags = append(d.Tags, label)
		}
	}
	switch d.Data, err = in.body(); {
	case err != nil:
	case given(in.DeliverAt):
		err = unsupported("deliverAt", "it sends each message as soon as it can")
	case in.EventID != nil:
		d.IdempotencyKey, err = *in.EventID, checkUID("eventId", *in.EventID)
	}
	return d, cmp.Or(err, channelsErr, tagsErr)
}

// body returns the bytes that receivers are to get.
func (in *messageIn) body() (json.RawMessage, error) {
	var raw *string
	for name, value := range in.TransformationsParams {
		switch {
		case !given(value):
		case name == "rawPayload" && json.Unmarshal(value, &raw) == nil && input.Value([]byte(*raw)) == nil:
		case name == "rawPayload":
			return nil, unsupported("transformationsParams.rawPayload", "it sends only JSON")
		case name != "headers":
			return nil, unsupported("transformationsParams", "a script gets only the message itself")
		case !saysJSON(value):
			return nil, unsupported("transformationsParams.headers", "headers belong to an endpoint, not to a message")
		}
	}
	switch {
	case raw != nil:
		return json.RawMessage(*raw), nil
	case !bytes.HasPrefix(in.Payload, []byte("{")):
		return nil, fault.Invalid("payload", "must be a JSON object")
	}
	return in.Payload, nil
}

// saysJSON reports whether a message's headers ask for nothing but the Content-Type that it gets anyway.
func saysJSON(text json.RawMessage) bool {
	var headers map[string]string
	ok := json.Unmarshal(text, &headers) == nil
	for name, value := range headers {
		mediaType, _, _ := mime.ParseMediaType(value)
		ok = ok && strings.EqualFold(name, "Content-Type") && mediaType == "application/json"
	}
	return ok
}

func createMessage(c *call) (any, error) {
	q := c.query()
	withContent := q.boolean("with_content", true)
	var in messageIn
	if err := cmp.Or(q.err, c.read(&in)); err != nil {
		return nil, err
	}
	draft, err := in.draft()
	if err := cmp.Or(err, c.checkInPassing(in.Application)); err != nil {
		return nil, err
	}
	c.about = "" // only an id is remembered
	var id string
	var earlier bool
	if in.EventID == nil {
		id, earlier, err = c.publishByRequestKey(in, draft)
	} else {
		id, earlier, err = once(c, func() (string, error) { return c.publishByEventID(in, draft) })
	}
	if err != nil {
		return nil, err
	}
	if earlier { // as in Svix, a repeated idempotency key gets the first message, whatever the repeat says
		if first, err := c.oneMessage(browse.Selection{EventID: id, WithData: withContent}); !fault.Is(err, fault.NotFound) {
			return first, err
		}
	}
	event, _ := ids.ParseEvent(id)
	m := browse.Entry{EventID: id, Event: draft.Event, IdempotencyKey: draft.IdempotencyKey, At: ids.Time(event)}
	if withContent {
		m.Data = draft.Data
	}
	return messageOf(m, labels{in.Channels, in.Tags}), nil
}

// publishByRequestKey makes the request's idempotency key the event's, so that the publish alone settles a repeat.
// The colon keeps such a key apart from every eventId.
func (c *call) publishByRequestKey(in messageIn, draft delivery.Draft) (id string, earlier bool, err error) {
	if key := c.Request.Header.Get(idempotencyHeader); key != "" {
		draft.IdempotencyKey = fmt.Sprintf("request:%x", sha256.Sum256([]byte(c.Caller().Profile().KeyID+" "+key)))
	}
	id, earlier, err = c.publishOrFind(in, draft)
	if event, _ := ids.ParseEvent(id); err != nil || !earlier || ids.Time(c.id).Sub(ids.Time(event)) < keyLife {
		return id, earlier, err
	}
	// The event holds its key for as long as it is kept, but the caller may use the key again, for a new message.
	return once(c, func() (string, error) {
		draft.IdempotencyKey = ids.Format("request:", c.id)
		id, _, err := c.publishOrFind(in, draft)
		return id, err
	})
}

// publishOrFind returns the event that has the draft's idempotency key, and whether it was there before.
func (c *call) publishOrFind(in messageIn, draft delivery.Draft) (id string, earlier bool, err error) {
	receipt, err := c.Delivery.Publish(c.Context, c.space, draft)
	switch {
	case fault.Is(err, fault.Conflict):
		first, err := c.entry(browse.Selection{IdempotencyKey: draft.IdempotencyKey})
		return first.EventID, true, cmp.Or(err, c.DB.Confirm(c.Context))
	case err != nil:
		return "", false, err
	}
	return receipt.ID, receipt.Repeat, c.saveLabels(receipt.ID, draft.Tags, labels{in.Channels, in.Tags})
}

// publishByEventID refuses an eventId that is in use, unless an earlier try of this very request used it. Such
// an event has the same content, and is younger than the request's id.
func (c *call) publishByEventID(in messageIn, draft delivery.Draft) (id string, err error) {
	receipt, err := c.Delivery.Publish(c.Context, c.space, draft)
	event, _ := ids.ParseEvent(receipt.ID)
	switch {
	case fault.Is(err, fault.Conflict), receipt.Repeat && (!c.resumed || ids.Less(event, c.id)):
		return "", taken("eventId")
	case err != nil:
		return "", err
	}
	return receipt.ID, c.saveLabels(receipt.ID, draft.Tags, labels{in.Channels, in.Tags})
}
