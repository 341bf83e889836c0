package schedule

import "time"

// After a statement has failed, or an attempt was cut short, a lane rests this long.
const faultPause = 300 * time.Millisecond

// lane is a subscription's queue of deliveries, as the node that holds it sees it.
type lane struct {
	id    int64
	state State
	// rules are the last that were read, or nil. Nothing is started while they are outdated.
	rules    *Rules
	outdated bool

	tenure
	queueView
	reports
	batches

	// active has the attempts that are in flight or waiting to be logged, and sending counts the former.
	active  []*Attempt
	sending int
	// activeAt is the last result, or the last start with nothing in flight.
	activeAt    time.Time
	grownAt     time.Time
	pausedUntil time.Time
	starts      recentCount

	// The statements under way. A fetch can run beside a write, which is a Save or a Report.
	fetching           *Fetch
	writing, releasing bool

	// socket is reserved for the next attempt, and queued says that the lane waits for one.
	socket socketKind
	queued bool

	timerAt    time.Time
	timerIndex int
}

// addLane adds a lane whose lease is still to be confirmed by a fetch.
func (s *Scheduler) addLane(id int64) *lane {
	l := &lane{id: id, rules: s.resting.take(id), outdated: true, activeAt: s.now}
	l.more, l.byHand, l.renewAt = true, true, s.now.Add(renewEvery)
	s.lanes[id] = l
	return l
}

func (s *Scheduler) removeLane(l *lane) {
	s.timers.clear(l)
	s.dropReady(l)
	s.sockets.give(l.socket)
	l.socket, l.releasing = noSocket, true // it may still be queued for a socket, and must not advance then
	delete(s.lanes, l.id)
}

// advance does whatever the lane can do now. Each step that has to wait for a time sets the lane's
// timer, through reached.
func (s *Scheduler) advance(l *lane) {
	if l.releasing {
		return
	}
	if !l.nextDue.IsZero() && s.reached(l, l.nextDue) {
		l.more, l.nextDue = true, time.Time{}
	}
	leaving := s.mustLeave(l)
	if len(l.ready) > 0 && (leaving || s.reached(l, l.readyAt.Add(readyLife))) {
		s.dropReady(l)
	}
	l.gathering = false
	s.chargeBatches(l, 0)
	awake := s.stopping || s.reached(l, l.pausedUntil)
	if awake && !leaving && !s.trustedUntil.IsZero() {
		s.startReady(l)
		s.fetch(l)
	}
	if l.fetching == nil { // a socket that no attempt took and no fetch is for
		s.sockets.give(l.socket)
		l.socket = noSocket
	}
	if awake {
		s.report(l)
		s.keepOrRelease(l, leaving)
	}
}

func (l *lane) pause(now time.Time, d time.Duration) {
	l.pausedUntil = later(l.pausedUntil, now.Add(d))
}

// sendable reports whether the lease, the rules and the subscription's status allow attempts.
func (l *lane) sendable() bool {
	return l.confirmed && !l.outdated && l.rules.Active && l.disable == nil
}

// Class sorts lanes by how their receivers have done, so that the bad ones cannot use up what the good
// ones need.
type Class int

const (
	// ProvenLane has a receiver that succeeded lately, has not failed since and is not hanging now.
	ProvenLane Class = iota
	// NewLane has a receiver of which nothing good or bad is known.
	NewLane
	// SlowLane has a receiver that is not proven, and is slow, failing or hanging.
	SlowLane
	// Classes is the number of classes.
	Classes
)

func (l *lane) class(now time.Time) Class {
	hanging := l.sending > 0 && now.Sub(l.activeAt) > max(SlowAnswer, 2*l.state.LastDuration)
	switch {
	case !hanging && l.state.Failures == 0 && now.Sub(l.state.SucceededAt) < provenFor:
		return ProvenLane
	case hanging || l.state.Slow():
		return SlowLane
	}
	return NewLane
}

// recentCount counts roughly how often something happened within the last countSpan.
type recentCount struct {
	since           time.Time
	current, before int
}

const countSpan = 250 * time.Millisecond

func (c *recentCount) add(now time.Time) {
	c.get(now)
	c.current++
}

func (c *recentCount) get(now time.Time) int {
	if age := now.Sub(c.since); age >= 2*countSpan {
		*c = recentCount{since: now}
	} else if age >= countSpan {
		*c = recentCount{since: now, before: c.current}
	}
	return max(c.current, c.before)
}
