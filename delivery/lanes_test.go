package delivery

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/pgtest"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/subscriptions"
)

func TestMaxInFlightHoldsAcrossNodes(t *testing.T) {
	r := newRig(t)
	nodes := []*rig{r, r.peer()}
	release := make(chan struct{})
	receiver, sub := r.receiver(testkit.Hold(release), `"max_in_flight":7,"timeout_seconds":60`)
	for i := range 60 {
		nodes[i%2].publish("a", `1`)
	}
	for i := range 50 {
		receiver.Wait(t, 7+i)
		release <- struct{}{}
	}
	close(release)
	r.await(sub, Succeeded, 60)
	equal(t, "requests at once", receiver.Peak(), 7)
	equal(t, "requests", receiver.Count(), 60)
}

func TestOneSlowRequestHoldsUpNothing(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(testkit.Hang, `"timeout_seconds":60`)
	r.publish("a", `0`)
	receiver.Wait(t, 1)
	receiver.Answer(nil)
	r.publishMany(100)
	r.await(sub, Succeeded, 100)
	equal(t, "attempts of the slow one", r.await(sub, Pending, 1)[0].AttemptCount, 0)
}

func TestHangingReceiversLeaveSocketsAndWorkersForAHealthyOne(t *testing.T) {
	r := newRig(t, func(c *Config) { c.MaxSockets = 16 })
	hanging := testkit.NewReceiver(t, testkit.Hang)
	for range 10 {
		r.subscribe(hanging.URL, `"timeout_seconds":60,"events":["count"]`)
	}
	r.publishMany(200)
	const most = 10 + 16/4 // each lane's first, and one tenant's share of the half for unproven lanes
	hanging.Wait(t, most)

	_, sub := r.receiver(nil, `"events":["a"]`)
	for range 50 {
		r.publish("a", `1`)
	}
	r.await(sub, Succeeded, 50)
	equal(t, "requests to the hanging receivers", hanging.Count(), most)
}

func TestBusyLanesTakeTurnsWhenWorkersAreFew(t *testing.T) {
	r := newRig(t, func(c *Config) { c.MaxLanes = 1 })
	first, _ := r.receiver(nil, `"rate_limit_per_second":5`)
	second, _ := r.receiver(nil, `"rate_limit_per_second":5`)
	r.publishMany(1000)
	first.Wait(t, 1)
	second.Wait(t, 1)
}

func TestTheRateLimitPacesStartsAcrossNodes(t *testing.T) {
	r := newRig(t)
	nodes := []*rig{r, r.peer()}
	_, sub := r.receiver(nil, `"rate_limit_per_second":20`)
	start := time.Now()
	for i := range 21 {
		nodes[i%2].publish("a", `1`)
	}
	r.await(sub, Succeeded, 21)
	// However late any one starts, the n-th cannot start before n paces have passed.
	equal(t, "attempts ahead of the pace", r.count(`SELECT count(*) FROM (
		SELECT started_at, row_number() OVER (ORDER BY started_at) - 1 AS n FROM sealpost.attempts) a
		WHERE started_at < $1::timestamptz + (n * 50 - 3) * interval '1 millisecond'`, start), 0)
}

func TestAnOrderedSubscriptionWaitsForEachDeliveryToFinish(t *testing.T) {
	r := newRig(t)
	nodes := []*rig{r, r.peer()}
	var failedOnce atomic.Bool
	receiver, sub := r.receiver(func(w http.ResponseWriter, req *http.Request) {
		if body := string(must(io.ReadAll(req.Body))); body == "4" || body == "1" && !failedOnce.Swap(true) {
			w.WriteHeader(500)
		}
	}, `"ordered":true,"format":"raw","retry":{"max_attempts":2,"initial_seconds":1}`)
	for i := range 8 {
		nodes[i%2].publish("a", fmt.Sprint(i))
	}
	r.await(sub, Succeeded, 7)
	equal(t, "order", bodies(receiver.Requests()), "0 1 1 2 3 4 4 5 6 7")
	equal(t, "requests at once", receiver.Peak(), 1)
}

func TestPausedAndSuspendedDeliveriesWait(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(nil, "")
	for i, hold := range []struct{ stop, resume func() }{
		{func() { r.change(sub, `"status":"paused"`) }, func() { r.change(sub, `"status":"active"`) }},
		{func() { r.setTenantStatus("suspended") }, func() { r.setTenantStatus("active") }},
	} {
		hold.stop()
		r.publishMany(3)
		r.awaitRest()
		equal(t, "requests while held", receiver.Count(), 3*i)
		equal(t, "lanes with a timer", r.rows(`lanes WHERE wake_at IS NOT NULL`), 0)
		hold.resume()
		r.await(sub, Succeeded, 3*(i+1))
	}
}

func TestAChangeAppliesToTheWaitingAttemptAndSparesTheOneInFlight(t *testing.T) {
	r := newRig(t)
	api := r.peer(noWorker)
	release := make(chan struct{})
	old, sub := r.receiver(testkit.Hold(release), `"max_in_flight":1,"timeout_seconds":60`)
	moved := testkit.NewReceiver(t, nil)
	api.publishMany(2)
	old.Wait(t, 1)

	api.change(sub, `"url":"`+moved.URL+`","headers":{"X-Token":"new"}`)
	secret := must(api.subs.RotateSecret(r.ctx, r.space, sub.ID, subscriptions.Rotation{OverlapSeconds: patch.Set(0)}))
	close(release)

	got := moved.Wait(t, 1)[0]
	equal(t, "header", got.Header.Get("X-Token"), "new")
	equal(t, "signature", got.Header.Get("X-Ariftly-Signature"), must(signing.ParseSecret(secret)).SignBody(got.Body))
	r.await(sub, Succeeded, 2)
	equal(t, "requests to the old URL", old.Count(), 1)
}

func TestDeletingSkipsWhatWaitsAndStillLogsWhatIsInFlight(t *testing.T) {
	r := newRig(t)
	release := make(chan struct{})
	receiver, sub := r.receiver(testkit.Hold(release), `"max_in_flight":1,"timeout_seconds":60`)
	const events = 4500 // more than the request skips itself
	r.publishMany(events)
	receiver.Wait(t, 1)
	r.ok(r.subs.Delete(r.ctx, r.space, sub.ID))
	close(release)

	equal(t, "attempts", r.await(sub, Succeeded, 1)[0].AttemptCount, 1)
	skipped := r.await(sub, Skipped, events-1)
	equal(t, "requests", receiver.Count(), 1)
	equal(t, "its own log", len(must(r.SubscriptionDeliveries(r.ctx, r.space, sub.ID, Filter{}, page.Request{})).Data), page.DefaultLimit)
	_, err := r.Retry(r.ctx, r.space, skipped[0].ID)
	r.refused(err, fault.Conflict, "")
}

func TestStopWaitsForAttemptsAndLogsThem(t *testing.T) {
	r := newRig(t)
	release := make(chan struct{})
	receiver, sub := r.receiver(testkit.Hold(release), `"max_in_flight":2,"timeout_seconds":60`)
	r.publishMany(50)
	receiver.Wait(t, 2)
	var stopping sync.WaitGroup
	stopping.Go(r.stop)
	<-r.tasks.Done()
	close(release)
	stopping.Wait()
	equal(t, "logged", r.rows("attempts"), receiver.Count())
	equal(t, "leases", r.rows("lanes WHERE lease IS NOT NULL"), 0)

	r.peer().await(sub, Succeeded, 50)
	equal(t, "requests", receiver.Count(), 50)
}

func TestAnInterruptedAttemptIsNotSpent(t *testing.T) {
	t.Parallel()
	d := pgtest.DB(t)
	r := startNode(t, d, noWorker).tenant("acme")
	cfg := r.cfg
	cfg.Worker = true
	worker := must(New(cfg))
	r.ok(worker.Start(r.ctx))
	receiver, _ := r.receiver(testkit.Hang, `"retry":{"max_attempts":1},"timeout_seconds":60`)
	id := r.publish("a", `1`)
	receiver.Wait(t, 1)

	ended, cancel := context.WithCancel(r.ctx)
	cancel()
	r.ok(worker.Stop(ended))
	receiver.Answer(nil)
	equal(t, "log", attemptsOf(r.peer().awaitAttempts(id, 1)), "succeeded 1:204")
}

func TestAResultIsWrittenAgainAndNotSentAgainAfterTheDatabaseRestarts(t *testing.T) {
	t.Parallel()
	server := pgtest.Server(t)
	d := migrated(t, server.URL("postgres"))
	r := startNode(t, d).tenant("acme")
	release := make(chan struct{})
	receiver, sub := r.receiver(testkit.Hold(release), `"timeout_seconds":60`)
	r.publishMany(3)
	receiver.Wait(t, 3)

	r.ok(server.Crash())
	if _, err := r.Publish(r.ctx, r.space, Draft{Event: "a", Data: []byte(`1`)}); !db.Unavailable(err) {
		t.Errorf("a publish without a database gave %v", err)
	}
	close(release)
	testkit.Eventually(t, "the attempts to end", func() bool { return r.lanes.InFlight() == 0 })
	r.ok(server.Restart(r.ctx))
	d.Reset()

	r.await(sub, Succeeded, 3)
	r.publish("a", `1`)
	r.await(sub, Succeeded, 4)
	equal(t, "requests", receiver.Count(), 4)
}

func TestAHolderThatLostItsLeaseLogsNothing(t *testing.T) {
	r := newRig(t)
	release := make(chan struct{})
	receiver, _ := r.receiver(func(w http.ResponseWriter, _ *http.Request) {
		<-release
		w.WriteHeader(500)
	}, `"timeout_seconds":60`)
	id := r.publish("a", `1`)
	receiver.Wait(t, 1)
	receiver.Answer(nil)

	r.exec(`UPDATE sealpost.lanes SET lease = -1, holder = 1, wake_at = now() + interval '1 hour'`) // taken over
	close(release)
	testkit.Eventually(t, "the holder to end", func() bool { return r.lanes.Held() == 0 })
	equal(t, "attempts", r.rows("attempts"), 0)

	r.exec(`UPDATE sealpost.lanes SET wake_at = now()`) // and that node died
	equal(t, "log", attemptsOf(r.awaitAttempts(id, 1)), "succeeded 1:204")
}

func TestLostJobsAreReplaced(t *testing.T) {
	r := newRig(t, noWorker)
	receiver, sub := r.receiver(nil, `"status":"disabled"`)
	r.publish("replayed", `1`)
	r.change(sub, `"status":"active"`)
	must(r.Replay(r.ctx, r.space, sub.ID, Replay{Since: time.Unix(0, 0), Until: nextMillisecond(t)}))
	r.publish("lane", `2`)
	r.exec(`SELECT sealpost.publish('acme', 'outbox', '3')`)
	r.exec(`DELETE FROM sealpost.river_job; UPDATE sealpost.replays SET touched_at = now() - interval '1 minute'`)

	r.peer().await(sub, Succeeded, 3)
	equal(t, "requests", receiver.Count(), 3)
}

func TestLanesWorkWithoutNotifications(t *testing.T) {
	t.Parallel()
	d := must(db.Open(t.Context(), pgtest.MigratedURL(t), db.Options{Pooled: true, MaxConns: 4}))
	t.Cleanup(d.Close)
	r := startNode(t, d).tenant("acme")
	api := r.peer(noWorker)
	receiver, _ := r.receiver(nil, `"format":"raw"`)
	for i := range 3 {
		api.publish("a", fmt.Sprint(i))
		receiver.Wait(t, i+1)
	}
	equal(t, "bodies", bodies(receiver.Requests()), "0 1 2")
}

func TestConnectionsAreReused(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(nil, `"max_in_flight":20`)
	r.publishMany(1000)
	r.await(sub, Succeeded, 1000)
	if n := receiver.Connections(); n > 25 {
		t.Errorf("1,000 deliveries, 20 at a time, took %d connections", n)
	}
}

func TestAStoppedServiceLeavesNoGoroutine(t *testing.T) {
	d := pgtest.DB(t)
	receiver := testkit.NewReceiver(t, nil)
	before := goleak.IgnoreCurrent()
	r := startNode(t, d).tenant("acme")
	sub := r.subscribe(receiver.URL, "")
	r.publish("a", `"`+strings.Repeat("x", 100_000)+`"`)
	r.await(sub, Succeeded, 1)
	r.stop()
	goleak.VerifyNone(t, before)
}
