package schedule

import (
	"slices"
	"time"
)

// laneRecord is what a lane's receiver has seen, from all nodes.
type laneRecord struct {
	open []*request
	// paced is the last start as the rate limit counts it, and pace that limit.
	paced time.Time
	pace  time.Duration
	// heldUntil is the end of a Retry-After that was given to the holder of heldLease.
	heldUntil            time.Time
	heldLease, heldRules int64

	starts, batches, fetches, cutShort int
	slowest                            time.Duration // from a publish to its first attempt
}

func (r *laneRecord) ended(now time.Time, req *request, o Outcome) {
	switch {
	case req.cutShort:
		r.cutShort++
	case o.Hold > 0:
		r.heldUntil, r.heldLease, r.heldRules = now.Add(o.Hold), req.Lease, req.Rules.Judged
	case o.Status == Succeeded && req.Urgent:
		r.heldUntil = time.Time{}
	}
}

// checkStart holds an attempt against the database, and against what every node has in flight.
func (n *node) checkStart(l *laneRow, r *request, unsent bool) {
	rec, rules := &l.record, r.Rules
	fail := func(what string) { n.fail("lane %d, delivery %d, node %d: %s", l.id, r.Seq, n.id, what) }

	// A killed node's connections are closed. A frozen node's stay open, and nothing can be done about that.
	rec.open = slices.DeleteFunc(rec.open, func(o *request) bool {
		return o.closed || o.node.dead || o.node != n && o.node.thawAt.After(o.startedAt)
	})
	if len(rec.open) >= rules.MaxInFlight || len(rec.open) > 0 && rules.Order == InOrder {
		fail("too many are in flight")
	}
	for i := range r.rows {
		n.checkMember(l, r, i, fail)
	}
	if rec.open, n.open = append(rec.open, r), n.open+1; n.open > n.cfg.Sockets {
		fail("the node has no socket for it")
	}
	if l.lease != r.Lease {
		fail("the lease is another node's")
	}
	if changed, ok := l.changedAt[rules.Version+1]; ok && n.now.Sub(later(changed, n.thawAt)) > checkLife+n.slowestTrip {
		fail("its rules are long outdated")
	}
	if !rules.Active {
		fail("the subscription is not active")
	}
	if len(r.rows) > 1 {
		rec.batches++
		checkBatch(r, fail)
	}

	// A step of the database's clock moves the stored times, which is a known limit.
	if n.steppedAt.IsZero() && rec.pace == rules.Pace && rules.Pace > 0 && n.now.Before(rec.paced.Add(rules.Pace)) {
		fail("it is ahead of the rate limit")
	}
	if rec.pace != rules.Pace {
		rec.pace, rec.paced = rules.Pace, time.Time{}
	}
	if !unsent {
		rec.paced = later(rec.paced.Add(rules.Pace), n.now.Add(-paceSlack))
	}
	if n.now.Before(rec.heldUntil) && rec.heldLease == r.Lease && rec.heldRules == rules.Judged && !r.Urgent {
		fail("the receiver asked to wait")
	}
	rec.starts++
}

// checkMember checks the delivery at that place in a request.
func (n *node) checkMember(l *laneRow, r *request, at int, fail func(string)) {
	rec, row, rules := &l.record, r.rows[at].row, r.Rules
	clashes := func(other sent) bool { return other.row == row || rules.Order == ByKey && other.row.key == row.key }
	if slices.ContainsFunc(r.rows[:at], clashes) || slices.ContainsFunc(rec.open, func(o *request) bool { return slices.ContainsFunc(o.rows, clashes) }) {
		fail("it, or another of its key, is in flight already")
	}
	if !slices.Contains(l.pending, row) && row.goneSince <= rules.Version {
		fail("it is finished")
	}
	for _, earlier := range l.pending {
		concerns := rules.Order == InOrder || rules.Order == ByKey && earlier.key == row.key
		if concerns && earlier.seq < row.seq && earlier.pendingSince <= rules.Version &&
			!slices.ContainsFunc(r.rows[:at], func(other sent) bool { return other.row == earlier }) {
			fail("it overtakes an earlier one")
		}
	}
	if n.steppedAt.IsZero() && row.nextAt.After(n.dbNow()) && slices.Contains(l.pending, row) {
		fail("its retry is not due")
	}
	if row.sent == 0 {
		rec.slowest = max(rec.slowest, n.now.Sub(row.publishedAt))
	}
	if row.sent++; n.undisturbed && rec.cutShort == 0 && row.sent != row.attempts+1 {
		fail("it is sent twice without a cause")
	}
}

func checkBatch(r *request, fail func(string)) {
	size := 0
	for i, member := range r.rows {
		if size += member.row.size; i > 0 && member.row.seq <= r.rows[i-1].row.seq {
			fail("its batch is out of order")
		}
		if member.tries > 0 && member.tries+1 >= r.Rules.Batch.MaxAttempts {
			fail("its batch has a delivery's last attempt")
		}
	}
	if len(r.rows) > r.Rules.Batch.MaxEvents || size > maxBatchBytes {
		fail("its batch is too large")
	}
}

// settle mends every fault, and fails unless all deliveries then finish and all lanes are released.
func (s *sim) settle() {
	s.failRate, s.lossRate = 0, 0
	for _, n := range s.nodes {
		n.old = false
	}
	for _, l := range s.db.lanes {
		if l.receiver = (receiver{takes: time.Millisecond, poison: -1}); !l.rules.Active {
			s.enable(l)
		}
	}
	s.runFor(timeout+time.Minute, nil) // an attempt that is under way may yet disable its subscription
	for _, l := range s.db.lanes {
		if !l.rules.Active {
			s.enable(l)
		}
	}
	backlog := time.Duration(0)
	for _, l := range s.db.lanes {
		backlog = max(backlog, time.Duration(len(l.pending))*(l.rules.Pace+2*s.slowestTrip))
	}
	busy := func(l *laneRow) bool { return len(l.pending) > 0 || l.lease != 0 || !l.wakeAt.IsZero() }
	s.runFor(3*time.Minute+backlog, func() bool { return !slices.ContainsFunc(s.db.lanes, busy) })
	s.runFor(time.Second+2*s.slowestTrip, nil)

	for _, l := range s.db.lanes {
		if len(l.pending) > 0 {
			s.fail("lane %d is stuck with %d deliveries, from %d on", l.id, len(l.pending), l.pending[0].seq)
		} else if busy(l) {
			s.fail("lane %d does not come to rest", l.id)
		}
		if l.rules.Failing != l.state.Failing() && l.state.Judged == l.rules.Judged {
			s.fail("lane %d: the stored health says failing: %v, after %d failures in a row", l.id, l.rules.Failing, l.state.Failures)
		}
		if l.state.Limit != "" {
			s.fail("lane %d is still said to wait for %s", l.id, l.state.Limit)
		}
	}
	for _, n := range s.nodes {
		sc := n.scheduler
		if p := &sc.sockets; sc.Held()+sc.readyBytes+sc.batchShares.all+len(sc.batchShares.byTenant)+len(sc.timers)+p.freeing+p.extras.all+p.quickAttempts.Len() != 0 || p.unused() != p.total {
			s.fail("node %d has something left over: %d lanes, %d bytes, %d timers, %+v", n.id, sc.Held(), sc.readyBytes, len(sc.timers), p)
		}
	}
}

func (s *sim) enable(l *laneRow) {
	s.change(l, func(r *Rules) {
		if r.Stopped {
			r.Judged, r.Failing = r.Judged+1, false
		}
		r.Active, r.Stopped = true, false
	})
}
