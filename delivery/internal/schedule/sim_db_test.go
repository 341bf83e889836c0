package schedule

import (
	"cmp"
	"slices"
	"time"
)

// database models the statements of package lane. Each of its methods is one transaction.
type database struct {
	lanes  []*laneRow // a lane's id is its index
	nodes  map[int64]*nodeRow
	leases int64
	// ahead is how far the database's clock is from the simulation's.
	ahead time.Duration
}

type nodeRow struct {
	beats   int64
	witness *witness
}

type witness struct{ gone bool }

type laneRow struct {
	id int64
	Counters
	lease, holder int64
	emptyAt       int64
	queued        bool      // it has a job, which may be lost
	wakeAt        time.Time // zero for never
	state         State     // by the database's clock

	rules       Rules
	changedAt   map[int64]time.Time // when each version came
	maxAttempts int
	// newer says that its subscription has a setting which old nodes do not know.
	newer bool
	// largeRate is the chance that an event is large.
	largeRate float64
	receiver  receiver
	lastSeq   int64
	pending   []*deliveryRow // by seq
	finished  []*deliveryRow
	record    laneRecord
}

type deliveryRow struct {
	seq, key        int64
	size            int
	nextAt          time.Time // zero while it is new
	attempts, tries int
	urgent          bool
	// pendingSince is the lane's version when it last became pending by hand, and goneSince when it was
	// removed by anything but an attempt.
	pendingSince, goneSince int64
	publishedAt             time.Time
	sent                    int
}

// sent is the Payload of a delivery.
type sent struct {
	row             *deliveryRow
	attempts, tries int
}

func (s *sim) dbNow() time.Time { return s.now.Add(s.db.ahead) }

func (s *sim) addLane(rules Rules, r receiver) *laneRow {
	rules.Active, rules.LongestHold, rules.Tenant = true, time.Minute, oneOf(s, "a", "b", "c")
	l := &laneRow{id: int64(len(s.db.lanes)), rules: rules, maxAttempts: 4, receiver: r, changedAt: map[int64]time.Time{}}
	s.db.lanes = append(s.db.lanes, l)
	return l
}

// shift moves a state's times to another clock.
func shift(state State, by time.Duration) State {
	for _, t := range []*time.Time{&state.StartedAt, &state.HeldUntil, &state.SucceededAt, &state.FailingSince, &state.ProbeAt, &state.ExhaustedAlertAt, &state.BatchCutAt} {
		if !t.IsZero() {
			*t = t.Add(by)
		}
	}
	return state
}

func (s *sim) loadState(l *laneRow) State {
	state := shift(l.state, -s.db.ahead)
	if state.StartedAt.After(s.now) {
		state.StartedAt = s.now
	}
	return state
}

// wake is sealpost.wake_lanes.
func (s *sim) wake(l *laneRow, changed bool, caller int64) {
	if l.Wakes++; changed {
		l.Version++
		l.changedAt[l.Version] = s.now
	}
	switch {
	case l.lease == 0 && !l.queued:
		s.enqueue(l)
	case l.lease != 0 && l.holder != caller:
		for _, n := range s.nodes {
			if n.id == l.holder && n.witness != nil && !s.chance(s.lossRate) {
				n.later(s.upTo(s.slowestTrip), func() { n.scheduler.Woken(s.now, l.id, changed) })
			}
		}
	}
}

// enqueue is sealpost.enqueue_lanes, and River.
func (s *sim) enqueue(l *laneRow) {
	if l.lease != 0 {
		l.state.StartedAt = s.dbNow()
	}
	l.lease, l.holder, l.queued, l.wakeAt = 0, 0, true, s.dbNow().Add(3*time.Second)
	s.after(s.upTo(3*s.slowestTrip), func() {
		workers := slices.DeleteFunc(slices.Clone(s.nodes), func(n *node) bool { return !n.works() })
		if len(workers) > 0 && !s.chance(s.lossRate) {
			n := oneOf(s, workers...)
			n.later(0, func() { n.scheduler.Take(s.now, l.id) })
		}
	})
}

func (s *sim) takeLease(l *laneRow, node int64) {
	if l.lease == 0 {
		s.db.leases++
		l.lease, l.holder, l.queued, l.wakeAt = s.db.leases, node, false, s.dbNow().Add(15*time.Second)
		s.log("lane %d: lease %d to node %d", l.id, l.lease, node)
	}
}

// store is a publish, by a node that takes lanes or else by node 0.
func (s *sim) store(l *laneRow, keys []int64, node int64) *Offer {
	var o Offer
	for _, key := range keys {
		if l.lastSeq++; !l.rules.Stopped {
			row := &deliveryRow{seq: l.lastSeq, key: key, publishedAt: s.now, size: 1000}
			if s.chance(l.largeRate) {
				row.size = oneOf(s, 300<<10, 1<<20)
			}
			l.pending, o.Deliveries = append(l.pending, row), append(o.Deliveries, s.delivery(row, AnyDue))
		}
	}
	s.log("lane %d: stored up to %d by node %d", l.id, l.lastSeq, node)
	if !l.rules.Active {
		return nil
	}
	if node != 0 {
		s.takeLease(l, node)
	}
	if s.wake(l, false, node); node == 0 || l.holder != node {
		return nil
	}
	if o.Lane, o.Lease, o.Counters = l.id, l.lease, l.Counters; l.emptyAt == l.Wakes-1 {
		o.State = new(s.loadState(l))
	}
	return &o
}

func (s *sim) delivery(row *deliveryRow, m Mode) Delivery {
	d := Delivery{Seq: row.seq, New: row.nextAt.IsZero(), Urgent: row.urgent, Bytes: 1000, Payload: sent{row, row.attempts, row.tries}}
	d.Size, d.Age, d.Tries = row.size, s.now.Sub(row.publishedAt), row.tries
	if !d.New {
		d.DueIn = row.nextAt.Sub(s.dbNow())
	}
	if m.ByKeys() {
		d.Key = row.key
	}
	return d
}

func (s *sim) read(f *Fetch, node int64) (got Fetched) {
	l := s.db.lanes[f.Lane]
	if f.Take {
		s.takeLease(l, node)
	}
	if l.holder != node {
		return got
	}
	got.Lease, got.Counters = l.lease, l.Counters
	if f.Rules == nil {
		got.State, got.Rules = s.loadState(l), new(l.rules)
		got.Rules.Version = l.Version
	}
	if l.rules.Stopped && (f.Rules == nil || f.Rules.Version == l.Version) {
		for got.More = len(l.pending) > 20; len(l.pending) > 0 && (!got.More || !s.chance(0.05)); {
			l.remove(l.pending[0]).goneSince = l.Version
		}
	}
	if f.Limit > 0 && f.Mode.ByKeys() && s.chance(0.05) { // it had too much to sort
		got.More = true
		return got
	}
	for _, row := range s.pick(l, f, &got) {
		got.Deliveries = append(got.Deliveries, s.delivery(row, f.Mode))
	}
	return got
}

func (s *sim) pick(l *laneRow, f *Fetch, got *Fetched) []*deliveryRow {
	var fresh, due []*deliveryRow
	seenKeys := map[int64]bool{}
	for _, row := range l.pending {
		wait, id := row.nextAt.Sub(s.dbNow()), row.seq
		if f.Mode.ByKeys() {
			if id = row.key; seenKeys[id] {
				continue
			}
			seenKeys[id] = true
		}
		switch {
		case f.Mode != Oldest && wait > 0:
			if got.NextRetry == 0 || wait < got.NextRetry {
				got.NextRetry = wait
			}
		case slices.Contains(f.Except, id):
		case f.Mode == Oldest, row.nextAt.IsZero() && (f.Mode != AnyDue || row.seq > f.After):
			fresh = append(fresh, row)
		case !row.nextAt.IsZero():
			due = append(due, row)
		}
	}
	if f.Mode.probes() {
		fresh, due = append(fresh, due...), nil
		slices.SortFunc(fresh, func(a, b *deliveryRow) int {
			if a.urgent != b.urgent {
				return map[bool]int{true: -1, false: 1}[a.urgent]
			}
			return cmp.Or(cmp.Compare(a.tries, b.tries), cmp.Compare(b.seq, a.seq))
		})
	}
	slices.SortStableFunc(due, func(a, b *deliveryRow) int { return a.nextAt.Compare(b.nextAt) })
	return slices.Concat(fresh[:min(len(fresh), f.Limit)], due[:min(len(due), f.Limit)])
}

func (l *laneRow) remove(row *deliveryRow) *deliveryRow {
	l.pending = slices.DeleteFunc(l.pending, func(other *deliveryRow) bool { return other == row })
	l.finished = append(l.finished, row)
	return row
}

func (s *sim) logAttempt(a *request) (lease, version int64) {
	l := s.db.lanes[a.Lane]
	if l.lease != a.Lease {
		return 0, 0
	}
	for _, p := range a.rows {
		row := p.row
		if row.attempts != p.attempts {
			continue
		}
		switch row.attempts++; {
		case !slices.Contains(l.pending, row):
		case a.Status != Pending:
			l.remove(row).goneSince = 0
		case a.TooLarge:
			row.nextAt = s.dbNow()
		case row.urgent && !a.Urgent:
			row.tries, row.nextAt = row.tries+1, s.dbNow()
		default:
			row.tries, row.urgent, row.nextAt = row.tries+1, false, a.retryAt.Add(s.db.ahead)
		}
	}
	return l.lease, l.Version
}

// retryByHand is a retry, or else a replay of one delivery.
func (s *sim) retryByHand(l *laneRow, row *deliveryRow, urgent bool) {
	if i := slices.Index(l.finished, row); i >= 0 {
		l.finished, l.pending = slices.Delete(l.finished, i, i+1), append(l.pending, row)
		slices.SortFunc(l.pending, func(a, b *deliveryRow) int { return cmp.Compare(a.seq, b.seq) })
		row.tries, row.pendingSince = 0, l.Version+1
	} else if !urgent {
		return
	}
	row.nextAt, row.urgent = s.dbNow(), urgent
	s.log("lane %d: %d is retried by hand", l.id, row.seq)
	s.wake(l, true, 0)
}

func (s *sim) change(l *laneRow, edit func(*Rules)) {
	edit(&l.rules)
	l.rules.Updated++
	s.log("lane %d: changed to %+v", l.id, l.rules)
	s.wake(l, true, 0)
}

func (s *sim) storeReport(r *Report) Result {
	l := s.db.lanes[r.Lane]
	switch {
	case l.lease != r.Lease:
		return Refused
	case l.rules.Stopped:
	case r.Disable != nil && l.rules.Judged == r.Rules.Judged:
		s.change(l, func(rules *Rules) { rules.Active, rules.Stopped = false, true })
	case r.Disable == nil && r.HealthChanged:
		l.rules.Failing = r.State.Failing()
	}
	l.state = shift(r.State, s.db.ahead)
	return Done
}

func (s *sim) save(save *Save) (Result, Counters) {
	l := s.db.lanes[save.Lane]
	if l.lease != save.Lease {
		return Refused, Counters{}
	}
	l.state, l.wakeAt = shift(save.State, s.db.ahead), s.dbNow().Add(15*time.Second)
	return Done, l.Counters
}

func (s *sim) release(r *Release) Result {
	l := s.db.lanes[r.Lane]
	heard := l.Wakes == r.Wakes && l.Server == r.Server
	if l.lease != r.Lease || !heard && !r.Force {
		return Refused
	}
	l.lease, l.holder, l.state, l.wakeAt, l.emptyAt = 0, 0, shift(r.State, s.db.ahead), time.Time{}, -1
	if r.Empty && heard {
		l.emptyAt = r.Wakes
	}
	if !heard {
		l.wakeAt = s.dbNow()
	} else if !r.Next.IsZero() {
		l.wakeAt = r.Next.Add(s.db.ahead)
	}
	s.log("lane %d: released, %+v", l.id, *r)
	return Done
}

func (s *sim) sweep(node int64) (overdue []int64) {
	for _, l := range s.db.lanes {
		left := l.wakeAt.Sub(s.dbNow())
		switch {
		case l.wakeAt.IsZero() || left > 2*time.Second || left > 0 && (l.lease != 0 || l.queued):
		case s.db.nodes[l.holder] == nil:
			s.enqueue(l)
		case l.holder == node:
			overdue = append(overdue, l.id)
		}
	}
	return overdue
}

func (s *sim) handOn(node int64) {
	for _, l := range s.db.lanes {
		if l.holder == node {
			s.enqueue(l)
		}
	}
}
