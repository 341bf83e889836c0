package schedule

import (
	"cmp"
	"slices"
	"time"
)

const (
	// maxBatchBytes bounds the Sizes of a batch's members together, unless it has only one.
	maxBatchBytes = 1 << 20
	// A lane whose batches were too large tries twice the size after this long.
	batchRegrowth = time.Minute

	// The members of batches, ready or in flight, have a budget of memory. A lane that has its laneBatchBytes
	// waits for its own attempts. If the node or the tenant has no room, batches get smaller instead, so that
	// no lane waits for another's receiver.
	nodeBatchBytes, tenantBatchBytes, laneBatchBytes = 128 << 20, 32 << 20, 6 << 20
	// memberBytes is the memory that a member takes beside its body.
	memberBytes = 768
)

// Batching is how a subscription wants its deliveries grouped. The zero value is not at all.
type Batching struct {
	MaxEvents int
	// MaxWait is how long after its publish a delivery may wait for others.
	MaxWait time.Duration
	// MaxAttempts is that of the retry policy.
	MaxAttempts int
}

// most returns how many members a batch that starts with d may have. A batch that the receiver keeps
// refusing may hold a delivery that it cannot take. So the first retry is the same batch, each further one
// has a tenth of the members, and a delivery has its last attempt alone.
func (b Batching) most(d *Delivery) int {
	if d.Urgent || d.Test || d.Tries > 0 && d.Tries+1 >= b.MaxAttempts {
		return 1
	}
	n := b.MaxEvents
	for try := 2; try <= d.Tries && n > 1 && !d.Deferred; try++ {
		n /= 10
	}
	return max(n, 1)
}

// batches is a lane's part of the budget for members.
type batches struct {
	batchBytes int
	batchClaim claim
	// drainedAt is when a fetch last brought all that was due.
	drainedAt time.Time
	// reach bounds the members of a batch after one that had some left over, so that few are prepared in vain.
	// It is 0 otherwise.
	reach int
	// gathering says that the ready deliveries wait for more to be published.
	gathering bool
}

func (l *lane) batching() bool { return l.rules != nil && l.rules.Batch.MaxEvents > 0 }

// chargeBatches changes the memory that the lane's members take, and books all of it under its present class.
func (s *Scheduler) chargeBatches(l *lane, bytes int) {
	if l.batchBytes == 0 && bytes == 0 {
		return
	}
	s.batchShares.count(l.batchClaim, -l.batchBytes)
	l.batchBytes, l.batchClaim = l.batchBytes+bytes, s.claim(l)
	s.batchShares.count(l.batchClaim, l.batchBytes)
}

func (s *Scheduler) releaseMembers(l *lane, members []Delivery) {
	bytes := 0
	for i := range members {
		bytes += members[i].charged
	}
	s.chargeBatches(l, -bytes)
}

func (s *Scheduler) batchRoom(l *lane) int {
	return min(laneBatchBytes-l.batchBytes, s.batchShares.free(s.claim(l)))
}

// retriesFirst keeps together the deliveries that have failed equally often, as only those share a batch.
func retriesFirst(list []Delivery) []Delivery {
	rank := func(d Delivery) int {
		if d.New {
			return -1
		}
		return d.Tries
	}
	slices.SortStableFunc(list, func(a, b Delivery) int { return cmp.Compare(rank(b), rank(a)) })
	return list
}

// admit returns the start of the list that there is memory for, and a later fetch finds the rest. A lane
// with nothing ready always gets one delivery. That one then goes alone, and so needs none of this budget.
func (s *Scheduler) admit(l *lane, list []Delivery) []Delivery {
	room, bytes, n := s.batchRoom(l), 0, 0
	for ; n < len(list) && (bytes < room || n+len(l.ready) == 0); n++ {
		d := &list[n]
		if d.Bytes, d.sendBy = 0, s.now.Add(l.rules.Batch.MaxWait-max(d.Age, 0)); room > 0 {
			d.charged = d.Size + memberBytes
		}
		bytes += d.charged
	}
	for _, d := range list[n:] {
		l.giveBack(d)
	}
	s.chargeBatches(l, bytes)
	return list[:n]
}

// nextBatch returns how many of the ready deliveries go together, and whether no further one could join them.
func (s *Scheduler) nextBatch(l *lane) (n int, complete bool) {
	first, room := &l.ready[0], l.state.batchLimit(s.now)
	most := l.withinReach(l.rules.Batch.most(first))
	if l.state.Failing() {
		most = 1
	}
	for ; n < len(l.ready) && n < most; n++ {
		d := &l.ready[n]
		if room -= d.Size; n > 0 && (room < 0 || d.Tries != first.Tries || d.Urgent || d.Test) {
			return n, true
		}
	}
	return n, n == most || room <= 0
}

// gather returns how many of the ready deliveries to start as one attempt, or 0 if they must wait for more.
func (s *Scheduler) gather(l *lane) int {
	if !l.batching() {
		return 1
	}
	n, complete := s.nextBatch(l)
	switch first := &l.ready[0]; {
	case complete:
	case l.batchBytes >= laneBatchBytes && len(l.active) > 0:
		return 0
	case s.batchRoom(l) <= 0:
	case first.New && !s.reached(l, first.sendBy):
		l.readyAt, l.gathering = first.sendBy, true
		return 0
	case (l.more || l.fetching != nil) && !l.drainedAt.Equal(s.now): // one fetch may fill it up
		return 0
	}
	return n
}

// wantedForBatch is wanted for a lane with batches, whose receiver is neither failing nor asking to wait.
func (s *Scheduler) wantedForBatch(l *lane) int {
	room := s.batchRoom(l)
	if len(l.ready) > 0 {
		if _, complete := s.nextBatch(l); complete || room <= 0 {
			return 0
		}
	}
	n := l.withinReach(l.rules.Batch.MaxEvents)
	if l.class(s.now) == ProvenLane && max(l.state.LastDuration, l.rules.Pace) < SlowAnswer && !l.queued {
		n = max(n, min(n*l.starts.get(s.now), maxAhead))
	} else if !s.reached(l, l.pacedUntil()) || !s.hasRoom(l) {
		return 0
	}
	return max(0, min(n-len(l.ready), room/memberBytes)) + 1
}

func (l *lane) withinReach(members int) int { return min(members, cmp.Or(l.reach, members)) }

// settleBatch takes in what the World has found out about a batch's size.
func (s *Scheduler) settleBatch(l *lane, a *Attempt) {
	const growth = 4
	dealtWith := a.Members[:len(a.Members)-a.Left]
	if a.TooLarge {
		bytes := 0
		for _, d := range dealtWith {
			bytes += d.Size
		}
		l.state.BatchBytes, l.state.BatchCutAt = min(bytes/2, l.state.batchLimit(s.now)), s.now
	}
	if a.Left > 0 || l.reach > 0 && len(dealtWith) >= l.reach {
		l.reach = growth * len(dealtWith)
	}
	if a.Left == 0 {
		return
	}
	left := a.Members[len(dealtWith):]
	for _, d := range left {
		l.giveBack(d)
	}
	s.releaseMembers(l, left)
	a.Members = dealtWith
	s.dropReady(l) // they go before those
}

// batchLimit returns the most bytes for a batch.
func (s *State) batchLimit(now time.Time) int {
	if s.BatchBytes == 0 {
		return maxBatchBytes
	}
	const enough = 20
	return int(min(int64(s.BatchBytes)<<min(max(now.Sub(s.BatchCutAt)/batchRegrowth, 0), enough), maxBatchBytes))
}
