package delivery_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/subscriptions"
)

// replayAll replays from the beginning of time, and returns the count once it is done.
func replayAll(r *rig.Rig, sub subscriptions.Subscription, statuses ...string) int {
	r.T.Helper()
	id := testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: time.Unix(1, 0), Statuses: statuses})).ID
	var p delivery.ReplayProgress
	testkit.Eventually(r.T, "the replay to be done", func() bool {
		p = testkit.Must(r.ReplayProgress(r.Ctx, r.Space, id))
		return p.Status == "done"
	})
	return int(p.Requeued)
}

func TestOneReplaySendsAllThatAnOutageLeftBehind(t *testing.T) {
	r := rig.New(t)
	var mended atomic.Bool
	_, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.Header().Set("Retry-After", "3600")
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}, `"status":"disabled",`+slowRetries)
	r.PublishMany(1200)
	r.Change(sub, `"status":"active"`)
	r.PublishMany(1300)
	awaitWaiting(r, sub, "retry_after until")
	testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID))
	counts, oldest, err := r.Undelivered(r.Ctx, r.Space, sub.ID, time.Time{}, time.Time{}, 1250)
	r.OK(err)
	testkit.Equal(t, "undelivered", counts, delivery.Counts{Pending: 1250, Skipped: 1200})
	testkit.Equal(t, "the oldest", oldest, r.Await(sub, delivery.Skipped, 1200)[1199].CreatedAt)

	r.AwaitRest()
	mended.Store(true)
	testkit.Equal(t, "requeued", replayAll(r, sub, "pending", "failed", "skipped"), 2500)
	r.Await(sub, delivery.Succeeded, 2500)
	testkit.Equal(t, "requeued when nothing is left", replayAll(r, sub, "pending", "failed", "skipped"), 0)
}

func TestAReplayOfMissingEventsSendsEachMatchOnce(t *testing.T) {
	r := rig.New(t)
	r.PublishMany(1500)
	r.PublishJSON("other", `2`)
	for _, account := range []string{"eu", "us"} {
		testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "count", Data: []byte(`"no number"`), Account: &account}))
	}
	receiver, sub := r.Receiver(nil, `"events":["count"],"filter":"data >= 1497 || data == 2","format":"raw","ordered":true`)
	r.PublishJSON("count", `2000`)
	r.Await(sub, delivery.Succeeded, 1)
	testkit.Equal(t, "requeued", replayAll(r, sub, " Missing"), 4)
	r.Await(sub, delivery.Succeeded, 5)
	testkit.Equal(t, "bodies", rig.Bodies(receiver.Requests()), "2000 2 1497 1498 1499")
	testkit.Equal(t, "requeued the second time", replayAll(r, sub, "missing"), 0)

	eu := r.LimitedTo("eu")
	_, own := eu.Receiver(nil, `"accounts":["eu"]`)
	testkit.Equal(t, "requeued for one account", replayAll(eu, own, "missing"), 1)
	started := testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: time.Unix(1, 0)}))
	_, err := r.ReplayProgress(r.Ctx, eu.Space, started.ID)
	r.Refused(err, fault.NotFound, "")
}

func TestCancellingSkipsTheBacklogUpToATime(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	receiver, sub := r.Receiver(testkit.Hold(release), `"ordered_by_key":true,"max_in_flight":1,"timeout_seconds":60,"format":"raw"`)
	_, other := r.Receiver(nil, `"status":"paused"`)
	r.PublishMany(2500)
	receiver.Wait(t, 1)
	until := rig.NextMillisecond(t)
	r.PublishJSON("a", `"later"`)
	testkit.Must(r.Cancel(r.Ctx, r.Space, sub.ID, until))
	r.Await(sub, delivery.Skipped, 2500)
	close(release)
	r.Await(sub, delivery.Succeeded, 2)
	testkit.Equal(t, "bodies", rig.Bodies(receiver.Requests()), `0 "later"`)
	r.Await(other, delivery.Pending, 2501)

	r.Exec(`SELECT sealpost.publish('acme', 'a', '1')`)
	testkit.Must(r.Cancel(r.Ctx, r.Space, other.ID, time.Time{}))
	r.Await(other, delivery.Skipped, 2502)
}

func TestAnExampleIsMarkedAndNeverSentAgain(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(500) }, `"format":"raw"`)
	for name, example := range map[string]string{"order.paid": `{"id": 1}`, "bare": ""} {
		_, _, err := r.Config.Catalogue.Put(r.Ctx, name, catalogue.Definition{Example: []byte(example)})
		r.OK(err)
	}
	d := testkit.Must(r.SendExample(r.Ctx, r.Space, sub.ID, "Order.Paid"))
	got := receiver.Wait(t, 1)[0]
	testkit.Equal(t, "the request", got.Header.Get("X-Ariftly-Test")+" "+got.Header.Get("X-Ariftly-Event")+" "+string(got.Body), `true order.paid {"id": 1}`)
	testkit.Equal(t, "in the log", d.Attempts[0].RequestHeaders["X-Ariftly-Test"], "true")

	_, err := r.Retry(r.Ctx, r.Space, d.ID)
	r.Refused(err, fault.Conflict, "")
	testkit.Equal(t, "requeued", replayAll(r, sub, "failed", "missing"), 0)
	for _, name := range []string{"bare", "unknown", "*"} {
		_, err = r.SendExample(r.Ctx, r.Space, sub.ID, name)
		r.Refused(err, fault.InvalidRequest, "event")
	}
}

func TestTheLogHasEachRequestsHeadersWithoutItsSecrets(t *testing.T) {
	r := rig.New(t)
	receiver := testkit.NewReceiver(t, nil)
	sub := r.Subscribe(strings.Replace(receiver.URL, "//", "//user:password@", 1), `"headers":{"X-Token":"token","accept":"text/plain"}`)
	id := r.PublishJSON("Order Créé", `{"a":1}`)
	delivered := r.AwaitAttempts(id, 1)
	r.Change(sub, `"url":"`+receiver.URL+`","headers":null,"format":"raw"`)
	testkit.Must(r.Retry(r.Ctx, r.Space, delivered.ID))

	for i, masked := range []string{"Accept Authorization Webhook-Signature X-Ariftly-Signature X-Token", "Webhook-Signature X-Ariftly-Signature"} {
		logged, sent := r.AwaitAttempts(id, 2).Attempts[i].RequestHeaders, receiver.Requests()[i].Header.Clone()
		sent.Set("Host", strings.TrimPrefix(receiver.URL, "http://"))
		var differ []string
		for name, value := range logged {
			if name = http.CanonicalHeaderKey(name); sent.Get(name) != value {
				differ = append(differ, name)
				testkit.Equal(t, name+" is masked", strings.HasSuffix(value, subscriptions.Mask), true)
			}
			sent.Del(name)
		}
		slices.Sort(differ)
		testkit.Equal(t, "masked, and not logged", fmt.Sprint(differ, slices.Collect(maps.Keys(sent))), "["+masked+"] []")
	}
}

func TestCancellingAlsoStopsAReplay(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, sub := r.Receiver(nil, `"status":"disabled"`)
	r.PublishMany(3)
	until := rig.NextMillisecond(t)
	r.PublishMany(2)
	r.Change(sub, `"status":"paused"`)
	for _, end := range []time.Time{until, {}} {
		testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: time.Unix(1, 0), Until: end}))
	}
	testkit.Must(r.Cancel(r.Ctx, r.Space, sub.ID, until))
	r.Peer()
	testkit.Eventually(t, "the replays to end", func() bool { return r.Rows("replays") == 0 })
	testkit.Equal(t, "pending", r.Rows("queue"), 2)
}

func TestWhatALostAccountLeftIsNotCountedAsUndelivered(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, sub := r.Receiver(nil, `"status":"disabled","accounts":["eu","us"]`)
	for _, account := range []string{"eu", "us"} {
		testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`), Account: &account}))
	}
	r.Change(sub, `"accounts":["eu"]`)
	left, _, err := r.Undelivered(r.Ctx, r.Space, sub.ID, time.Time{}, time.Time{}, 10)
	testkit.Equal(t, "skipped", testkit.Must(left, err).Skipped, 1)
}
