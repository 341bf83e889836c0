package ids

import (
	"bytes"
	"testing"
	"time"
)

func TestIDsSortInTheOrderTheyWereMade(t *testing.T) {
	var last [3]string
	for range 10_000 {
		event, subscription := NewLong(), NewSubscription()
		next := [3]string{Event(event), Subscription(subscription), Delivery(event, subscription)}
		for i := range next {
			if next[i] <= last[i] {
				t.Fatalf("%s came after %s", next[i], last[i])
			}
		}
		if e, s, ok := ParseDelivery(next[2]); !ok || e != event || s != subscription {
			t.Fatalf("%s does not read back", next[2])
		}
		last = next
	}
}

func TestFloorBoundsIDsByTheirTime(t *testing.T) {
	id := NewLong()
	at, after := Floor(Time(id)), Floor(Time(id).Add(time.Nanosecond))
	if bytes.Compare(at[:], id[:]) > 0 || bytes.Compare(after[:], id[:]) <= 0 {
		t.Errorf("%x is not in [%x, %x)", id, at, after)
	}
	if before := Floor(time.Date(1, 2, 3, 0, 0, 0, 0, time.UTC)); before != (Long{}) {
		t.Errorf("a time before 1970 gave %x", before)
	}
}

// Ids are also the cursors of lists, and each has exactly one spelling.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{Event(NewLong()), Subscription(NewSubscription()), Delivery(NewLong(), 1), "wh_zzzzzzzzzzzzz", "dlv_"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if id, ok := ParseEvent(text); ok && Event(id) != text {
			t.Errorf("%q was read as %s", text, Event(id))
		}
		if id, ok := ParseSubscription(text); ok && (id < 0 || Subscription(id) != text) {
			t.Errorf("%q was read as %d", text, id)
		}
		if event, subscription, ok := ParseDelivery(text); ok && Delivery(event, subscription) != text {
			t.Errorf("%q was read as %s", text, Delivery(event, subscription))
		}
	})
}
