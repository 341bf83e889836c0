package delivery_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/subscriptions"
)

const slowRetries = `"format":"raw","retry":{"initial_seconds":3600}`

// publishKeyed publishes events such as "a1", whose data is that text and whose key is its letter. A
// capital letter makes it the account instead, and "-" gives neither.
func publishKeyed(r *rig.Rig, events string) (ids []string) {
	for event := range strings.FieldsSeq(events) {
		draft, key := delivery.Draft{Event: "a", Data: fmt.Appendf(nil, "%q", strings.ToLower(event))}, strings.ToLower(event[:1])
		if key != event[:1] {
			draft.Account = &key
		} else if key != "-" {
			draft.OrderingKey = &key
		}
		ids = append(ids, testkit.Must(r.Publish(r.Ctx, r.Space, draft)).ID)
	}
	return ids
}

// bodiesOf returns what the receiver got of one key.
func bodiesOf(receiver *testkit.Receiver, key string) (got string) {
	for _, req := range receiver.Requests() {
		if body := strings.Trim(string(req.Body), `"`); strings.HasPrefix(body, key) {
			got += body + " "
		}
	}
	return strings.TrimSpace(got)
}

// refusing answers 500 to the events in the list, until mended is set.
func refusing(events string, mended *atomic.Bool) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		if strings.Contains(events, strings.Trim(string(testkit.Must(io.ReadAll(req.Body))), `"`)) && !mended.Load() {
			w.WriteHeader(500)
		}
	}
}

func awaitWaiting(r *rig.Rig, sub subscriptions.Subscription, want string) {
	r.T.Helper()
	testkit.Eventually(r.T, "the subscription to wait for: "+want, func() bool {
		got := "nothing"
		if w := testkit.Must(r.Subs.Get(r.Ctx, r.Space, sub.ID)).Waiting; w != nil && w.Until != nil {
			got = w.Reason + " until"
		} else if w != nil {
			got = w.Reason
		}
		return got == want
	})
}

func TestAFailingEventHoldsUpOnlyItsKey(t *testing.T) {
	r := rig.New(t)
	var mended atomic.Bool
	receiver, sub := r.Receiver(refusing("a2 -1", &mended), `"ordered_by_key":true,`+slowRetries)
	ids := publishKeyed(r, "a1 a2 b1 A3 -1")
	publishKeyed(r.Peer(), "B2 -2 a4 b3")
	r.Exec(`SELECT sealpost.publish('acme', 'a', '"a5"', ordering_key => 'a'), sealpost.publish('acme', 'a', '"b4"', account => 'b')`)
	r.Await(sub, delivery.Succeeded, 6)
	awaitWaiting(r, sub, "order until")
	r.AwaitRest()
	testkit.Equal(t, "of a, of b", bodiesOf(receiver, "a")+", "+bodiesOf(receiver, "b"), "a1 a2, b1 b2 b3 b4")

	mended.Store(true)
	testkit.Must(r.Retry(r.Ctx, r.Space, r.Log(delivery.Filter{EventID: ids[1]})[0].ID))
	r.Await(sub, delivery.Succeeded, 10)
	testkit.Equal(t, "of a", bodiesOf(receiver, "a"), "a1 a2 a2 a3 a4 a5")
	awaitWaiting(r, sub, "nothing")
}

func TestAnOrderedBacklogGoesOnByKeyAndThenUnordered(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(refusing("a1 b1", new(atomic.Bool)), `"ordered":true,`+slowRetries)
	ids := publishKeyed(r, "a1 a2 b1 b2 c1 c2")
	awaitWaiting(r, sub, "order until")

	r.Change(sub, `"ordered":false,"ordered_by_key":true`)
	r.Await(sub, delivery.Succeeded, 2)
	r.AwaitAttempts(ids[2], 1)
	testkit.Equal(t, "requests by key", receiver.Count(), 4)
	r.OK(r.EraseEvent(r.Ctx, r.Space, ids[0]))
	r.Await(sub, delivery.Succeeded, 3)
	testkit.Equal(t, "of a, of b", bodiesOf(receiver, "a")+", "+bodiesOf(receiver, "b"), "a1 a2, b1")

	r.Change(sub, `"ordered_by_key":false`)
	r.Await(sub, delivery.Succeeded, 4)
}

func TestAKeyedBacklogOutlastsATrippedBreaker(t *testing.T) {
	r := rig.New(t)
	var mended atomic.Bool
	_, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.WriteHeader(500)
		}
	}, `"ordered_by_key":true,"retry":{"initial_seconds":1,"max_seconds":1}`)
	r.PublishMany(30)
	awaitWaiting(r, sub, "failing until")
	mended.Store(true)
	r.Await(sub, delivery.Succeeded, 30)
}

func TestASubscriptionSaysWhichLimitItsBacklogWaitsFor(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	_, full := r.Receiver(testkit.Hold(release), `"max_in_flight":2,"timeout_seconds":60`)
	_, paced := r.Receiver(nil, `"rate_limit_per_second":0.01`)
	_, held := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "600")
		w.WriteHeader(http.StatusTooManyRequests)
	}, "")
	r.PublishMany(3)
	awaitWaiting(r, full, "max_in_flight")
	awaitWaiting(r, paced, "rate_limit until")
	awaitWaiting(r, held, "retry_after until")
	close(release)
	awaitWaiting(r, full, "nothing")
	r.AwaitRest()
	awaitWaiting(r, paced, "rate_limit until")
}
