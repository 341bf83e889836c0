package sdk

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// NewEvent is an event to publish.
type NewEvent struct {
	// Event is its name, such as invoice.paid.
	Event string
	// Data is one JSON value. Receivers get these bytes, less any white space around the value.
	Data    json.RawMessage
	Account string
	// IdempotencyKey makes a later call with the same key and content return this event. Without
	// one or an ID, a random key covers the retries of this call alone.
	IdempotencyKey string
	// ID is your own id for the event. Without an IdempotencyKey, a later call with the same ID and
	// content returns this event, and one with other content makes a new event. An id that Sealpost
	// made is ignored. Receivers see only Sealpost's id.
	ID string
	// OrderingKey names the events that a subscription with OrderedByKey gets one at a time, in publish
	// order. Without one, Account is the key. Receivers do not see it.
	OrderingKey string
	// Tags are up to 10 texts, such as order_1234, to find the event by and to choose its subscriptions.
	// Receivers do not see them.
	Tags []string
}

// Receipt says that an event is stored.
type Receipt struct {
	ID        string    `json:"id"`
	Event     string    `json:"event"`
	CreatedAt time.Time `json:"created_at"`
	// Repeated says that it was stored before, by another call or an earlier try, so nothing was sent again.
	Repeated bool `json:"repeated,omitempty"`
}

// Publish stores an event, once however often the request is retried.
func (c *Client) Publish(ctx context.Context, event NewEvent) (Receipt, error) {
	body, err := event.appendJSON(nil, "")
	if err != nil {
		return Receipt{}, err
	}
	receipt, err := fetch[Receipt](ctx, c, call{method: http.MethodPost, path: "/v1/events", body: body, repeatable: true})
	if err == nil && receipt.ID == "" {
		err = errNotSealpost
	}
	return receipt, err
}

func (r *Receipt) readHeader(header http.Header) {
	r.Repeated = header.Get("Idempotent-Replayed") == "true"
}

// PublishBatch stores all of the events, in order, or none, and returns their receipts in that
// order. A server takes up to 1,000 events and 8 MiB by default. An empty batch sends nothing.
func (c *Client) PublishBatch(ctx context.Context, events []NewEvent) ([]Receipt, error) {
	if len(events) == 0 {
		return nil, nil
	}
	body := []byte(`{"events":[`)
	for i, event := range events {
		if i > 0 {
			body = append(body, ',')
		}
		var err error
		if body, err = event.appendJSON(body, fmt.Sprintf("events[%d].", i)); err != nil {
			return nil, err
		}
	}
	reply, err := fetch[receipts](ctx, c, call{
		method: http.MethodPost, path: "/v1/events/batch", body: append(body, "]}"...), repeatable: true,
	})
	if err == nil && len(reply.Data) != len(events) {
		return nil, errNotSealpost
	}
	return reply.Data, err
}

type receipts struct{ Data []Receipt }

// readHeader reads ranges of indexes, as in "0-499,502".
func (r *receipts) readHeader(header http.Header) {
	for span := range strings.SplitSeq(header.Get("Idempotent-Replayed-Events"), ",") {
		from, to, _ := strings.Cut(span, "-")
		first, err := strconv.Atoi(from)
		last, _ := strconv.Atoi(to)
		for i := first; err == nil && i <= max(first, last) && i < len(r.Data); i++ {
			r.Data[i].Repeated = true
		}
	}
}

// appendJSON writes the event with an idempotency key. Place goes before the field that an error names.
func (e NewEvent) appendJSON(dst []byte, place string) ([]byte, error) {
	switch {
	case len(e.Data) == 0:
		return nil, invalid(place+"data", "is required; it can be any JSON value")
	case !json.Valid(e.Data):
		return nil, invalid(place+"data", "is not one JSON value: "+json.Unmarshal(e.Data, new(any)).Error())
	case !utf8.Valid(e.Data):
		return nil, invalid(place+"data", "is not valid UTF-8")
	// encoding/json would replace the bad bytes, and so could make two values one.
	case !utf8.ValidString(e.Event):
		return nil, invalid(place+"event", "is not valid UTF-8")
	case !utf8.ValidString(e.ID):
		return nil, invalid(place+"id", "is not valid UTF-8")
	case !utf8.ValidString(e.Account):
		return nil, invalid(place+"account", "is not valid UTF-8")
	case !utf8.ValidString(e.IdempotencyKey):
		return nil, invalid(place+"idempotency_key", "is not valid UTF-8")
	case !utf8.ValidString(e.OrderingKey):
		return nil, invalid(place+"ordering_key", "is not valid UTF-8")
	}
	for i, tag := range e.Tags {
		if !utf8.ValidString(tag) {
			return nil, invalid(fmt.Sprintf("%stags[%d]", place, i), "is not valid UTF-8")
		}
	}
	if strings.TrimSpace(e.IdempotencyKey) == "" {
		e.IdempotencyKey = e.defaultKey()
	}
	return appendWithData(dst, struct {
		ID             string   `json:"id,omitempty"`
		Event          string   `json:"event"`
		Account        string   `json:"account,omitempty"`
		IdempotencyKey string   `json:"idempotency_key"`
		OrderingKey    string   `json:"ordering_key,omitempty"`
		Tags           []string `json:"tags,omitempty"`
	}{e.ID, e.Event, e.Account, e.IdempotencyKey, e.OrderingKey, e.Tags}, e.Data)
}

var sealpostID = regexp.MustCompile(`^evt_[0-7][0-9a-hjkmnp-tv-z]{25}$`)

// defaultKey returns a random key, or the one that the server derives from the event's own id.
// Sending that key keeps retries safe on a node whose version ignores ids.
func (e NewEvent) defaultKey() string {
	id := strings.TrimSpace(e.ID)
	if id == "" || sealpostID.MatchString(id) {
		return rand.Text()
	}
	hash := sha256.New()
	fmt.Fprintf(hash, "%d:%s%s\x00%s\x00", len(id), id, e.Event, e.Account)
	hash.Write(bytes.TrimSpace(e.Data))
	if e.OrderingKey != "" {
		hash.Write([]byte("\x00" + e.OrderingKey))
	}
	for _, tag := range e.Tags {
		hash.Write([]byte("\x00\x00" + tag))
	}
	return fmt.Sprintf("id:%x", hash.Sum(nil))
}

// appendWithData adds "data" to an object by hand, because encoding/json would compact it.
func appendWithData(dst []byte, object any, data []byte) ([]byte, error) {
	head, err := marshal(object)
	if err != nil {
		return nil, err
	}
	dst = append(append(dst, head[:len(head)-1]...), `,"data":`...)
	return append(append(dst, data...), '}'), nil
}
