package schedule

import (
	"maps"
	"slices"
	"time"
)

// node models a process: package lane around a real Scheduler.
type node struct {
	*sim
	id        int64
	scheduler *Scheduler
	pulse     Pulse
	watch     Watch
	beats     int64
	hasPeers  bool
	// witness is its connection that listens, or nil while it has none.
	witness *witness
	timerAt time.Time

	dead, stopping bool
	// old says that it does not know the settings of lanes that are newer.
	old bool
	// thawAt is the end of its last freeze, and rejoinAt that of the last time that it was cut off.
	thawAt, rejoinAt time.Time
	open             int // requests
}

// receiver says how a lane's receiver answers.
type receiver struct {
	takes time.Duration
	// The chances of a 500, of a 429 with Retry-After, of no answer and of a 410.
	fails, holds, hangs, gone float64
	// poison is a key whose deliveries always fail.
	poison int64
	// mostEvents is the largest batch that does not get 413, or 0. script is the chance that a transform
	// cancels a request, and again that it cuts a batch short.
	mostEvents int
	script     float64
}

const timeout = 15 * time.Second

// request is the Work of an attempt.
type request struct {
	*Attempt
	node     *node
	closed   bool
	cutShort bool
	retryAt  time.Time
	// rows are those of the deliveries that it has dealt with.
	rows []sent
}

func (s *sim) startNode() *node {
	n := &node{sim: s}
	n.scheduler = New(n, s.cfg)
	s.nodes = append(s.nodes, n)
	n.later(0, n.join)
	n.later(BeatEvery, n.beat)
	n.later(s.upTo(time.Second), n.keepSweeping)
	return n
}

func (n *node) frozen() bool { return n.now.Before(n.thawAt) }
func (n *node) cutOff() bool { return n.now.Before(n.rejoinAt) }
func (n *node) works() bool  { return !n.dead && !n.stopping && !n.frozen() && !n.cutOff() }

// later does something in the process: not while it is frozen, and never once it is dead.
func (n *node) later(d time.Duration, do func()) {
	n.after(d, func() {
		switch {
		case n.dead:
		case n.frozen():
			n.later(n.thawAt.Sub(n.now)+n.upTo(time.Millisecond), do)
		default:
			do()
			n.afterNews()
		}
	})
}

func (n *node) afterNews() {
	if n.stopping && n.scheduler.Held() == 0 {
		if n.kill(); !n.cutOff() {
			delete(n.db.nodes, n.id)
			n.handOn(n.id)
		}
	}
	if next := n.scheduler.Next(); !next.IsZero() && (n.timerAt.IsZero() || next.Before(n.timerAt)) {
		n.timerAt = next
		n.later(next.Sub(n.now)+n.upTo(time.Millisecond), func() {
			if n.timerAt.Equal(next) {
				n.timerAt = time.Time{}
				n.scheduler.Tick(n.now)
			}
		})
	}
}

// statement runs a transaction after a while, and gives the node the answer after another. If it fails,
// it may have been committed all the same.
func (n *node) statement(run func(), answer func(ok bool)) {
	n.after(n.upTo(n.slowestTrip/2), func() {
		failed := n.cutOff() || n.chance(n.failRate)
		if !failed || !n.cutOff() && n.chance(0.5) {
			run()
		}
		n.later(100*time.Microsecond+n.upTo(n.slowestTrip/2), func() { answer(!failed) })
	})
}

func (n *node) trust() { n.scheduler.Trust(n.now, n.pulse.TrustedUntil(), n.hasPeers) }

func (n *node) join() {
	n.db.leases++
	id, asked := 1000+n.db.leases, n.now
	n.statement(func() { n.db.nodes[id] = &nodeRow{} }, func(ok bool) {
		if ok {
			n.log("node %d is now %d", n.id, id)
			n.id = id
			n.scheduler.Disown(n.now)
			n.pulse.Beat(asked)
			n.loseWitness()
		}
	})
}

// loseWitness ends the connection that listens, in a way that both sides notice, and makes a new one.
func (n *node) loseWitness() {
	if n.witness != nil {
		n.witness.gone, n.witness = true, nil
		n.pulse.WitnessLost(n.now)
	}
	n.trust()
	n.later(max(n.rejoinAt.Sub(n.now), 0)+n.upTo(n.slowestTrip), func() {
		if n.witness != nil {
			return
		}
		n.witness = &witness{}
		for _, id := range slices.Sorted(slices.Values(n.scheduler.Lanes(n.now, true))) {
			var c Counters
			n.statement(func() { c = n.db.lanes[id].Counters }, func(ok bool) {
				if ok {
					n.scheduler.Heard(n.now, id, c)
				}
			})
		}
	})
}

func (n *node) beat() {
	n.beats++
	id, asked, named, found := n.id, n.now, n.witness, false
	var peers []Peer
	n.statement(func() {
		for _, other := range slices.Sorted(maps.Keys(n.db.nodes)) {
			if row := n.db.nodes[other]; other == id {
				row.beats, row.witness, found = n.beats, named, true
			} else {
				peers = append(peers, Peer{other, row.beats, row.witness != nil && row.witness.gone})
			}
		}
	}, func(ok bool) {
		n.later(BeatEvery-n.now.Sub(asked), n.beat)
		switch {
		case !ok || id != n.id:
			return
		case found:
			n.pulse.Beat(asked)
			n.hasPeers = len(peers) > 0
			n.trust()
		default:
			n.join()
		}
		for _, dead := range n.watch.Dead(n.now, peers) {
			removed := false
			n.statement(func() {
				if row := n.db.nodes[dead.Node]; row != nil && row.beats == dead.Beats {
					n.log("node %d removes node %d", n.id, dead.Node)
					delete(n.db.nodes, dead.Node)
					removed = true
				}
			}, func(ok bool) {
				if ok && removed {
					n.statement(func() { n.handOn(dead.Node) }, func(bool) {})
				}
			})
		}
	})
}

func (n *node) keepSweeping() {
	var overdue []int64
	n.statement(func() { overdue = n.sweep(n.id) }, func(bool) {
		for _, id := range overdue {
			n.scheduler.Overdue(n.now, id)
		}
		n.later(time.Second, n.keepSweeping)
	})
}

func (n *node) kill() {
	n.log("node %d ends", n.id)
	if n.dead = true; n.witness != nil {
		n.witness.gone = true
	}
	n.nodes = slices.DeleteFunc(n.nodes, func(other *node) bool { return other == n })
}

func (n *node) stop() {
	n.later(0, func() {
		n.stopping = true
		n.scheduler.Stop(n.now)
	})
}

func (n *node) publish(l *laneRow, keys ...int64) {
	n.later(0, func() {
		id, asked := n.id, n.now
		if n.stopping || !n.now.Before(n.pulse.TrustedUntil()) {
			id = 0
		}
		var o *Offer
		n.statement(func() { o = n.store(l, keys, id) }, func(ok bool) {
			if ok && o != nil && id == n.id {
				o.Asked = asked
				n.scheduler.Offered(n.now, *o)
			}
		})
	})
}

func (n *node) Fetch(f *Fetch) {
	id := n.id
	var got Fetched
	n.statement(func() { got = n.read(f, id) }, func(ok bool) {
		if !ok {
			got = Fetched{Failed: true}
		}
		if r := got.Rules; r != nil && r.Active && n.old && n.db.lanes[f.Lane].newer {
			r.Active, r.Unknown = false, true
		}
		n.log("lane %d: node %d fetched %+v: %+v", f.Lane, id, *f, got)
		n.db.lanes[f.Lane].record.fetches++
		n.scheduler.Fetched(n.now, f, got)
	})
}

func (n *node) Start(a *Attempt) {
	l, p, r := n.db.lanes[a.Lane], a.Payload.(sent), &request{Attempt: a, node: n}
	a.Work = r
	a.each(func(d *Delivery) { r.rows = append(r.rows, d.Payload.(sent)) })
	o := Outcome{Status: Pending, Duration: l.receiver.takes + n.upTo(l.receiver.takes), Answered: true}
	if len(r.rows) > 1 && n.chance(l.receiver.script) {
		o.Left = 1 + n.rand.IntN(len(r.rows)-1)
		r.rows = r.rows[:len(r.rows)-o.Left]
	}
	o.Unsent = n.chance(l.receiver.script)
	n.log("lane %d: node %d starts %d, key %d, and %d more", l.id, n.id, a.Seq, p.row.key, len(r.rows)-1)
	n.checkStart(l, r, o.Unsent)
	switch {
	case o.Unsent:
		o.Status, o.Duration, o.Answered = Skipped, 0, false
	case l.receiver.mostEvents > 0 && len(r.rows) > l.receiver.mostEvents:
		o.TooLarge = true
	case n.chance(l.receiver.hangs):
		o.Duration, o.Answered = timeout, false
	case n.chance(l.receiver.gone):
		o.Status, o.Gone = Failed, 410
	case n.chance(l.receiver.holds):
		o.Hold = time.Second + n.upTo(20*time.Second)
	case !slices.ContainsFunc(r.rows, func(s sent) bool { return s.row.key == l.receiver.poison }) && !n.chance(l.receiver.fails):
		o.Status = Succeeded
	}
	if o.Status == Pending && p.tries+1 >= l.maxAttempts && len(r.rows) == 1 {
		o.Status = Failed
	}
	r.retryAt = n.now.Add(o.Duration + max(o.Hold, time.Second<<min(p.tries, 4)))
	if o.TooLarge {
		r.retryAt = n.now
	}
	n.later(o.Duration, func() { n.close(r, o) })
}

func (n *node) Interrupt(a *Attempt) {
	r := a.Work.(*request)
	n.later(n.upTo(time.Millisecond), func() {
		r.cutShort = r.cutShort || !r.closed
		n.close(r, Outcome{Status: oneOf(n.sim, "", Pending)}) // or its timeout came at that moment
	})
}

func (n *node) close(r *request, o Outcome) {
	if !r.closed {
		r.closed = true
		n.open--
		n.log("lane %d: node %d ends %d: %+v", r.Lane, n.id, r.Seq, o)
		n.db.lanes[r.Lane].record.ended(n.now, r, o)
		n.scheduler.Ended(n.now, r.Attempt, o)
	}
}

func (n *node) Record(a *Attempt) {
	r := a.Work.(*request)
	if r.cutShort {
		n.fail("lane %d: an attempt that was cut short is charged to the receiver", a.Lane)
	}
	gather := 10 * time.Millisecond
	if a.Hurry {
		gather = 0
	}
	var lease, version int64
	n.later(n.upTo(gather), func() {
		n.statement(func() { lease, version = n.logAttempt(r) }, func(ok bool) {
			if ok {
				n.scheduler.Recorded(n.now, a, lease, version)
			} else {
				n.later(faultPause, func() { n.Record(a) })
			}
		})
	})
}

// write is a statement that has a Result.
func (n *node) write(run func() Result, answer func(Result)) {
	var result Result
	n.statement(func() { result = run() }, func(ok bool) {
		if !ok {
			result = Unknown
		}
		answer(result)
	})
}

func (n *node) Report(r *Report) {
	n.write(func() Result { return n.storeReport(r) }, func(result Result) { n.scheduler.Reported(n.now, r, result) })
}

func (n *node) Save(save *Save) {
	var c Counters
	n.write(func() (result Result) {
		result, c = n.save(save)
		return result
	}, func(result Result) { n.scheduler.Saved(n.now, save, result, c) })
}

func (n *node) Release(r *Release) {
	n.write(func() Result { return n.release(r) }, func(result Result) { n.scheduler.Released(n.now, r, result) })
}
