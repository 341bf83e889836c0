// Package schedule decides when a node sends which delivery. It does no I/O, starts no goroutine and
// reads no clock. Its caller tells a [Scheduler] what has happened and what time it is, and the
// Scheduler tells a [World] what to do. Package lane is the real world, and the tests have a
// simulated one.
//
// Each subscription has one lane, which at most one node holds at a time. After anything that concerns
// a lane, advance (lane.go) takes it as far as it can go: it starts attempts (start.go), reads the queue
// (fetch.go), reports on the receiver's health (report.go), and saves or releases the lease (lease.go).
// A lane that waits is a struct and an entry in a heap of timers, and nothing else.
//
// offer.go takes deliveries straight from the publish that stored them. batch.go groups them for a
// subscription that takes batches. state.go has what a lane knows of its receiver, sockets.go shares the
// node's sockets, and peers.go decides when a node counts as dead.
package schedule

import (
	"maps"
	"slices"
	"time"
)

// World does what a Scheduler asks. Its methods must return at once and must not call the Scheduler.
// Each request but Interrupt is answered later, exactly once, through the method that its comment names.
type World interface {
	// Fetch reads a lane's row and its next deliveries. The answer is Fetched.
	Fetch(*Fetch)
	// Start makes an attempt. The answer is Ended.
	Start(*Attempt)
	// Interrupt cuts an attempt short. It is asked at most once for each attempt.
	Interrupt(*Attempt)
	// Record logs an attempt that has ended. The answer is Recorded.
	Record(*Attempt)
	// Report stores a change of the subscription's health, and raises alerts. The answer is Reported.
	Report(*Report)
	// Save stores a lane's state and renews its lease. The answer is Saved.
	Save(*Save)
	// Release ends a lease. The answer is Released.
	Release(*Release)
}

// Config bounds what a node's lanes share.
type Config struct {
	// Sockets bounds all attempts in flight. It is at least MinSockets.
	Sockets int
	// ExtraSockets bounds those of them that are not the first of their lane.
	ExtraSockets int
}

// Scheduler runs the lanes of one node. It is not safe for concurrent use, and the times that it is
// given must never go back.
type Scheduler struct {
	world   World
	now     time.Time
	lanes   map[int64]*lane
	timers  timers
	sockets sockets
	resting restingRules
	// readyBytes is the size of the deliveries that all lanes have read and not yet started.
	// Lanes with batches count theirs in batchShares instead.
	readyBytes  int
	batchShares shares

	// trustedUntil is when other nodes may begin to take this one for dead. It is zero once that time
	// has come.
	trustedUntil time.Time
	hasPeers     bool
	stopping     bool
}

// New returns a Scheduler that starts no attempt until Trust is called.
func New(world World, cfg Config) *Scheduler {
	return &Scheduler{world: world, lanes: map[int64]*lane{}, sockets: newSockets(cfg), batchShares: newShares(nodeBatchBytes, tenantBatchBytes)}
}

// Held returns the number of lanes that the node holds, or is about to.
func (s *Scheduler) Held() int { return len(s.lanes) }

// Lanes returns the ids of those lanes. Unless all is set, it leaves out the ones whose receivers are
// slow or hanging, as those can do little with a wake-up.
func (s *Scheduler) Lanes(now time.Time, all bool) (ids []int64) {
	for id, l := range s.lanes {
		if all || l.class(now) != SlowLane {
			ids = append(ids, id)
		}
	}
	return ids
}

// Next returns when Tick must be called if nothing else happens before. Zero means never.
func (s *Scheduler) Next() time.Time {
	return sooner(sooner(s.timers.next(), s.trustedUntil), sooner(s.sockets.nextGiveWay(), s.resting.turnAt))
}

// Tick does what has fallen due.
func (s *Scheduler) Tick(now time.Time) {
	s.begin(now)
	s.resting.age(now)
	for l := s.timers.pop(now); l != nil; l = s.timers.pop(now) {
		s.advance(l)
	}
	s.shareSockets()
}

// Trust says until when no other node can take this one's lanes; see [Pulse]. At that time the attempts
// in flight are interrupted, unless Trust was called again. HasPeers says whether other nodes send too.
func (s *Scheduler) Trust(now, until time.Time, hasPeers bool) {
	s.begin(now)
	lapsed := s.trustedUntil.IsZero()
	s.trustedUntil, s.hasPeers = until, hasPeers
	s.begin(now)
	if lapsed && !s.trustedUntil.IsZero() {
		// Lanes may have changed hands meanwhile, so each reads its row again before it sends.
		s.forEachLane(func(l *lane) { l.checkedAt = time.Time{} })
	}
}

// Disown says that the other nodes have taken this one for dead, so that its leases are worth nothing.
func (s *Scheduler) Disown(now time.Time) {
	s.begin(now)
	s.forEachLane(s.doubtLease)
}

// Stop makes every lane start nothing more, log what it has in flight and release its lease. That is
// done when Held returns 0.
func (s *Scheduler) Stop(now time.Time) {
	s.begin(now)
	s.stopping = true
	s.forEachLane(func(*lane) {})
}

// Abort interrupts every attempt in flight.
func (s *Scheduler) Abort(now time.Time) {
	s.begin(now)
	s.forEachLane(s.interruptAll)
}

// Pause keeps a lane from sending and from reading for a while, after a fault of Sealpost's own.
func (s *Scheduler) Pause(now time.Time, id int64, d time.Duration) {
	if l := s.lanes[id]; l != nil {
		l.pause(now, d)
	}
}

// begin is the start of every event. It looks at the time of trust each time, because a process that
// was frozen can hear of other things before its timer fires.
func (s *Scheduler) begin(now time.Time) {
	s.now = now
	if !s.trustedUntil.IsZero() && !now.Before(s.trustedUntil) {
		s.trustedUntil = time.Time{}
		s.forEachLane(s.interruptAll)
	}
}

// end is the end of every event that concerns one lane.
func (s *Scheduler) end(l *lane) {
	s.advance(l)
	s.shareSockets()
}

// forEachLane changes and advances every lane, in an order that is the same in each run.
func (s *Scheduler) forEachLane(change func(*lane)) {
	for _, id := range slices.Sorted(maps.Keys(s.lanes)) {
		l := s.lanes[id]
		change(l)
		s.advance(l)
	}
	s.shareSockets()
}

// reached reports whether the time has come. If it has not, the lane is advanced again when it has.
func (s *Scheduler) reached(l *lane, t time.Time) bool {
	if s.now.Before(t) {
		s.timers.setBy(l, t)
		return false
	}
	return true
}
