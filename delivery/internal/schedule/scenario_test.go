package schedule

import (
	"fmt"
	"testing"
	"time"
)

// These tests run the simulation through set situations, and check what its histories do not: how soon
// and at what cost deliveries go out. Their times are those of the simulated clock.

var (
	plenty  = Config{Sockets: 1000, ExtraSockets: 1000}
	healthy = receiver{takes: time.Millisecond, poison: -1}
)

// scene returns a simulation with a node that has started.
func scene(t *testing.T, seed uint64, cfg Config) (*sim, *node) {
	s := newSim(seed, cfg)
	n := s.startNode()
	s.runFor(time.Second, nil)
	t.Cleanup(func() {
		if s.failure != "" {
			t.Error(s.failure)
		}
	})
	return s, n
}

// every does something again and again from now on.
func (s *sim) every(gap time.Duration, do func()) {
	do()
	s.after(gap, func() { s.every(gap, do) })
}

func TestOnlyALanesFirstEventNeedsAFetch(t *testing.T) {
	for _, order := range []Order{Unordered, InOrder} {
		for _, gap := range []time.Duration{20 * time.Millisecond, 2 * linger} {
			s, n := scene(t, 1, plenty)
			l := s.addLane(Rules{Order: order, MaxInFlight: 32}, healthy)
			s.every(gap, func() { n.publish(l, 0) })
			s.runFor(50*gap-gap/4, nil)
			if idle := l.lease == 0; l.record.starts != 50 || l.record.fetches != 1 || idle != (gap > linger) {
				t.Errorf("order %d, every %v: %d attempts, %d fetches, released: %v", order, gap, l.record.starts, l.record.fetches, idle)
			}
		}
	}
}

func TestAnOrderedBacklogIsFetchedInBatches(t *testing.T) {
	for _, takes := range []time.Duration{time.Millisecond, 100 * time.Millisecond, 400 * time.Millisecond} {
		s, _ := scene(t, 1, plenty)
		l := s.addLane(Rules{Order: InOrder, MaxInFlight: 32}, receiver{takes: takes, poison: -1})
		s.store(l, make([]int64, 500), 0)
		if s.runFor(time.Hour, func() bool { return len(l.pending) == 0 }); l.record.starts != 500 || l.record.fetches > 50 {
			t.Errorf("at %v each: %d attempts, %d fetches", takes, l.record.starts, l.record.fetches)
		}
	}
}

func TestNoWakeUpWaitsForATimer(t *testing.T) {
	for seed := range uint64(50) {
		s, _ := scene(t, seed, plenty)
		s.startNode()
		l := s.addLane(Rules{Order: Order(seed % 3), MaxInFlight: 32}, healthy)
		for range 40 {
			s.publishBurst()
			s.runFor(oneOf(s, 2*time.Second, linger+s.upTo(time.Second), 2*linger), nil)
		}
		if l.record.slowest > 700*time.Millisecond || len(l.pending) > 0 {
			t.Errorf("seed %d: the slowest waited %v, and %d are left", seed, l.record.slowest, len(l.pending))
		}
	}
}

func TestHangingReceiversGiveWayWhenSocketsRunOutAndStillReachTheirTimeouts(t *testing.T) {
	s, n := scene(t, 1, Config{Sockets: 128, ExtraSockets: 100})
	var hanging []*laneRow
	for range 500 {
		hanging = append(hanging, s.addLane(Rules{MaxInFlight: 32}, healthy))
		n.publish(hanging[len(hanging)-1], 0)
	}
	s.runFor(time.Second, nil)
	for _, l := range hanging {
		l.receiver.hangs = 1
		n.publish(l, 0, 1, 2)
	}
	s.runFor(8*time.Second, nil)

	idle, busy := s.addLane(Rules{MaxInFlight: 32}, healthy), s.addLane(Rules{MaxInFlight: 32}, healthy)
	slow := s.addLane(Rules{MaxInFlight: 32}, receiver{takes: 3 * time.Second, poison: -1})
	s.every(8*time.Second, func() { n.publish(idle, 0) })
	s.every(8*time.Second, func() { n.publish(slow, 0) })
	s.every(20*time.Millisecond, func() { n.publish(busy, 0) })
	s.runFor(2*time.Minute, nil)

	if max(idle.record.slowest, busy.record.slowest) > 20*time.Millisecond || slow.record.slowest > time.Second || slow.record.cutShort > 0 {
		t.Errorf("the slowest waited: %v to an idle lane, %v to a busy one, %v to a slow one, which was cut short %d times",
			idle.record.slowest, busy.record.slowest, slow.record.slowest, slow.record.cutShort)
	}
	for _, l := range hanging {
		charged := 0
		for _, row := range l.pending {
			charged += row.attempts
		}
		if charged == 0 || l.record.cutShort > 3 {
			t.Fatalf("lane %d had %d timeouts, and was cut short %d times", l.id, charged, l.record.cutShort)
		}
	}
}

func TestAnotherNodeTakesOverInTime(t *testing.T) {
	for _, c := range []struct {
		name   string
		strike func(*node)
		within time.Duration
	}{
		{"kill", (*node).kill, 4500 * time.Millisecond},
		{"freeze", func(n *node) { n.thawAt = n.now.Add(time.Minute) }, 9500 * time.Millisecond},
		{"stop", (*node).stop, 1500 * time.Millisecond},
	} {
		for seed := range uint64(20) {
			s, first := scene(t, seed, plenty)
			l := s.addLane(Rules{MaxInFlight: 32}, healthy)
			first.publish(l, 0)
			s.runFor(s.upTo(time.Second)+10*time.Millisecond, nil)
			second := s.startNode()
			s.undisturbed = false
			s.every(50*time.Millisecond, func() { second.publish(l, 0) })
			s.runFor(3*time.Second+s.upTo(time.Second), nil)
			holder := l.holder
			c.strike(first)
			if s.runFor(20*time.Second, nil); holder != first.id || l.record.slowest > c.within || len(l.pending) > 1 {
				t.Errorf("%s, seed %d: the slowest waited %v, and %d are left", c.name, seed, l.record.slowest, len(l.pending))
			}
		}
	}
}

func TestTheLimitThatHoldsABacklogIsSavedAndClearedAgain(t *testing.T) {
	for want, rules := range map[Limit]Rules{
		MaxInFlight: {MaxInFlight: 1},
		RateLimit:   {MaxInFlight: 32, Pace: 300 * time.Millisecond},
		"":          {MaxInFlight: 32, Order: InOrder},
	} {
		s, n := scene(t, 1, plenty)
		l := s.addLane(rules, receiver{takes: 200 * time.Millisecond, poison: -1})
		n.publish(l, make([]int64, 20)...)
		for s.runFor(500*time.Millisecond, nil); len(l.pending) > 3; s.runFor(10*time.Millisecond, nil) {
			if l.state.Limit != want {
				t.Fatalf("with %d pending the limit is %q, not %q", len(l.pending), l.state.Limit, want)
			}
		}
		if s.runFor(2*time.Second, nil); l.state.Limit != "" || l.lease == 0 {
			t.Errorf("afterwards the limit is %q, and the lease %d", l.state.Limit, l.lease)
		}
	}
}

func TestARateLimitIsUsedUp(t *testing.T) {
	s, n := scene(t, 1, plenty)
	l := s.addLane(Rules{MaxInFlight: 32, Pace: 2 * time.Millisecond}, healthy)
	n.publish(l, make([]int64, 3000)...)
	if s.runFor(4*time.Second, nil); l.record.starts < 1960 {
		t.Errorf("%d attempts in 4 s, at 500 a second", l.record.starts)
	}
}

func TestAttemptsThatWaitedForTheirPayloadsKeepThePaceAndAHold(t *testing.T) {
	s, n := scene(t, 1, plenty)
	l := s.addLane(Rules{MaxInFlight: 32, Pace: 400 * time.Millisecond}, receiver{hangs: 1})
	n.publish(l, 0, 1, 2, 3)
	s.runFor(2*time.Second, nil)
	held := n.scheduler.lanes[l.id]
	var answers []string
	for _, a := range held.active {
		answers = append(answers, fmt.Sprint(n.scheduler.Wanted(s.now, a)))
	}
	answers = append(answers, fmt.Sprint(n.scheduler.Wanted(s.now.Add(400*time.Millisecond), held.active[1])))
	held.state.HeldUntil = s.now.Add(time.Minute)
	answers = append(answers, fmt.Sprint(n.scheduler.Wanted(s.now.Add(800*time.Millisecond), held.active[2])))
	if got, want := fmt.Sprint(answers), "[true 0s true 400ms true 800ms false 0s true 0s false 0s]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestABatchGoesWhenItIsFullOrItsOldestHasWaited(t *testing.T) {
	for gap, want := range map[time.Duration]int{time.Millisecond: 10, 300 * time.Millisecond: 250, 20 * time.Second: 1000} {
		s, n := scene(t, 1, plenty)
		l := s.addLane(Rules{MaxInFlight: 32, Batch: Batching{MaxEvents: 100, MaxWait: time.Second, MaxAttempts: 4}}, healthy)
		for i := range 1000 {
			s.after(time.Duration(i)*gap, func() { n.publish(l, 0) })
		}
		s.runFor(1000*gap+time.Minute, nil)
		if l.record.starts != want || len(l.pending) > 0 || l.record.slowest > 1020*time.Millisecond {
			t.Errorf("every %v: %d requests, %d left, and the slowest waited %v", gap, l.record.starts, len(l.pending), l.record.slowest)
		}
	}
}

func TestHangingBatchesKeepToTheirMemoryAndLeaveAnotherTenantsWhole(t *testing.T) {
	s, n := scene(t, 1, plenty)
	rules := Rules{MaxInFlight: 32, Batch: Batching{MaxEvents: 1000, MaxAttempts: 4}}
	for i := range 40 {
		l := s.addLane(rules, receiver{hangs: 1})
		l.rules.Tenant, l.largeRate = fmt.Sprint(i%10), 0.2
		s.store(l, make([]int64, 300), 0)
	}
	s.runFor(5*time.Second, nil)
	if used := n.scheduler.batchShares.all; used < nodeBatchBytes/4 || used > nodeBatchBytes/2+2*maxBatchBytes {
		t.Errorf("their members take %d MiB", used>>20)
	}
	l := s.addLane(rules, healthy)
	s.store(l, make([]int64, 3001), 0) // the first goes alone, and proves the receiver
	if s.runFor(time.Second, nil); len(l.pending) > 0 || l.record.starts > 10 {
		t.Errorf("%d requests, and %d are left", l.record.starts, len(l.pending))
	}
}
