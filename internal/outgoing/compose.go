package outgoing

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
)

const (
	// MaxBatchBytes bounds the body of a batch that has more than one event.
	MaxBatchBytes = 1 << 20
	// mixedEvents is in X-Ariftly-Event for a batch of events with different names.
	mixedEvents = "batch"
)

// Composer makes the bodies of a subscription that needs more than [Event.Around]: one with a chat
// format, a transform or batches. It is safe for concurrent use.
type Composer struct {
	// Transform is nil if there is none.
	Transform *Transform
	Batch     bool
}

// Part is one delivery in a request.
type Part struct {
	Event
	// Number is that of the delivery's attempt.
	Number int
	// Data is the event's. Compose lets go of it.
	Data []byte

	// Body is the part of the request's body that is this delivery's. It is nil if the transform has
	// cancelled the delivery, or has failed with Fault.
	Body  []byte
	Fault string
}

// Request is what Compose has made.
type Request struct {
	// Parts are the first of those that were given. The others must go in a later request: they did not
	// fit, or the transform sends them elsewhere.
	Parts []Part
	// Body is nil if no part has one.
	Body    []byte
	Message Message
}

// Compose formats each part, transforms it, and joins the results. An error is a passing fault of the
// sandbox.
func (c *Composer) Compose(ctx context.Context, subscription int64, parts []Part) (r Request, err error) {
	var edits []*Edits
	if c.Transform == nil {
		for i := range parts {
			parts[i].Body = parts[i].Event.Body(parts[i].Data)
		}
		edits = make([]*Edits, len(parts))
	} else if edits, err = c.Transform.apply(ctx, parts); err != nil {
		return Request{}, err
	}
	var sent []*Part
	var first *Edits
	size := len("[")
	for i := range edits {
		if part := &parts[i]; part.Body != nil {
			if sent == nil {
				first = edits[i]
			} else if size+len(part.Body)+len("]") > MaxBatchBytes || !first.equal(edits[i]) {
				break
			}
			sent, size = append(sent, part), size+len(part.Body)+len(",")
		}
		parts[i].Data, r.Parts = nil, parts[:i+1]
	}
	clear(parts[len(r.Parts):])
	if sent == nil {
		return r, nil
	}
	r.Body, r.Message = sent[0].Body, sent[0].Message(subscription, sent[0].Number)
	if r.Message.Edits, r.Message.composed = first, true; c.Batch {
		r.join(sent, size)
	}
	return r, nil
}

// join makes the request a batch of those parts, whose bodies then point into the request's.
func (r *Request) join(sent []*Part, size int) {
	r.Body = make([]byte, 0, size)
	members := sha256.New()
	for _, part := range sent {
		r.Body = append(append(r.Body, ','), part.Body...)
		part.Body = r.Body[len(r.Body)-len(part.Body):]
		members.Write(part.ID[:])
	}
	r.Body = append(r.Body, ']')
	r.Body[0] = '['
	r.Message.EventID, r.Message.Batch = "batch_"+hex.EncodeToString(members.Sum(nil)[:16]), len(sent)
	if slices.ContainsFunc(sent, func(part *Part) bool { return part.Name != r.Message.Event }) {
		r.Message.Event = mixedEvents
	}
}
