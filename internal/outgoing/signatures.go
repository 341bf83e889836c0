package outgoing

import (
	"crypto/ed25519"
	"slices"
	"strconv"
	"time"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/signing"
)

// The headers of Standard Webhooks whose values depend on the time.
const (
	TimestampHeader         = "webhook-timestamp"
	StandardSignatureHeader = "webhook-signature"
)

// Secret is a signing secret and the end of its life; a zero ExpiresAt means never.
type Secret struct {
	signing.Secret
	ExpiresAt time.Time
	// Key is the private half of the key pair that shares the secret's life, or nil.
	Key ed25519.PrivateKey
}

// Message names one attempt to deliver an event.
type Message struct {
	EventID, DeliveryID, Event string
	// Number counts the delivery's attempts from 1.
	Number int
	// TraceParent and TraceState are sent as traceparent and tracestate, unless they are empty or
	// the subscription sets that header. TraceState goes only with the TraceParent that it belongs to.
	TraceParent, TraceState string
	// Test marks an example from the catalogue.
	Test bool
	// Batch is the number of events in a batch, or 0. A batch has an EventID of its own, and the DeliveryID
	// and Number of its first member.
	Batch int
	// Edits is nil unless a transform has changed more than the body.
	Edits *Edits
	// composed says that the log cannot work the body's size out from the event.
	composed bool
}

// Message names the attempt with that number to deliver e to a subscription. Subscription is 0 for a
// request that does not belong to a logged delivery.
func (e Event) Message(subscription int64, number int) Message {
	return Message{EventID: ids.Event(e.ID), DeliveryID: ids.Delivery(e.ID, subscription), Event: e.Name, Number: number}
}

// BodySignatureHeader returns the name of the header that signs the body alone.
func (w *Writer) BodySignatureHeader() string { return w.brandPrefix + "Signature" }

// AppendSigned appends the header lines that name the message and sign its body at the time now.
func (w *Writer) AppendSigned(head []byte, m Message, body []byte, now time.Time) []byte {
	live := w.liveSecrets(now)
	head = append(append(head, w.brandPrefix...), "Signature: "...)
	head = append(live[0].AppendBody(head, body), "\r\n"...)
	head = AppendHeader(append(head, w.brandPrefix...), "Event", eventname.Header(m.Event))
	head = AppendHeader(append(head, w.brandPrefix...), "Delivery", m.DeliveryID)
	head = AppendHeader(append(head, w.brandPrefix...), "Attempt", strconv.Itoa(m.Number))

	head = AppendHeader(head, "webhook-id", m.EventID)
	head = AppendHeader(head, TimestampHeader, strconv.FormatInt(now.Unix(), 10))
	head = append(head, StandardSignatureHeader+":"...)
	start := len(head) + len(" ")
	for _, secret := range live {
		head = secret.AppendStandard(append(head, ' '), m.EventID, now, body)
	}
	if w.signatures == nil {
		return w.appendOptional(append(head, "\r\n"...), m)
	}
	if slices.Contains(w.signatures, Signature{Scheme: Ed25519}) {
		head = appendEd25519(head, live, m.EventID, now, body)
	}
	standard := string(head[start:])
	return w.appendOptional(w.appendFurther(append(head, "\r\n"...), live, m.EventID, now, body, standard), m)
}

// appendOptional appends the header lines that only some messages have.
func (w *Writer) appendOptional(head []byte, m Message) []byte {
	if m.Test && !w.own(w.brandPrefix+"Test") {
		head = AppendHeader(append(head, w.brandPrefix...), "Test", "true")
	}
	if m.Batch > 0 && !w.own(w.brandPrefix+"Batch") {
		head = AppendHeader(append(head, w.brandPrefix...), "Batch", strconv.Itoa(m.Batch))
	}
	if m.TraceParent != "" && !w.ownTraceParent {
		head = AppendHeader(head, "traceparent", m.TraceParent)
		if m.TraceState != "" && !w.ownTraceState {
			head = AppendHeader(head, "tracestate", m.TraceState)
		}
	}
	return head
}

// liveSecrets returns the secrets that have not expired at now, oldest first. It always includes the
// newest, so that nothing is ever sent unsigned.
func (w *Writer) liveSecrets(now time.Time) []Secret {
	newest := len(w.secrets) - 1
	if newest == 0 {
		return w.secrets
	}
	older := slices.DeleteFunc(slices.Clone(w.secrets[:newest]), func(s Secret) bool {
		return !s.ExpiresAt.IsZero() && !now.Before(s.ExpiresAt)
	})
	return append(older, w.secrets[newest])
}
