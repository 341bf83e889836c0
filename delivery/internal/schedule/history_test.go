package schedule

import (
	"flag"
	"slices"
	"testing"
	"time"
)

var (
	histories = flag.Int("histories", 300, "how many histories to simulate")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first")
	steps     = flag.Int("steps", 40, "how many of a failed history's last steps to print")
)

func TestNothingIsLostStuckOutOfOrderOrOverALimitInAnyHistory(t *testing.T) {
	attempts, batches := 0, 0
	for seed := *firstSeed; seed < *firstSeed+uint64(*histories); seed++ {
		s := history(seed, false)
		if s.failure != "" {
			t.Fatalf("-seed %d: %s\n%s", seed, s.failure, history(seed, true).lastSteps(*steps))
		}
		for _, l := range s.db.lanes {
			attempts, batches = attempts+l.record.starts, batches+l.record.batches
		}
	}
	if t.Logf("%d histories, %d attempts, %d of them batches", *histories, attempts, batches); attempts < 20**histories || batches < *histories {
		t.Error("the histories hardly send anything")
	}
}

func TestASeedGivesOneHistory(t *testing.T) {
	for seed := range uint64(5) {
		if a, b := history(seed, false), history(seed, false); a.added != b.added || !a.now.Equal(b.now) {
			t.Errorf("seed %d gave %d events and then %d", seed, a.added, b.added)
		}
	}
}

// history runs a random history. Each has only some kinds of trouble, because many faults hide one another.
func history(seed uint64, traced bool) *sim {
	s := newSim(seed, Config{})
	if s.cfg = (Config{Sockets: oneOf(s, MinSockets, 16, 1000), ExtraSockets: oneOf(s, 8, 1000)}); traced {
		s.trace = []string{}
	}
	for range 1 + s.rand.IntN(3) {
		s.startNode().old = s.chance(0.2)
	}
	for range oneOf(s, 1, 2, 5, 20) {
		l := s.addLane(s.randomRules(), s.randomReceiver())
		l.newer, l.largeRate = s.chance(0.3), oneOf(s, 0, 0.2)
	}
	s.runFor(time.Second, nil)

	actions := []func(){s.publishSome, s.publishSome, s.publishSome, s.publishBurst}
	for _, action := range []func(){s.changeReceiver, s.changeRules, s.pauseOrResume, s.retrySome, s.eraseOne, s.restartNode} {
		if s.chance(0.4) {
			actions = append(actions, action)
		}
	}
	if s.undisturbed = s.chance(0.25); !s.undisturbed {
		s.failRate, s.lossRate = oneOf(s, 0, 0, 0.02, 0.2), oneOf(s, 0, 0.1, 1)
		for _, fault := range []func(){s.killNode, s.freezeNode, s.cutNodeOff, s.stepClock, s.failOver} {
			if s.chance(0.4) {
				actions = append(actions, fault)
			}
		}
	}
	s.slowestTrip = oneOf(s, time.Millisecond, 20*time.Millisecond, 600*time.Millisecond)
	longestGap := oneOf(s, 50*time.Millisecond, 2*time.Second, 12*time.Second, 12*time.Second)
	for range 20 + s.rand.IntN(100) {
		oneOf(s, actions...)()
		if s.chance(0.1) { // around the time at which lanes are released
			s.runFor(linger-s.upTo(s.slowestTrip), nil)
		}
		s.runFor(s.upTo(longestGap), nil)
	}
	s.runFor(15*time.Second, nil)
	s.settle()
	return s
}

func (s *sim) randomRules() Rules {
	return Rules{
		Order: oneOf(s, Unordered, InOrder, ByKey), MaxInFlight: oneOf(s, 1, 3, 32),
		Pace:  oneOf(s, 0, 0, 0, time.Millisecond, 100*time.Millisecond, 7*time.Second),
		Batch: Batching{MaxEvents: oneOf(s, 0, 0, 0, 2, 10, 1000), MaxWait: oneOf(s, 0, 50*time.Millisecond, 20*time.Second), MaxAttempts: 4},
	}
}

func (s *sim) randomReceiver() receiver {
	return receiver{
		takes: oneOf(s, time.Millisecond, time.Millisecond, 100*time.Millisecond, 2*time.Second), poison: oneOf[int64](s, -1, -1, 0),
		fails: oneOf(s, 0, 0, 0.2, 1), holds: oneOf(s, 0, 0, 0, 0.05), hangs: oneOf(s, 0, 0, 0, 0.05, 1), gone: oneOf(s, 0, 0, 0, 0.01),
		mostEvents: oneOf(s, 0, 0, 1, 4), script: oneOf(s, 0, 0, 0, 0.2),
	}
}

func (s *sim) anyLane() *laneRow { return oneOf(s, s.db.lanes...) }

func (s *sim) publishTo(l *laneRow) {
	keys := make([]int64, oneOf(s, 1, 1, 1, 3, 30))
	for i := range keys {
		keys[i] = s.rand.Int64N(6)
	}
	if len(s.nodes) == 0 || s.chance(0.15) {
		s.store(l, keys, 0)
	} else {
		oneOf(s, s.nodes...).publish(l, keys...)
	}
}

func (s *sim) publishSome() {
	for range 1 + s.rand.IntN(len(s.db.lanes)) {
		s.publishTo(s.anyLane())
	}
}

func (s *sim) publishBurst() {
	l := s.anyLane()
	for range 5 {
		s.after(s.upTo(10*s.slowestTrip), func() { s.publishTo(l) })
	}
}

func (s *sim) changeReceiver() { s.anyLane().receiver = s.randomReceiver() }

func (s *sim) changeRules() {
	next := s.randomRules()
	s.change(s.anyLane(), func(r *Rules) {
		r.Order, r.MaxInFlight, r.Pace, r.Batch = next.Order, next.MaxInFlight, next.Pace, next.Batch
	})
}

func (s *sim) pauseOrResume() {
	if l := s.anyLane(); l.rules.Active {
		s.change(l, func(r *Rules) { r.Active, r.Stopped = false, s.chance(0.3) })
	} else {
		s.enable(l)
	}
}

func (s *sim) retrySome() {
	l := s.anyLane()
	if rows := slices.Concat(l.pending, l.finished); len(rows) > 0 && !l.rules.Stopped {
		s.retryByHand(l, oneOf(s, rows...), s.chance(0.5))
	}
}

func (s *sim) eraseOne() {
	if l := s.anyLane(); len(l.pending) > 0 {
		row := l.remove(oneOf(s, l.pending[0], oneOf(s, l.pending...)))
		l.finished, row.goneSince = l.finished[:len(l.finished)-1], l.Version+1
		s.wake(l, true, 0)
	}
}

// strike does something to a node, if there is one.
func (s *sim) strike(do func(*node)) {
	if len(s.nodes) > 0 && s.chance(0.5) {
		if n := oneOf(s, s.nodes...); !n.stopping && !n.frozen() {
			do(n)
		}
	}
}

func (s *sim) restartNode() {
	s.strike(func(n *node) {
		n.stop()
		s.runFor(0, nil)
		s.after(s.upTo(10*time.Second), func() { s.startNode() })
	})
}

func (s *sim) killNode() {
	s.strike(func(n *node) {
		n.kill()
		s.after(s.upTo(10*time.Second), func() { s.startNode() })
	})
}

func (s *sim) freezeNode() {
	s.strike(func(n *node) {
		n.thawAt = s.now.Add(time.Duration(oneOf(s, 1, 7, 8, 14))*time.Second + s.upTo(time.Second))
		s.log("node %d is frozen until %v", n.id, n.thawAt.Sub(dawn))
	})
}

// cutNodeOff parts a node from the database: silently, or so that its connections are closed.
func (s *sim) cutNodeOff() {
	s.strike(func(n *node) {
		n.rejoinAt = s.now.Add(time.Duration(oneOf(s, 1, 3, 8, 14))*time.Second + s.upTo(time.Second))
		if s.log("node %d is cut off until %v", n.id, n.rejoinAt.Sub(dawn)); s.chance(0.5) {
			n.later(0, n.loseWitness)
		}
	})
}

// stepClock sets the database's clock. Nodes read no time of day, so theirs need no steps.
func (s *sim) stepClock() {
	if s.chance(0.2) {
		step := oneOf(s, time.Hour, 20*time.Second, -5*time.Second)
		s.db.ahead, s.steppedAt = s.db.ahead+step, s.now
		s.log("the clock steps by %v", step)
	}
}

// failOver goes on with a server that lacks the last wake-ups, whose publishes nobody was told of.
func (s *sim) failOver() {
	s.log("the database fails over")
	for _, l := range s.db.lanes {
		lost := s.rand.Int64N(min(l.Wakes, 3) + 1)
		l.Server, l.Wakes, l.emptyAt = l.Server+1, l.Wakes-lost, max(l.emptyAt-lost, -1)
	}
}
