package lane

import (
	"time"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/subscriptions"
)

// Event data up to these sizes is kept with its item. Larger data is read by its attempt, within the
// node's budget for bodies. A receiver that is not proven gets the lower limit, because thousands may hang.
const inlineProven, inlineUnproven = 16 << 10, 4 << 10

func inlineLimit(c schedule.Class) int {
	if c == schedule.ProvenLane {
		return inlineProven
	}
	return inlineUnproven
}

// item is the payload of a schedule.Delivery: what to send. It is never changed, so that an event's
// first attempts can share one in all its lanes. An attempt works on a copy.
type item struct {
	// Event has a Format and a Tenant only in an attempt's copy.
	outgoing.Event
	attemptCount, tries     int
	traceParent, traceState string
	size                    int
	// envelope is the body in that format, or nil if the data is too large to be kept.
	envelope []byte
}

// keep copies the data into the item.
func (it *item) keep(data []byte) { it.envelope = it.Body(data) }

// bytes returns about how much memory the item takes.
func (it *item) bytes() int { return 256 + len(it.envelope) }

// delivery returns the item as the scheduler sees a new delivery at the time now.
func (it *item) delivery(seq int64, now time.Time) schedule.Delivery {
	const envelope = 128 // about what a format adds
	return schedule.Delivery{
		Seq: seq, New: true, Bytes: it.bytes(), Payload: it,
		Size: it.size + len(it.Name) + len(it.Account) + envelope, Age: now.Sub(ids.Time(it.ID)), Tries: it.tries,
	}
}

// data returns the event's data, or nil if it was not kept.
func (it *item) data() []byte {
	if it.envelope == nil {
		return nil
	}
	return outgoing.DataOf(it.envelope, it.size)
}

// body returns the body in the item's Format, or nil if the data was not kept.
func (it *item) body() []byte {
	if it.envelope == nil || it.Format == subscriptions.FormatEnvelope {
		return it.envelope
	}
	return it.Body(it.data())
}
