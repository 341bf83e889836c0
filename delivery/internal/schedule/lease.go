package schedule

import "time"

const (
	// An idle lane keeps its lease this long. A steady trickle of events then writes no leases, and a
	// retry that falls due within this time needs no job.
	linger = 5 * time.Second
	// A lane's row says that its lease ends after 15 s, which is all that nodes of data format 1 know of
	// it. It is renewed in time for them, and its state is saved along with it.
	renewEvery = 10 * time.Second
	// A busy lane is given up after this time if other nodes run, which lets lanes spread to a new one.
	longestTenure = 10 * time.Minute
	// A lane whose rules are Unknown gets a job after this long, which another node may take.
	unknownRest = 3 * time.Second
	// A limit is saved for the API to show once it has held, or not held, for this long.
	limitSettles = 200 * time.Millisecond
)

// tenure is a lane's lease and what goes with it.
type tenure struct {
	// lease is the last one known to be this node's. Unless it is confirmed, the lane starts nothing.
	lease     int64
	confirmed bool
	// take says that a job has asked this node to take the lease.
	take bool
	// hadRules says that rules were adopted under this lease.
	hadRules  bool
	heldSince time.Time
	renewAt   time.Time
	// saved is the state as it is stored, and unsavedLimit since when its Limit has been wrong.
	saved        State
	unsavedLimit time.Time
	// limited is the limit that was last seen to hold.
	limited Limit
}

// Save asks to store a lane's state and renew its lease.
type Save struct {
	Lane, Lease int64
	State       State
}

// Release asks to end a lease and store the lane's state. It is refused if the lane was woken more often
// than Wakes says, or if the Server is another, unless Force is set; the lane is then due at once.
type Release struct {
	Save
	Wakes, Server int64
	Force         bool
	// Next is when the lane has work again. Zero means never, unless it is woken.
	Next time.Time
	// Empty says that nothing is pending; see Offer.State.
	Empty bool
}

// Take is the work of a lane's job. The lane tries to take its lease, and is forgotten if another node
// has it.
func (s *Scheduler) Take(now time.Time, id int64) {
	s.begin(now)
	l := s.laneOf(id)
	l.take = true
	s.end(l)
}

// Overdue says that a lane's row names this node and has not been renewed in time. If the node does not
// know the lane, the answer to the statement that took it was lost.
func (s *Scheduler) Overdue(now time.Time, id int64) {
	s.begin(now)
	l := s.laneOf(id)
	l.renewAt, l.more = now, l.more || !l.confirmed
	s.end(l)
}

// confirmLease reports whether a fetch has found the lane to be this node's.
func (s *Scheduler) confirmLease(l *lane, f *Fetch, got Fetched) bool {
	l.take = l.take && !f.Take
	switch {
	case l.confirmed && got.Lease != l.lease:
		s.doubtLease(l)
	case l.confirmed || got.Lease == 0:
	case got.Lease == l.lease:
		l.confirmed, l.more = true, l.more || f.Limit == 0
	default:
		s.adoptLease(l, got.Lease, got.Server, got.State)
		l.more = l.more || f.Limit == 0
	}
	return l.confirmed
}

func (s *Scheduler) adoptLease(l *lane, lease, server int64, state State) {
	l.tenure = tenure{lease: lease, confirmed: true, take: l.take, heldSince: s.now, renewAt: l.renewAt, saved: state}
	l.state, l.reports, l.activeAt, l.wakes, l.server = state, reports{}, s.now, 0, server
}

// doubtLease stops a lane that may not be this node's any more. Once its attempts have ended, a fetch
// finds out.
func (s *Scheduler) doubtLease(l *lane) {
	s.interruptAll(l)
	s.outdate(l)
	l.confirmed, l.after = false, 0
}

// mustLeave reports whether the lane is to be given up even if it has work.
func (s *Scheduler) mustLeave(l *lane) bool {
	return s.stopping || l.confirmed && (!l.outdated && l.rules.Unknown || s.hasPeers && s.reached(l, l.heldSince.Add(longestTenure)))
}

// keepOrRelease forgets a lane that is not this node's, releases one that is idle or must leave, and
// saves any other when that is due.
func (s *Scheduler) keepOrRelease(l *lane, leaving bool) {
	if l.writing {
		return
	}
	quiet := len(l.active) == 0 && l.fetching == nil
	if !l.confirmed {
		if quiet && (leaving || !l.more && !l.take) {
			s.removeLane(l)
		}
		return
	}
	limit := s.limit(l)
	if quiet && (leaving || s.idle(l)) {
		l.releasing, l.state.Limit = true, limit
		s.world.Release(&Release{
			Save: Save{l.id, l.lease, l.state}, Wakes: l.wakes, Server: l.server, Force: leaving, Next: s.nextWork(l),
			Empty: l.sendable() && !l.more && l.nextDue.IsZero(),
		})
		return
	}
	if s.stopping {
		return
	}
	if limit == l.saved.Limit {
		l.unsavedLimit = time.Time{}
	} else if l.unsavedLimit.IsZero() {
		l.unsavedLimit = s.now
	}
	settled := !l.unsavedLimit.IsZero() && s.reached(l, l.unsavedLimit.Add(limitSettles))
	if settled {
		l.state.Limit = limit
	}
	// A Retry-After that has begun or ended is saved at once, for the API and for a node that takes over.
	newHold := !l.state.HeldUntil.Equal(l.saved.HeldUntil) && later(l.state.HeldUntil, l.saved.HeldUntil).After(s.now)
	if settled || newHold || l.state.Failing() && !l.state.ProbeAt.Equal(l.saved.ProbeAt) || s.reached(l, l.renewAt) {
		l.writing, l.renewAt = true, s.now.Add(renewEvery)
		s.world.Save(&Save{l.id, l.lease, l.state})
	}
}

// limit returns the limit that holds due deliveries back, if one does.
func (s *Scheduler) limit(l *lane) Limit {
	switch {
	case l.fetching != nil && len(l.ready) == 0 && l.fetching.Limit > 0, l.outdated: // not known for a moment
		if l.unsavedLimit.IsZero() {
			return l.saved.Limit
		}
		return l.limited
	case !l.sendable() || len(l.ready) == 0 && !l.more || l.gathering:
		l.limited = ""
	case s.now.Before(l.pacedUntil()):
		l.limited = RateLimit
	case l.queued || l.sending > 0 && !l.oneAtATime(s.now):
		l.limited = MaxInFlight
	case len(l.active) > 0:
		l.limited = ""
	}
	return l.limited
}

// nextWork returns the earliest time at which an attempt could start, or zero if only a wake-up can
// bring one.
func (s *Scheduler) nextWork(l *lane) time.Time {
	next := l.nextDue
	switch {
	case l.outdated || l.take || l.disable != nil || l.rules.Stopped && l.more:
		return s.now
	case l.rules.Unknown:
		return s.now.Add(unknownRest)
	case !l.rules.Active:
		return time.Time{}
	case l.more && l.byHand:
		return later(s.now, l.pacedUntil())
	case l.more || len(l.ready) > 0:
		next = s.now
	case next.IsZero():
		return next
	}
	return later(next, later(l.heldUntil(), l.pacedUntil()))
}

// idle reports whether a lane with nothing under way expects nothing soon.
func (s *Scheduler) idle(l *lane) bool {
	if len(l.ready) > 0 || !s.reached(l, l.activeAt.Add(linger)) {
		return false
	}
	next := s.nextWork(l)
	return next.IsZero() || next.Sub(s.now) > linger
}

// Saved takes the answer to a Save, with the lane's counters if it is Done.
func (s *Scheduler) Saved(now time.Time, save *Save, result Result, c Counters) {
	s.begin(now)
	l := s.lanes[save.Lane]
	l.writing = false
	switch result {
	case Done:
		l.saved = save.State
		s.hear(l, c)
	case Refused:
		s.doubtLease(l)
	case Unknown:
		l.renewAt = now
		l.pause(now, faultPause)
	}
	s.end(l)
}

// Released takes the answer to a Release.
func (s *Scheduler) Released(now time.Time, r *Release, result Result) {
	s.begin(now)
	l := s.lanes[r.Lane]
	l.releasing = false
	if result != Done { // it was woken, or the lease is lost, or nobody knows
		s.doubtLease(l)
		if l.activeAt = now; result == Unknown {
			l.pause(now, faultPause)
		}
		s.takeOffers(l)
		s.end(l)
		return
	}
	s.removeLane(l)
	if r.Empty && !l.outdated && !l.storedFailing {
		s.resting.put(now, l.id, l.rules)
	}
	// What came during the release may be about a lease that was taken after it.
	for _, o := range l.offers {
		if o.Lease != r.Lease {
			s.offer(o)
		}
	}
	if l.take || r.Empty && l.more {
		again := s.laneOf(l.id)
		again.take, again.more = l.take, true
	}
	if again := s.lanes[l.id]; again != nil {
		s.advance(again)
	}
	s.shareSockets()
}
