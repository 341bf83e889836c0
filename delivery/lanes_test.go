package delivery_test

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

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/subscriptions"
)

func TestMaxInFlightHoldsAcrossNodes(t *testing.T) {
	r := rig.New(t)
	nodes := []*rig.Rig{r, r.Peer()}
	release := make(chan struct{})
	receiver, sub := r.Receiver(testkit.Hold(release), `"max_in_flight":7,"timeout_seconds":60`)
	for i := range 60 {
		nodes[i%2].PublishJSON("a", `1`)
	}
	for i := range 50 {
		receiver.Wait(t, 7+i)
		release <- struct{}{}
	}
	close(release)
	r.Await(sub, delivery.Succeeded, 60)
	testkit.Equal(t, "requests at once", receiver.Peak(), 7)
	testkit.Equal(t, "requests", receiver.Count(), 60)
}

func TestOneSlowRequestHoldsUpNothing(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(testkit.Hang, `"timeout_seconds":60`)
	r.PublishJSON("a", `0`)
	receiver.Wait(t, 1)
	receiver.Answer(nil)
	r.PublishMany(100)
	r.Await(sub, delivery.Succeeded, 100)
	testkit.Equal(t, "attempts of the slow one", r.Await(sub, delivery.Pending, 1)[0].AttemptCount, 0)
}

func TestALockedDeliveryKeepsNoOtherOutOfTheLog(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	receiver, locked := r.Receiver(testkit.Hold(release), `"events":["locked"]`)
	_, other := r.Receiver(nil, `"events":["other"],"ordered":true`)
	r.PublishJSON("locked", `0`)
	receiver.Wait(t, 1)
	tx := testkit.Must(r.App().Begin(r.Ctx))
	testkit.Must(tx.Exec(r.Ctx, `SELECT FROM sealpost.queue FOR UPDATE`))
	close(release)
	testkit.Eventually(t, "the result to wait", func() bool {
		return r.Count(`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`) > 0
	})
	r.PublishJSON("other", `1`)
	r.PublishJSON("other", `2`)
	r.Await(other, delivery.Succeeded, 2)
	r.OK(tx.Rollback(r.Ctx))
	r.Await(locked, delivery.Succeeded, 1)
	testkit.Equal(t, "requests", receiver.Count(), 1)
}

func TestHangingReceiversLeaveSocketsAndWorkersForAHealthyOne(t *testing.T) {
	r := rig.New(t, func(c *delivery.Config) { c.MaxSockets = 16 })
	hanging := testkit.NewReceiver(t, testkit.Hang)
	for range 10 {
		r.Subscribe(hanging.URL, `"timeout_seconds":60,"events":["count"]`)
	}
	r.PublishMany(200)
	const most = 10 + 16/4 // each lane's first, and one tenant's share of the half for unproven lanes
	hanging.Wait(t, most)

	_, sub := r.Receiver(nil, `"events":["a"]`)
	for range 50 {
		r.PublishJSON("a", `1`)
	}
	r.Await(sub, delivery.Succeeded, 50)
	testkit.Equal(t, "requests to the hanging receivers", hanging.Count(), most)
}

func TestBusyLanesKeepNoWorker(t *testing.T) {
	r := rig.New(t, func(c *delivery.Config) { c.MaxLanes = 1 })
	first, _ := r.Receiver(nil, `"rate_limit_per_second":5`)
	second, _ := r.Receiver(nil, `"rate_limit_per_second":5`)
	r.Peer(rig.NoWorker).PublishMany(1000)
	first.Wait(t, 1)
	second.Wait(t, 1)
	testkit.Eventually(t, "their jobs to end", func() bool { return r.Rows(`river_job WHERE state <> 'completed'`) == 0 })
}

func TestWhenSocketsRunOutHangingReceiversGiveWayAtNoCostToThem(t *testing.T) {
	r := rig.New(t, func(c *delivery.Config) { c.OpenFiles = 16 }) // 10 for attempts
	hanging := testkit.NewReceiver(t, testkit.Hang)
	for range 30 {
		r.Subscribe(hanging.URL, `"timeout_seconds":60,"events":["count"],"retry":{"max_attempts":1}`)
	}
	r.PublishMany(1)
	hanging.Wait(t, 10)
	_, sub := r.Receiver(nil, `"events":["a"]`)
	r.PublishJSON("a", `1`)
	r.Await(sub, delivery.Succeeded, 1)
	testkit.Equal(t, "attempts", r.Rows("attempts"), 1)
	testkit.Equal(t, "pending", r.Rows("queue"), 30)
	hanging.Answer(nil)
}

func TestAPublishTakesItsLaneAndSendsFromMemory(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"format":"raw"`)
	r.Exec(`
		CREATE FUNCTION public.spoil() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.data := 'stored'; RETURN NEW; END $$;
		CREATE TRIGGER spoil BEFORE INSERT ON sealpost.events FOR EACH ROW EXECUTE FUNCTION public.spoil()`)
	r.PublishJSON("a", `1`)
	r.Await(sub, delivery.Succeeded, 1)
	r.PublishJSON("a", `2`)
	testkit.Equal(t, "bodies", rig.Bodies(receiver.Wait(t, 2)), "1 2")
	testkit.Equal(t, "jobs", r.Rows("river_job"), 0)
}

func TestANodeThatWasTakenForDeadGoesOnUnderANewNumber(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(testkit.Hang, `"timeout_seconds":60,"retry":{"max_attempts":1}`)
	r.PublishJSON("a", `1`)
	receiver.Wait(t, 1)
	receiver.Answer(nil)
	r.Exec(`DELETE FROM sealpost.nodes; UPDATE sealpost.lanes SET wake_at = now()`)
	r.Await(sub, delivery.Succeeded, 1)
	r.Peer(rig.NoWorker).PublishJSON("a", `2`)
	r.Await(sub, delivery.Succeeded, 2)
	testkit.Equal(t, "nodes, attempts", fmt.Sprint(r.Rows("nodes"), r.Rows("attempts")), "1 2")
}

func TestTheRateLimitPacesStartsAcrossNodes(t *testing.T) {
	r := rig.New(t)
	nodes := []*rig.Rig{r, r.Peer()}
	_, sub := r.Receiver(nil, `"rate_limit_per_second":20`)
	start := time.Now()
	for i := range 21 {
		nodes[i%2].PublishJSON("a", `1`)
	}
	r.Await(sub, delivery.Succeeded, 21)
	// However late any one starts, the n-th cannot start before n paces have passed.
	testkit.Equal(t, "attempts ahead of the pace", r.Count(`SELECT count(*) FROM (
		SELECT started_at, row_number() OVER (ORDER BY started_at) - 1 AS n FROM sealpost.attempts) a
		WHERE started_at < $1::timestamptz + (n * 50 - 3) * interval '1 millisecond'`, start), 0)
}

func TestAnOrderedSubscriptionWaitsForEachDeliveryToFinish(t *testing.T) {
	r := rig.New(t)
	nodes := []*rig.Rig{r, r.Peer()}
	var failedOnce atomic.Bool
	receiver, sub := r.Receiver(func(w http.ResponseWriter, req *http.Request) {
		if body := string(testkit.Must(io.ReadAll(req.Body))); body == "4" || body == "1" && !failedOnce.Swap(true) {
			w.WriteHeader(500)
		}
	}, `"ordered":true,"format":"raw","retry":{"max_attempts":2,"initial_seconds":1}`)
	for i := range 8 {
		nodes[i%2].PublishJSON("a", fmt.Sprint(i))
	}
	r.Await(sub, delivery.Succeeded, 7)
	testkit.Equal(t, "order", rig.Bodies(receiver.Requests()), "0 1 1 2 3 4 4 5 6 7")
	testkit.Equal(t, "requests at once", receiver.Peak(), 1)
}

func TestPausedAndSuspendedDeliveriesWait(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, "")
	for i, hold := range []struct{ stop, resume func() }{
		{func() { r.Change(sub, `"status":"paused"`) }, func() { r.Change(sub, `"status":"active"`) }},
		{func() { r.SetTenantStatus("suspended") }, func() { r.SetTenantStatus("active") }},
	} {
		hold.stop()
		r.PublishMany(3)
		r.AwaitRest()
		testkit.Equal(t, "requests while held", receiver.Count(), 3*i)
		testkit.Equal(t, "lanes with a timer", r.Rows(`lanes WHERE wake_at IS NOT NULL`), 0)
		hold.resume()
		r.Await(sub, delivery.Succeeded, 3*(i+1))
	}
}

func TestAChangeAppliesToTheWaitingAttemptAndSparesTheOneInFlight(t *testing.T) {
	r := rig.New(t)
	api := r.Peer(rig.NoWorker)
	release := make(chan struct{})
	old, sub := r.Receiver(testkit.Hold(release), `"max_in_flight":1,"timeout_seconds":60`)
	moved := testkit.NewReceiver(t, nil)
	api.PublishMany(2)
	old.Wait(t, 1)

	api.Change(sub, `"url":"`+moved.URL+`","headers":{"X-Token":"new"}`)
	secret := testkit.Must(api.Subs.RotateSecret(r.Ctx, r.Space, sub.ID, subscriptions.Rotation{OverlapSeconds: patch.Set(0)}))
	close(release)

	got := moved.Wait(t, 1)[0]
	testkit.Equal(t, "header", got.Header.Get("X-Token"), "new")
	testkit.Equal(t, "signature", got.Header.Get("X-Ariftly-Signature"), testkit.Must(signing.ParseSecret(secret)).SignBody(got.Body))
	r.Await(sub, delivery.Succeeded, 2)
	testkit.Equal(t, "requests to the old URL", old.Count(), 1)
}

func TestDeletingSkipsWhatWaitsAndStillLogsWhatIsInFlight(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	receiver, sub := r.Receiver(testkit.Hold(release), `"max_in_flight":1,"timeout_seconds":60`)
	const events = 4500 // more than the request skips itself
	r.PublishMany(events)
	receiver.Wait(t, 1)
	r.OK(r.Subs.Delete(r.Ctx, r.Space, sub.ID))
	close(release)

	testkit.Equal(t, "attempts", r.Await(sub, delivery.Succeeded, 1)[0].AttemptCount, 1)
	skipped := r.Await(sub, delivery.Skipped, events-1)
	testkit.Equal(t, "requests", receiver.Count(), 1)
	testkit.Equal(t, "its own log", len(testkit.Must(r.SubscriptionDeliveries(r.Ctx, r.Space, sub.ID, delivery.Filter{}, page.Request{})).Data), page.DefaultLimit)
	_, err := r.Retry(r.Ctx, r.Space, skipped[0].ID)
	r.Refused(err, fault.Conflict, "")
}

func TestStopWaitsForAttemptsAndLogsThem(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	receiver, sub := r.Receiver(testkit.Hold(release), `"max_in_flight":2,"timeout_seconds":60`)
	r.PublishMany(50)
	receiver.Wait(t, 2)
	var stopping sync.WaitGroup
	stopping.Go(r.StopNode)
	<-r.Stopping()
	close(release)
	stopping.Wait()
	testkit.Equal(t, "logged", r.Rows("attempts"), receiver.Count())
	testkit.Equal(t, "leases", r.Rows("lanes WHERE lease IS NOT NULL"), 0)

	r.Peer().Await(sub, delivery.Succeeded, 50)
	testkit.Equal(t, "requests", receiver.Count(), 50)
}

func TestAnInterruptedAttemptIsNotSpent(t *testing.T) {
	t.Parallel()
	d := pgtest.DB(t)
	r := rig.Start(t, d, rig.NoWorker).Tenant("acme")
	cfg := r.Config
	cfg.Worker = true
	worker := testkit.Must(delivery.New(cfg))
	r.OK(worker.Start(r.Ctx))
	receiver, _ := r.Receiver(testkit.Hang, `"retry":{"max_attempts":1},"timeout_seconds":60`)
	id := r.PublishJSON("a", `1`)
	receiver.Wait(t, 1)

	ended, cancel := context.WithCancel(r.Ctx)
	cancel()
	r.OK(worker.Stop(ended))
	receiver.Answer(nil)
	testkit.Equal(t, "log", attemptsOf(r.Peer().AwaitAttempts(id, 1)), "succeeded 1:204")
}

func TestAResultIsWrittenAgainAndNotSentAgainAfterTheDatabaseRestarts(t *testing.T) {
	t.Parallel()
	server := pgtest.Server(t)
	d := rig.Migrated(t, server.URL("postgres"))
	r := rig.Start(t, d).Tenant("acme")
	release := make(chan struct{})
	receiver, sub := r.Receiver(testkit.Hold(release), `"timeout_seconds":60`)
	r.PublishMany(3)
	receiver.Wait(t, 3)

	r.OK(server.Crash())
	if _, err := r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`)}); !db.Unavailable(err) {
		t.Errorf("a publish without a database gave %v", err)
	}
	close(release)
	testkit.Eventually(t, "the attempts to end", func() bool { return r.Lanes().InFlight() == 0 })
	r.OK(server.Restart(r.Ctx))
	d.Reset()

	r.Await(sub, delivery.Succeeded, 3)
	r.PublishJSON("a", `1`)
	r.Await(sub, delivery.Succeeded, 4)
	testkit.Equal(t, "requests", receiver.Count(), 4)
}

func TestAHolderThatLostItsLeaseLogsNothing(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	receiver, _ := r.Receiver(func(w http.ResponseWriter, _ *http.Request) {
		<-release
		w.WriteHeader(500)
	}, `"timeout_seconds":60`)
	id := r.PublishJSON("a", `1`)
	receiver.Wait(t, 1)
	receiver.Answer(nil)

	r.Exec(`UPDATE sealpost.lanes SET lease = -1, holder = 1, wake_at = now() + interval '1 hour'`) // taken over
	close(release)
	testkit.Eventually(t, "the holder to end", func() bool { return r.Lanes().Held() == 0 })
	testkit.Equal(t, "attempts", r.Rows("attempts"), 0)

	r.Exec(`UPDATE sealpost.lanes SET wake_at = now()`) // and that node died
	testkit.Equal(t, "log", attemptsOf(r.AwaitAttempts(id, 1)), "succeeded 1:204")
}

func TestLostJobsAreReplaced(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	receiver, sub := r.Receiver(nil, `"status":"disabled"`)
	r.PublishJSON("replayed", `1`)
	r.Change(sub, `"status":"active"`)
	testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: time.Unix(0, 0), Until: rig.NextMillisecond(t)}))
	r.PublishJSON("lane", `2`)
	r.Exec(`SELECT sealpost.publish('acme', 'outbox', '3')`)
	r.Exec(`DELETE FROM sealpost.river_job; UPDATE sealpost.replays SET touched_at = now() - interval '1 minute'`)

	r.Peer().Await(sub, delivery.Succeeded, 3)
	testkit.Equal(t, "requests", receiver.Count(), 3)
}

func TestLanesWorkWithoutNotifications(t *testing.T) {
	t.Parallel()
	d := testkit.Must(db.Open(t.Context(), pgtest.MigratedURL(t), db.Options{Pooled: true, MaxConns: 4}))
	t.Cleanup(d.Close)
	r := rig.Start(t, d).Tenant("acme")
	api := r.Peer(rig.NoWorker)
	receiver, _ := r.Receiver(nil, `"format":"raw"`)
	for i := range 3 {
		api.PublishJSON("a", fmt.Sprint(i))
		receiver.Wait(t, i+1)
	}
	testkit.Equal(t, "bodies", rig.Bodies(receiver.Requests()), "0 1 2")
}

func TestConnectionsAreReused(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"max_in_flight":20`)
	r.PublishMany(1000)
	r.Await(sub, delivery.Succeeded, 1000)
	if n := receiver.Connections(); n > 25 {
		t.Errorf("1,000 deliveries, 20 at a time, took %d connections", n)
	}
}

func TestAStoppedServiceLeavesNoGoroutine(t *testing.T) {
	d := pgtest.DB(t)
	receiver := testkit.NewReceiver(t, nil)
	before := goleak.IgnoreCurrent()
	r := rig.Start(t, d).Tenant("acme")
	sub := r.Subscribe(receiver.URL, "")
	r.PublishJSON("a", `"`+strings.Repeat("x", 100_000)+`"`)
	r.Await(sub, delivery.Succeeded, 1)
	r.StopNode()
	goleak.VerifyNone(t, before)
}
