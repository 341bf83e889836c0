//go:build unix

package e2e

import (
	"flag"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/pgtest"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

var (
	faultEvents = flag.Int("events", 3000, "events in the fault run")
	faultRounds = flag.Int("rounds", 1, "times that the fault run causes each kind of fault")
	faultSeed   = flag.Uint64("seed", 1, "the seed of the fault run")
)

func TestNoAcceptedEventIsLostToKillsFreezesAndDatabaseCrashes(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Server(t)
	c := startCluster(t, postgres.URL("postgres"))

	// Each fault returns what ends it, which happens only after the others have caught up.
	type fault struct {
		name  string
		cause func() (end func())
	}
	kinds := []fault{
		{"SIGKILL", func() func() {
			i := busier(t, c.nodes)
			c.nodes[i].Kill()
			c.urls[i].Store(nil)
			return func() { c.start(t, i) }
		}},
		{"SIGSTOP", func() func() {
			i := busier(t, c.nodes)
			c.nodes[i].Signal(t, syscall.SIGSTOP)
			url := c.urls[i].Swap(nil)
			return func() {
				c.nodes[i].Signal(t, syscall.SIGCONT)
				c.urls[i].Store(url)
			}
		}},
		{"PostgreSQL stopped", func() func() {
			if err := postgres.Crash(); err != nil {
				t.Fatal(err)
			}
			if err := postgres.Restart(t.Context()); err != nil {
				t.Fatal(err)
			}
			return func() {}
		}},
	}
	random := rand.New(rand.NewPCG(*faultSeed, 0))
	faults := slices.Repeat(kinds, *faultRounds)
	random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })

	for i, f := range faults {
		before := c.balance()
		count := (*faultEvents - before.accepted) / (len(faults) - i)
		published := c.publish(t, count)
		c.waitForAccepted(t, before.accepted+count/5+random.IntN(count/3))
		at := time.Now()
		end := f.cause()
		c.settle(t, published)
		t.Logf("%s: caught up after %.1f s, with %d duplicates", f.name, time.Since(at).Seconds(), c.balance().duplicates-before.duplicates)
		end()
	}
	for _, node := range c.nodes {
		node.Stop(t)
	}
	c.wantWholeLog(t)
	t.Logf("%+v", c.balance())
}

func TestSIGTERMUnderLoadLosesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	c := startCluster(t, pgtest.MigratedURL(t))
	const restarts, between = 4, 1000
	for round := range restarts {
		published := c.publish(t, between)
		c.waitForAccepted(t, round*between+between/4)
		i := busier(t, c.nodes)
		c.nodes[i].Stop(t)
		c.start(t, i)
		c.settle(t, published)
	}
	c.wantWholeLog(t)
	if b := c.balance(); b.duplicates != 0 {
		t.Errorf("%+v", b)
	}
}

func TestOrderHoldsThroughAFailureAndTheDeathOfItsNode(t *testing.T) {
	t.Parallel()
	const total, refused, interrupted = 200, 30, 90
	database := pgtest.MigratedURL(t)
	nodes := [2]*testnode.Process{testnode.Serve(t, database, withMetrics), testnode.Serve(t, database, withMetrics)}
	var requests atomic.Int64
	hanging := make(chan struct{})
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		switch requests.Add(1) {
		case refused:
			w.WriteHeader(http.StatusInternalServerError)
		case interrupted + 1:
			close(hanging)
			testkit.Hang(w, r)
		}
	})
	acme := operator(t, nodes[0], database).NewTenant(t, "acme")
	acme.Subscribe(t, receiver.URL, object{"ordered": true, "timeout_seconds": 60, "retry": object{"initial_seconds": 1}})
	var want []int
	for n := 1; n <= total; n++ {
		publishNumbers(t, acme.At(nodes[n%2].URL), n, n)
		if want = append(want, n); n == refused || n == interrupted {
			want = append(want, n)
		}
	}
	testkit.Receive(t, "the request that hangs", hanging)
	nodes[busier(t, nodes)].Kill()

	waitUntilNonePending(t, database)
	var got []int
	for _, r := range receiver.Requests() {
		got = append(got, numberIn(t, r))
	}
	if !slices.Equal(got, want) {
		t.Errorf("arrived in the order %v", got)
	}
}

func TestADeadReceiverIsProbedAndThenGetsItsWholeBacklog(t *testing.T) {
	t.Parallel()
	const backlog, inFlight, toTrip = 10_000, 32, 20
	database := pgtest.MigratedURL(t)
	node := testnode.Serve(t, database)
	receiver := testkit.NewReceiver(t, testkit.Statuses(http.StatusBadGateway))
	acme := operator(t, node, database).NewTenant(t, "acme")
	path := "/v1/webhooks/" + acme.Subscribe(t, receiver.URL, object{"retry": object{"initial_seconds": 1, "max_seconds": 1}}).Text("id")
	publishNumbers(t, acme, 1, backlog)
	testkit.Eventually(t, "the breaker", func() bool { return acme.Want(t, 200, "GET", path, nil).Text("health") == "failing" })

	// Two probes take seconds, and without the breaker each delivery would be retried every second.
	const probes = 2
	whileDead := len(receiver.Wait(t, receiver.Count()+probes))
	if whileDead > toTrip+inFlight+2*probes {
		t.Errorf("the dead receiver got %d requests", whileDead)
	}
	arrivals := newLedger()
	receiver.Answer(arrivals.receive)
	waitUntilNonePending(t, database)
	if b := arrivals.balance(); b.arrived != backlog || b.duplicates != 0 {
		t.Errorf("%+v", b)
	}
	t.Logf("%d requests while it was dead", whileDead)
}
