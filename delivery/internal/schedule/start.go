package schedule

import (
	"cmp"
	"container/list"
	"slices"
	"time"
)

const (
	// While the window is full and the lane has no failures, the window grows by one this often even if
	// no answer arrives. A few slow requests then do not hold up the rest.
	growEvery = 100 * time.Millisecond
	// Under a rate limit a start may count as up to this much earlier than it was, so that late timers
	// do not lower the rate.
	paceSlack = 2 * time.Millisecond
	// An attempt that has waited longer than lateStart for its payload needs a new turn under the limit, and
	// keeps the payload for one that is at most longestTurn away.
	lateStart, longestTurn = 20 * time.Millisecond, time.Second
)

// A delivery's status.
const (
	Pending   = "pending"
	Succeeded = "succeeded"
	Failed    = "failed"
	Skipped   = "skipped"
)

// Attempt is one request, from its start until it is logged.
type Attempt struct {
	Delivery
	// Members is nil unless the lane has batches. It then has all of the request's deliveries in publish
	// order, and Delivery is the first.
	Members     []Delivery
	Lane, Lease int64
	Rules       *Rules
	Class       Class
	// Outcome and Hurry are set when it has ended. Hurry means that the lane waits for it to be logged.
	Outcome
	Hurry bool
	// Work belongs to the World.
	Work any

	phase     phase
	index     int // in its lane's active
	startedAt time.Time
	turn      time.Time // under a rate limit
	// At its start the breaker had tripped, or a Retry-After was running.
	isProbe, duringHold bool
	disables, gaveWay   bool
	socket              socketKind
	extra               *extraClaim   // nil for a lane's first attempt in flight
	place               *list.Element // in sockets.quickAttempts
}

// each calls do for every delivery of the attempt.
func (a *Attempt) each(do func(*Delivery)) {
	if a.Members == nil {
		do(&a.Delivery)
	}
	for i := range a.Members {
		do(&a.Members[i])
	}
}

type phase int

const (
	inFlight phase = iota
	interrupting
	ended
)

// Outcome is how an attempt ended.
type Outcome struct {
	// Status is the delivery's after this attempt. It is "" if Sealpost cut the attempt short or could
	// not make it. Such an attempt is not logged and costs the receiver nothing.
	Status   string
	Duration time.Duration
	// Answered means that the receiver sent a status. Gone is that status if it asks for no more deliveries.
	Answered bool
	Gone     int
	// Hold is how long a Retry-After pauses the whole lane.
	Hold time.Duration
	// Unsent means that no request was made, because a transform has cancelled or failed each delivery.
	// TooLarge means that the receiver wants smaller batches. Neither says anything about its health.
	Unsent, TooLarge bool

	// SomeFailed says that a member of a batch has failed for good, whatever the Status of the others.
	SomeFailed bool
	// Left is the number of members at the batch's end that were not dealt with.
	Left int
}

// heldUntil returns the end of a Retry-After or of the wait for the next probe. A retry by hand waits
// for neither.
func (l *lane) heldUntil() time.Time {
	if l.state.Failing() {
		return later(l.state.HeldUntil, l.state.ProbeAt)
	}
	return l.state.HeldUntil
}

// pacedUntil returns the next start that the rate limit allows.
func (l *lane) pacedUntil() time.Time {
	if l.rules.Pace == 0 {
		return time.Time{}
	}
	return l.state.StartedAt.Add(l.rules.Pace)
}

// oneAtATime reports whether the lane waits for each attempt to be logged before it starts the next.
// Waiting only for the answer would let a crash send the previous delivery again, after the next one.
func (l *lane) oneAtATime(now time.Time) bool {
	m := l.mode(now)
	return m == Oldest || m.probes()
}

// window returns how many attempts may be in flight now. It grows with each success, up to the
// subscription's MaxInFlight, and shrinks when the receiver does not answer.
func (l *lane) window() int { return min(l.state.window(), l.rules.MaxInFlight) }

// room returns about how many attempts the lane could start at once.
func (s *Scheduler) room(l *lane) int {
	if l.oneAtATime(s.now) || l.rules.Pace > 0 {
		return 1
	}
	return max(0, min(l.window()-l.sending, 1+s.sockets.freeExtras(s.extraClaim(l))))
}

// hasRoom reports whether the limits on attempts in flight allow another start. It is called only for a
// lane that has work, so it reserves a socket, or puts the lane in line for one.
func (s *Scheduler) hasRoom(l *lane) bool {
	switch {
	case l.oneAtATime(s.now) && len(l.active) > 0:
		return false
	case l.sending == 0:
		return s.reserveSocket(l)
	case l.sending >= l.rules.MaxInFlight:
		return false
	case l.sending >= l.window():
		if l.state.Failures > 0 || !s.reached(l, later(l.activeAt, l.grownAt).Add(growEvery)) {
			return false
		}
		l.state.Window, l.grownAt = l.sending+1, s.now
	}
	claim := s.extraClaim(l)
	if s.sockets.freeExtras(claim) > 0 {
		return true
	}
	wait := growEvery
	if !claim.proven {
		wait *= 10 // there may be thousands of these
	}
	return s.reached(l, s.now.Add(wait))
}

// startReady starts as many of the ready deliveries as the limits allow.
func (s *Scheduler) startReady(l *lane) {
	for len(l.ready) > 0 && l.sendable() {
		n := s.gather(l)
		if n == 0 || !l.ready[0].Urgent && !s.reached(l, l.heldUntil()) || !s.reached(l, l.pacedUntil()) || !s.hasRoom(l) {
			return
		}
		if l.needsCheck = s.now.Sub(l.checkedAt) >= checkLife; l.needsCheck {
			return
		}
		s.start(l, n)
	}
}

// start makes one attempt for the first n of the ready deliveries.
func (s *Scheduler) start(l *lane, n int) {
	a := &Attempt{
		Delivery: l.ready[0], Lane: l.id, Lease: l.lease, Rules: l.rules, Class: l.class(s.now),
		index: len(l.active), startedAt: s.now, isProbe: l.state.Failing(), duringHold: s.now.Before(l.state.HeldUntil),
	}
	s.takeSocket(l, a)
	s.readyBytes -= a.Bytes
	if l.batching() {
		a.Members = slices.Clone(l.ready[:n])
		slices.SortFunc(a.Members, func(a, b Delivery) int { return cmp.Compare(a.Seq, b.Seq) })
		a.Delivery = a.Members[0]
	}
	clear(l.ready[:n])
	l.ready, l.readyAt = l.ready[n:], s.now
	if l.sending == 0 {
		l.activeAt = s.now
	}
	l.active, l.sending = append(l.active, a), l.sending+1
	l.starts.add(s.now)
	if l.rules.Pace > 0 {
		l.state.StartedAt = later(l.pacedUntil(), s.now.Add(-paceSlack))
		a.turn = l.state.StartedAt
	}
	s.world.Start(a)
}

// Wanted reports whether an attempt that has had to wait may still be sent. If not, the World ends it
// without a status. If there is a further wait, it asks again after that.
func (s *Scheduler) Wanted(now time.Time, a *Attempt) (wanted bool, wait time.Duration) {
	s.begin(now)
	l := s.lanes[a.Lane]
	if a.phase != inFlight || s.stopping || l.outdated || l.rules != a.Rules || l.disable != nil || !a.Urgent && now.Before(l.state.HeldUntil) {
		return false, 0
	}
	if l.rules.Pace == 0 || now.Sub(a.turn) <= lateStart {
		return true, 0
	}
	turn := now
	if l.state.StartedAt.After(a.turn) { // another has started since
		turn = later(now, l.pacedUntil())
	}
	if wait = turn.Sub(now); wait > longestTurn {
		return false, 0
	}
	a.turn, l.state.StartedAt = turn, turn
	return true, wait
}

func (s *Scheduler) interrupt(a *Attempt) {
	if a.phase == inFlight {
		a.phase = interrupting
		s.sockets.interrupting(a)
		s.world.Interrupt(a)
	}
}

func (s *Scheduler) interruptAll(l *lane) {
	for _, a := range l.active {
		s.interrupt(a)
	}
}

// Ended takes the end of an attempt.
func (s *Scheduler) Ended(now time.Time, a *Attempt, o Outcome) {
	s.begin(now)
	l := s.lanes[a.Lane]
	// This process may have been frozen during an attempt that it then interrupted. A missing answer
	// says nothing about the receiver then.
	if a.phase == interrupting && !o.Answered {
		o.Status = ""
	}
	s.sockets.giveBack(a)
	a.phase, a.Outcome = ended, o
	l.sending--
	if o.Status == "" {
		s.forget(l, a)
		a.each(func(d *Delivery) { l.giveBack(*d) })
		s.dropReady(l) // it goes before those
		if !a.gaveWay && !l.outdated && l.rules == a.Rules {
			l.pause(now, faultPause)
		}
	} else {
		l.activeAt = now
		s.settleBatch(l, a)
		a.Hurry = o.Gone != 0 || l.oneAtATime(now) || a.Rules.Order == ByKey && len(l.ready) == 0 || l.batchBytes > laneBatchBytes/2
		if o.Unsent && a.Rules.Pace > 0 && l.state.StartedAt.Equal(a.turn) { // the next may have its turn
			l.state.StartedAt = a.turn.Add(-a.Rules.Pace)
		}
		s.judge(l, a)
		s.world.Record(a)
	}
	s.end(l)
}

// judge applies an attempt's result to its lane.
func (s *Scheduler) judge(l *lane, a *Attempt) {
	if a.Test || a.TooLarge || a.Unsent || a.Rules.Judged != l.state.Judged { // or it is from before a new URL or a re-enabling
		return
	}
	wasFailing := l.state.Failing()
	if cause := l.state.apply(s.now, a.Outcome, a.isProbe, l.rules.MaxInFlight); cause != nil {
		l.disable, a.disables = cause, true
	}
	if a.duringHold && a.Status == Succeeded && a.Hold == 0 { // the receiver is back sooner than it said
		l.state.HeldUntil = time.Time{}
	}
	if l.state.Failing() != wasFailing || a.Hold > 0 {
		s.dropReady(l)
		l.more = true
	}
}

// Recorded says that an attempt is in the log, or never will be. Lease and version are those of the
// lane's row at that time. Lease is 0 if the attempt could not be logged.
func (s *Scheduler) Recorded(now time.Time, a *Attempt, lease, version int64) {
	s.begin(now)
	l := s.lanes[a.Lane]
	s.forget(l, a)
	if (a.Status == Failed || a.SomeFailed) && !a.Test && !a.disables {
		l.exhausted = a
	}
	// A delivery that is still pending needs a fetch, which learns when its retry is due. A key that has
	// become free needs one too, and so does a change to the subscription during the attempt.
	l.more = l.more || a.Status == Pending || a.Rules.Order == ByKey || a.Rules != l.rules
	if (a.Status == Pending || a.Rules != l.rules) && l.rules.Order == InOrder {
		s.dropReady(l) // those were read while this one was left out, and must not overtake it
	}
	l.byHand = l.byHand || a.Rules != l.rules
	switch {
	case !l.confirmed:
	case lease != l.lease:
		s.doubtLease(l)
	case version > l.rules.Version && !l.outdated:
		s.outdate(l)
	default:
		l.checkedAt = now
	}
	s.end(l)
}

// forget takes an attempt out of active.
func (s *Scheduler) forget(l *lane, a *Attempt) {
	s.releaseMembers(l, a.Members)
	last := len(l.active) - 1
	moved := l.active[last]
	l.active[a.index], moved.index = moved, a.index
	l.active[last], l.active = nil, l.active[:last]
}
