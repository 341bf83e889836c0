package schedule

import (
	"slices"
	"time"
)

const (
	// An attempt starts only if a statement has confirmed the lease and the rules within this time. That
	// bounds how long a change to the subscription goes unseen if its notification is lost.
	checkLife = 250 * time.Millisecond
	// A lane that has started nothing for this long forgets its ready deliveries, to free their memory.
	readyLife = 2 * time.Second
	// A proven lane reads ahead as many deliveries as it has started lately, up to maxAhead, while the
	// ready deliveries of all lanes are within readyBudget.
	maxAhead    = 256
	readyBudget = 32 << 20
	// An ordered lane reads at least this far ahead, so that only its results cost a round trip each.
	orderedAhead = 16
)

// Mode is the way in which a fetch picks deliveries.
type Mode int

const (
	// AnyDue takes new deliveries in publish order, and then the retries that are due.
	AnyDue Mode = iota
	// Oldest takes the oldest pending deliveries in publish order, due or not.
	Oldest
	// Probe takes one delivery, to test a failing receiver with. It prefers one that was retried by
	// hand, and otherwise takes the newest of those with the fewest tries.
	Probe
	// FirstOfKeys takes due deliveries that no earlier pending one shares a key with.
	FirstOfKeys
	// ProbeOfKeys is Probe among those.
	ProbeOfKeys
)

// Delivery is a pending delivery, as far as scheduling is concerned.
type Delivery struct {
	// Seq is its event's place in the publish order.
	Seq int64
	// Key is set by the modes that go by keys.
	Key int64
	// DueIn is positive if it waits for a retry.
	DueIn time.Duration
	// New is false once it has had an attempt or was retried by hand. Urgent means the latter.
	New, Urgent bool
	// Test marks a ping, whose result says nothing about the receiver's health.
	Test bool
	// Bytes is the memory that Payload takes.
	Bytes int
	// Payload belongs to the World, which keeps in it what to send.
	Payload any

	// The rest matters only to batches. Size is about that of its body, and Age the time since its publish.
	Size int
	Age  time.Duration
	// Tries counts its failed attempts since it entered the queue. Deferred says that the last of them was
	// answered with "not now", which is no judgement of what it held.
	Tries    int
	Deferred bool
	// charged is what it counts for in the budget for batches, and sendBy the end of its wait for others.
	charged int
	sendBy  time.Time
}

// Counters are two columns of a lane's row. Wakes grows with every wake-up, and Version with those after
// which the rules must be read again. They can be compared only within one run of one Server, because a
// failover may lose the last commits and count them again.
type Counters struct{ Wakes, Version, Server int64 }

// Fetch asks for a lane's row and its next deliveries.
type Fetch struct {
	Lane  int64
	Class Class
	// Take asks to take the lease first, if no node has it.
	Take bool
	// Rules are those that the lane has. If they are nil, they and the lane's state are to be read too.
	Rules *Rules
	Mode  Mode
	// Limit is the most deliveries to return, or the most new ones and the most retries. It may be 0.
	Limit int
	// After leaves out the new deliveries up to this Seq, in AnyDue.
	After int64
	// Except has the Seqs to leave out, or the Keys in the modes that go by keys.
	Except []int64

	generation int
}

// Fetched is the answer to a Fetch. Its deliveries must be read no earlier than its Counters, so that
// they include those of every wake-up counted. Its Rules must be read no earlier either.
type Fetched struct {
	// Failed means that nothing is known, not even whether the lease was taken.
	Failed bool
	// Lease is 0 unless this node holds the lane.
	Lease int64
	Counters
	// State and Rules are set if the Fetch had no Rules. Rules stay nil if they cannot be read.
	State      State
	Rules      *Rules
	Deliveries []Delivery
	// NextRetry is the time until the next retry that is not yet due, or 0 if there is none.
	NextRetry time.Duration
	// More means that there may be more due deliveries, although fewer than Limit were returned.
	More bool
}

// queueView is what a lane knows of its pending deliveries. Each delivery of a wake-up up to wakes is
// ready or active, or is due no sooner than nextDue, or else more is set.
type queueView struct {
	wakes, server int64
	more          bool
	nextDue       time.Time // zero for never
	// byHand says that a delivery may have been retried by hand, which no hold keeps back.
	byHand bool
	// after is the Seq up to which every new delivery has been ready.
	after int64

	// ready has the deliveries to start next, in order. readyAt is when one last came or went.
	ready     []Delivery
	readyAt   time.Time
	checkedAt time.Time
	// needsCheck says that the next start waits only because checkedAt is too long ago.
	needsCheck bool
	// generation grows whenever the answer to a fetch that is under way would mislead.
	generation int
	// offers came during a fetch or a release, and are taken up after it.
	offers []Offer
}

func (l *lane) mode(now time.Time) Mode {
	if l.rules == nil {
		return AnyDue // a guess, which is right for most lanes
	}
	probing := l.state.Failing() || l.byHand && now.Before(l.state.HeldUntil)
	switch {
	case l.rules.Order == InOrder:
		return Oldest
	case l.rules.Order == ByKey && probing:
		return ProbeOfKeys
	case l.rules.Order == ByKey:
		return FirstOfKeys
	case probing:
		return Probe
	}
	return AnyDue
}

// ByKeys reports whether the mode goes by keys.
func (m Mode) ByKeys() bool { return m == FirstOfKeys || m == ProbeOfKeys }

func (m Mode) probes() bool { return m == Probe || m == ProbeOfKeys }

// fetch asks for what the lane lacks: its lease, its rules, a fresh check of both, or deliveries.
func (s *Scheduler) fetch(l *lane) {
	if l.fetching != nil {
		return
	}
	f := Fetch{Lane: l.id, Take: l.take, Mode: l.mode(s.now), After: l.after, generation: l.generation}
	switch {
	case l.outdated && l.writing: // a report may be changing the health that the rules show
		return
	case !l.confirmed:
		if len(l.active) > 0 || !l.more && !l.take {
			return
		}
		if l.more = false; f.Mode == AnyDue || f.Mode == Oldest {
			f.Limit = 2
		}
	case l.outdated:
	case l.rules.Stopped && l.more:
		f.Rules, l.more = l.rules, false
	default:
		if f.Rules, f.Limit = l.rules, s.wanted(l, f.Mode); f.Limit == 0 && !l.needsCheck && !l.take {
			return
		}
	}
	if f.Limit > 0 {
		f.Except, l.more, l.nextDue = l.claimed(f.Mode), false, time.Time{}
	}
	f.Class, l.needsCheck = l.class(s.now), false
	l.fetching = new(f)
	s.world.Fetch(l.fetching)
}

// wanted returns how many deliveries to fetch now.
func (s *Scheduler) wanted(l *lane, m Mode) int {
	if !l.more || !l.sendable() || !l.byHand && !s.reached(l, l.heldUntil()) {
		return 0
	}
	if m.ByKeys() && slices.ContainsFunc(l.active, func(a *Attempt) bool { return a.Rules.Order != ByKey }) {
		return 0 // the keys of those attempts are not known
	}
	held := l.state.Failing() || s.now.Before(l.state.HeldUntil)
	if l.batching() && !held {
		return s.wantedForBatch(l)
	}
	ahead := s.ahead(l, m)
	if len(l.ready) > ahead/2 || ahead == 0 && !(s.reached(l, l.pacedUntil()) && s.hasRoom(l)) {
		return 0
	}
	if held {
		return 1
	}
	return max(ahead, s.room(l)) + 1 // the one more tells whether anything is left waiting
}

// ahead returns how many deliveries the lane may keep ready beyond those that it can start at once.
func (s *Scheduler) ahead(l *lane, m Mode) int {
	n := l.starts.get(s.now)
	switch {
	case m.probes() || s.readyBytes > readyBudget || l.queued || l.class(s.now) != ProvenLane:
		return 0
	case m == Oldest && n > 0 && max(l.state.LastDuration, l.rules.Pace) < SlowAnswer:
		n = max(n, orderedAhead)
	case n < 2:
		return 0
	}
	return min(n, maxAhead)
}

// claimed returns what a fetch must not bring again.
func (l *lane) claimed(m Mode) []int64 {
	except := make([]int64, 0, len(l.ready)+len(l.active))
	add := func(d *Delivery) {
		if m.ByKeys() {
			except = append(except, d.Key)
		} else {
			except = append(except, d.Seq)
		}
	}
	for i := range l.ready {
		add(&l.ready[i])
	}
	for _, a := range l.active {
		a.each(add)
	}
	return except
}

// Fetched takes the answer to a Fetch.
func (s *Scheduler) Fetched(now time.Time, f *Fetch, got Fetched) {
	s.begin(now)
	l := s.lanes[f.Lane]
	l.fetching = nil
	switch {
	case got.Failed:
		l.more = true
		l.pause(now, faultPause)
	case f.generation != l.generation:
		l.more = true
	case !s.confirmLease(l, f, got) || !s.sameServer(l, got.Counters):
	case f.Rules == nil && got.Rules == nil:
		l.more = true
		l.pause(now, faultPause)
	default:
		s.takeFetched(l, f, got)
	}
	s.takeOffers(l)
	if !got.Failed && l.confirmed {
		s.hear(l, got.Counters)
	}
	s.end(l)
}

func (s *Scheduler) takeFetched(l *lane, f *Fetch, got Fetched) {
	if got.Rules != nil {
		got.Rules.server = got.Server
		s.adoptRules(l, got.Rules)
	}
	if got.Version != l.rules.Version {
		s.outdate(l)
		return
	}
	l.checkedAt, l.more = s.now, l.more || got.More
	if f.Limit == 0 {
		return
	}
	if !l.sendable() || f.Mode != l.mode(s.now) {
		l.more = true
		return
	}
	list := got.Deliveries
	if got.NextRetry > 0 {
		l.nextDue = sooner(l.nextDue, s.now.Add(got.NextRetry))
	}
	if i := slices.IndexFunc(list, func(d Delivery) bool { return d.DueIn > 0 }); i >= 0 {
		// An ordered lane cannot get past a retry.
		list, l.nextDue = list[:i], sooner(l.nextDue, s.now.Add(list[i].DueIn))
	}
	l.wakes, l.more = max(l.wakes, got.Wakes), l.more || len(list) >= f.Limit
	l.byHand = got.More && l.byHand || slices.ContainsFunc(list, func(d Delivery) bool { return d.Urgent })
	if len(list) < f.Limit {
		l.drainedAt = s.now
	}
	if f.Mode != Oldest && l.batching() {
		list = retriesFirst(list)
	} else if f.Mode != Oldest {
		list = alternate(list)
	}
	s.makeReady(l, list, f.Mode)
}

func (s *Scheduler) adoptRules(l *lane, rules *Rules) {
	if l.state.adopt(s.now, rules, !l.hadRules) {
		l.disable = nil
	}
	l.rules, l.outdated, l.hadRules, l.storedFailing = rules, false, true, rules.Failing
}

// alternate mixes retries in among new deliveries, so that a backlog of one kind starves neither.
func alternate(list []Delivery) []Delivery {
	split := slices.IndexFunc(list, func(d Delivery) bool { return !d.New })
	if split <= 0 {
		return list
	}
	mixed := make([]Delivery, 0, len(list))
	for i := range max(split, len(list)-split) {
		if split+i < len(list) {
			mixed = append(mixed, list[split+i])
		}
		if i < split {
			mixed = append(mixed, list[i])
		}
	}
	return mixed
}

func (s *Scheduler) makeReady(l *lane, list []Delivery, m Mode) {
	if l.batching() {
		list = s.admit(l, list)
	}
	for _, d := range list {
		s.readyBytes += d.Bytes
		if d.New && m == AnyDue {
			l.after = max(l.after, d.Seq)
		}
	}
	if len(l.ready) == 0 {
		l.readyAt = s.now
	}
	l.ready = append(l.ready, list...)
}

// dropReady forgets the deliveries that are ready, and those that a fetch is bringing. They are still
// in the queue, where a later fetch finds them.
func (s *Scheduler) dropReady(l *lane) {
	for _, d := range l.ready {
		s.readyBytes -= d.Bytes
		l.giveBack(d)
	}
	s.releaseMembers(l, l.ready)
	l.ready = nil
	l.generation++
}

// giveBack lets the next fetch find a delivery again.
func (l *lane) giveBack(d Delivery) {
	l.more, l.byHand = true, l.byHand || d.Urgent
	if d.New {
		l.after = min(l.after, d.Seq-1)
	}
}

// outdate makes the lane read its rules and its queue again.
func (s *Scheduler) outdate(l *lane) {
	s.dropReady(l)
	l.outdated, l.more, l.byHand = true, true, true
}

// sameServer reports whether the counters are from the server that the lane knows. If not, the lane forgets
// what it knew of its rules and its queue.
func (s *Scheduler) sameServer(l *lane, c Counters) bool {
	if c.Server == l.server {
		return true
	}
	s.outdate(l)
	l.server, l.wakes, l.after = c.Server, 0, 0
	return false
}

// hear takes note of counters that were read from the lane's row.
func (s *Scheduler) hear(l *lane, c Counters) {
	if s.sameServer(l, c); c.Wakes > l.wakes {
		l.wakes, l.more = c.Wakes, true
	}
	if !l.outdated && c.Version > l.rules.Version {
		s.outdate(l)
	}
}

// Heard takes counters that were read for a lane that this node holds.
func (s *Scheduler) Heard(now time.Time, id int64, c Counters) {
	s.begin(now)
	if l := s.lanes[id]; l != nil && l.confirmed {
		s.hear(l, c)
		s.end(l)
	}
}

// Woken takes a notification: the lane has work, and if changed its rules are outdated. The lane's row
// names this node as its holder, even if the node does not know that yet.
func (s *Scheduler) Woken(now time.Time, id int64, changed bool) {
	s.begin(now)
	l := s.laneOf(id)
	if l.more = true; changed {
		s.outdate(l)
	}
	s.end(l)
}

func (s *Scheduler) laneOf(id int64) *lane {
	if l := s.lanes[id]; l != nil {
		return l
	}
	return s.addLane(id)
}
