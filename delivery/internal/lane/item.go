package lane

import (
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/outgoing"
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
// first attempts can share one in all its lanes.
type item struct {
	// Event has no Format.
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

// body returns the body in a subscription's format, or nil if the data was not kept.
func (it *item) body(format string) []byte {
	if it.envelope == nil || format != outgoing.Raw {
		return it.envelope
	}
	return outgoing.DataOf(it.envelope, it.size)
}
