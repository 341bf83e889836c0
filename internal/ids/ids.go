// Package ids makes and reads Sealpost's identifiers: a prefix, then a time-ordered value in
// lowercase Crockford base 32, so that the text sorts as the value does.
package ids

import (
	"bytes"
	crand "crypto/rand"
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
)

const (
	alphabet = "0123456789abcdefghjkmnpqrstvwxyz"
	longLen  = 26
	shortLen = 13
)

// Long is a version 7 UUID, for things made at a high rate. pgx stores it as uuid.
type Long = [16]byte

var lastLong struct {
	sync.Mutex
	tick int64 // milliseconds, and then 12 bits of their fraction
}

// NewLong returns a Long above the last one that this process made, unless the clock was set back.
func NewLong() (id Long) {
	const second = 1000 << 12
	now := clock.Now()
	tick := now.UnixMilli()<<12 | int64(now.Nanosecond()%1e6>>8)
	lastLong.Lock()
	if behind := lastLong.tick - tick; behind >= 0 && behind < second {
		tick = lastLong.tick + 1
	}
	lastLong.tick = tick
	lastLong.Unlock()
	const version, variant = 7 << 12, 2 << 6
	binary.BigEndian.PutUint64(id[:8], uint64(tick>>12<<16|version|tick&0xfff))
	_, _ = crand.Read(id[8:]) // never fails
	id[8] = variant | id[8]>>2
	return id
}

// Time returns the millisecond in which id was made.
func Time(id Long) time.Time {
	return time.UnixMilli(int64(binary.BigEndian.Uint64(id[:8]) >> 16)).UTC()
}

// Floor returns the lowest Long whose Time is not before t, so that a time range is an index range.
func Floor(t time.Time) Long {
	ms := min(max(t.Add(time.Millisecond-1).UnixMilli(), 0), 1<<48-1)
	var id Long
	binary.BigEndian.PutUint64(id[:8], uint64(ms)<<16)
	return id
}

// Last sorts after every id.
var Last = Long(bytes.Repeat([]byte{0xff}, len(Long{})))

// Less reports whether a sorts before b.
func Less(a, b Long) bool { return bytes.Compare(a[:], b[:]) < 0 }

// Next returns the value that sorts just after id, or Last for Last.
func Next(id Long) Long {
	for i := len(id) - 1; i >= 0; i-- {
		if id[i]++; id[i] != 0 {
			return id
		}
	}
	return Last
}

// Format returns prefix followed by id.
func Format(prefix string, id Long) string {
	return string(appendLong(append(make([]byte, 0, 32), prefix...), id))
}

// Parse is the inverse of Format.
func Parse(prefix, text string) (id Long, ok bool) {
	text, ok = strings.CutPrefix(text, prefix)
	if !ok || len(text) != longLen || text[0] > '7' {
		return id, false
	}
	hi, lo, ok := decode(text)
	binary.BigEndian.PutUint64(id[:8], hi)
	binary.BigEndian.PutUint64(id[8:], lo)
	return id, ok
}

// Event returns an event's id.
func Event(id Long) string { return Format("evt_", id) }

// ParseEvent is the inverse of Event.
func ParseEvent(text string) (Long, bool) { return Parse("evt_", text) }

var lastSubscription struct {
	sync.Mutex
	id int64
}

// NewSubscription returns 43 bits of milliseconds and 20 random ones. It is half the size of a
// Long because every index on deliveries carries it.
func NewSubscription() int64 {
	lastSubscription.Lock()
	defer lastSubscription.Unlock()
	lastSubscription.id = max(lastSubscription.id+1, clock.Now().UnixMilli()<<20|rand.Int64N(1<<20))
	return lastSubscription.id
}

// Subscription returns a subscription's id.
func Subscription(id int64) string {
	return string(appendDigits([]byte("wh_"), 0, uint64(id), shortLen))
}

// ParseSubscription is the inverse of Subscription.
func ParseSubscription(text string) (int64, bool) {
	text, ok := strings.CutPrefix(text, "wh_")
	if !ok || len(text) != shortLen || text[0] > '7' {
		return 0, false
	}
	_, lo, ok := decode(text)
	return int64(lo), ok
}

// Delivery returns the id of an event's delivery to a subscription. It is made of the two, so one
// index finds a delivery by its id, by its event and by time.
func Delivery(event Long, subscription int64) string {
	text := appendLong(append(make([]byte, 0, 48), "dlv_"...), event)
	return string(appendDigits(text, 0, uint64(subscription), shortLen))
}

// ParseDelivery is the inverse of Delivery.
func ParseDelivery(text string) (event Long, subscription int64, ok bool) {
	cut := len(text) - shortLen
	if cut < 0 {
		return event, 0, false
	}
	event, eventOK := Parse("dlv_", text[:cut])
	subscription, ok = ParseSubscription("wh_" + text[cut:])
	return event, subscription, ok && eventOK
}

func appendLong(dst []byte, id Long) []byte {
	return appendDigits(dst, binary.BigEndian.Uint64(id[:8]), binary.BigEndian.Uint64(id[8:]), longLen)
}

// appendDigits appends the last n digits of the 128-bit number hi:lo.
func appendDigits(dst []byte, hi, lo uint64, n int) []byte {
	var digits [longLen]byte
	for i := n - 1; i >= 0; i-- {
		digits[i] = alphabet[lo&31]
		hi, lo = hi>>5, lo>>5|hi<<59
	}
	return append(dst, digits[:n]...)
}

func decode(text string) (hi, lo uint64, ok bool) {
	for i := range len(text) {
		digit := strings.IndexByte(alphabet, text[i])
		if digit < 0 {
			return 0, 0, false
		}
		hi, lo = hi<<5|lo>>59, lo<<5|uint64(digit)
	}
	return hi, lo, true
}
