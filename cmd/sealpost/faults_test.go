//go:build unix

package main_test

import (
	"errors"
	"flag"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

var (
	faultEvents = flag.Int("events", 7000, "events in the fault run")
	faultRounds = flag.Int("rounds", 1, "times that the fault run causes each kind of fault")
	faultCutOff = flag.Duration("cut-off", 2*time.Second, "how long the fault run keeps the standby away")
	faultSeed   = flag.Uint64("seed", 1, "the seed of the fault run")
)

func TestNoAcceptedEventIsLostToFaultsOfNodesDatabasesOrNetworks(t *testing.T) {
	t.Parallel()
	pair := pgtest.Pair(t)
	c := startCluster(t, pair.Address.URL("postgres"))
	// Cancelling the commits' waits makes the publishers repeat events that only the primary has.
	cutOff := func() {
		pair.Replication.Cut()
		for end := time.Now().Add(*faultCutOff); time.Now().Before(end); <-time.After(*faultCutOff / 4) {
			cancelWaits(t, pair)
		}
	}
	failOver := func() {
		testkit.Must(0, pair.FailOver(t.Context()))
		pair.Address.Move(pair.Primary)
		moved, accepted := time.Now(), c.balance().accepted
		c.waitForAccepted(t, accepted+1)
		t.Logf("publishing resumed %.1f s after the address moved", time.Since(moved).Seconds())
	}
	once := func(faults ...func()) func() func() {
		return func() func() {
			for _, cause := range faults {
				cause()
			}
			return func() {}
		}
	}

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
		{"the primary crashes", once(func() { testkit.Must(0, errors.Join(pair.Primary.Crash(), pair.Primary.Restart(t.Context()))) })},
		{"connections go silent", once(pair.Address.Silence)},
		{"the standby is cut off", once(cutOff, func() { pair.Replication.Move(pair.Primary) })},
		{"failover from a primary that went silent", once(pair.Address.Silence, failOver)},
		{"failover to a standby that was cut off", once(cutOff, failOver)},
	}
	random := rand.New(rand.NewPCG(*faultSeed, 0))
	faults := slices.Repeat(kinds, *faultRounds)
	random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })

	for i, f := range faults {
		before := c.balance()
		count := (*faultEvents - before.accepted) / (len(faults) - i)
		published := c.publish(t, count)
		c.waitForAccepted(t, before.accepted+count/5+random.IntN(count/3))
		end := f.cause()
		c.settle(t, published)
		worst := c.takeDelays()
		t.Logf("%s: nothing accepted for %.1f s, the slowest arrival after %.1f s, %d duplicates",
			f.name, worst.accepting.Seconds(), worst.arriving.Seconds(), c.balance().duplicates-before.duplicates)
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
