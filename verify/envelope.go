package verify

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// Envelope is the body of a delivery or a member of a batch, with data of type T.
type Envelope[T any] struct {
	// Event is the event's name, such as "invoice.paid".
	Event string `json:"event"`
	// EventID is the same on every retry and replay.
	EventID   string    `json:"event_id"`
	CreatedAt time.Time `json:"created_at"`
	// Account is empty unless the publisher named one.
	Account string `json:"account,omitempty"`
	Data    T      `json:"data"`
}

const rawAdvice = "with the raw format, decode it directly"

// Parse decodes a body that has been verified; it checks no signature itself. With json.RawMessage
// for T, Data holds the publisher's own bytes, to be decoded once Event has said what they are.
// It refuses a batch, which [ParseBatch] reads. A subscription with the raw format sends no envelope:
// decode its bodies directly.
func Parse[T any](body []byte) (Envelope[T], error) {
	if isList(body) {
		return Envelope[T]{}, errors.New("verify: the body is not an envelope but a list; " +
			"read a batch with ParseBatch, which also takes one envelope, or " + rawAdvice)
	}
	return parse[T](body, "the body", "the event's data")
}

// ParseBatch is like [Parse], and returns the events of a batch in order. It also takes one envelope, so
// a receiver that uses it works with batching on or off. It returns all of the events or none, so use
// json.RawMessage for T if their data can be of several types.
//
// An event can come again in another batch: drop duplicates by each EventID.
func ParseBatch[T any](body []byte) ([]Envelope[T], error) {
	if !isList(body) {
		envelope, err := Parse[T](body)
		if err != nil {
			return nil, err
		}
		return []Envelope[T]{envelope}, nil
	}
	var members []json.RawMessage
	if err := json.Unmarshal(body, &members); err != nil {
		return nil, fmt.Errorf("verify: the body is not an envelope or a list of them (%w)", err)
	}
	if len(members) == 0 {
		return nil, errors.New("verify: the body is an empty list, which no batch is; " + rawAdvice)
	}
	envelopes := make([]Envelope[T], len(members))
	for i, member := range members {
		var err error
		name := fmt.Sprintf("member %d of the batch", i+1)
		if envelopes[i], err = parse[T](member, name, "the data of "+name); err != nil {
			return nil, err
		}
	}
	return envelopes, nil
}

func isList(body []byte) bool { return bytes.HasPrefix(bytes.TrimLeft(body, " \t\r\n"), []byte("[")) }

// parse takes what its errors call the text and its data.
func parse[T any](text []byte, name, dataName string) (Envelope[T], error) {
	var outer Envelope[json.RawMessage]
	if err := json.Unmarshal(text, &outer); err != nil {
		return Envelope[T]{}, fmt.Errorf("verify: %s is not an envelope (%w); %s", name, err, rawAdvice)
	}
	if outer.Event == "" || outer.EventID == "" || outer.CreatedAt.IsZero() || outer.Data == nil {
		return Envelope[T]{}, fmt.Errorf("verify: %s is not an envelope of event, event_id, created_at and data; %s", name, rawAdvice)
	}
	envelope := Envelope[T]{Event: outer.Event, EventID: outer.EventID, CreatedAt: outer.CreatedAt, Account: outer.Account}
	if err := json.Unmarshal(outer.Data, &envelope.Data); err != nil {
		return Envelope[T]{}, fmt.Errorf("verify: %s: %w", dataName, err)
	}
	return envelope, nil
}
