package verify

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// Envelope is the body of a delivery, with data of type T.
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

// Parse decodes a body that has been verified; it checks no signature itself. With json.RawMessage
// for T, Data holds the publisher's own bytes, to be decoded once Event has said what they are.
// A subscription with the raw format sends no envelope: decode its bodies directly.
func Parse[T any](body []byte) (Envelope[T], error) {
	const advice = "with the raw format, decode it directly"
	var outer Envelope[json.RawMessage]
	if err := json.Unmarshal(body, &outer); err != nil {
		return Envelope[T]{}, fmt.Errorf("verify: the body is not an envelope (%w); %s", err, advice)
	}
	if outer.Event == "" || outer.EventID == "" || outer.CreatedAt.IsZero() || outer.Data == nil {
		return Envelope[T]{}, errors.New("verify: the body is not an envelope of event, event_id, created_at and data; " + advice)
	}
	envelope := Envelope[T]{Event: outer.Event, EventID: outer.EventID, CreatedAt: outer.CreatedAt, Account: outer.Account}
	if err := json.Unmarshal(outer.Data, &envelope.Data); err != nil {
		return Envelope[T]{}, fmt.Errorf("verify: the event's data: %w", err)
	}
	return envelope, nil
}
