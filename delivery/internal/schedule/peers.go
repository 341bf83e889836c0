package schedule

import "time"

// A node shows that it is alive by counting up on its row, and the others watch that count. All of them
// measure time by their own steady clocks, so a step of any time of day changes nothing.
//
// A node also names a witness: a connection of its own, which PostgreSQL sees end when the process dies.
// A node whose witness is gone is given less time. A node always trusts itself for a little less than
// the others wait, so its attempts have ended before theirs begin.
const (
	// BeatEvery is how often a node counts up.
	BeatEvery = time.Second

	trustedFor, deadAfter                 = 7500 * time.Millisecond, 7900 * time.Millisecond
	trustedUnwitnessed, deadIfUnwitnessed = 2500 * time.Millisecond, 2900 * time.Millisecond
)

// Pulse tells how long a node may trust that its leases are its own. The zero value is ready for use.
type Pulse struct{ beatAt, witnessLostAt time.Time }

// Beat notes that a heartbeat, which was sent at that time, is stored.
func (p *Pulse) Beat(asked time.Time) { p.beatAt = asked }

// WitnessLost notes that the witness has ended.
func (p *Pulse) WitnessLost(now time.Time) { p.witnessLostAt = now }

// TrustedUntil returns the time for Scheduler.Trust.
func (p *Pulse) TrustedUntil() time.Time {
	if p.witnessLostAt.Before(p.beatAt) { // so the last heartbeat does not name that witness
		return p.beatAt.Add(trustedFor)
	}
	return p.beatAt.Add(trustedUnwitnessed)
}

// Peer is another node's row.
type Peer struct {
	Node, Beats int64
	// WitnessGone means that the connection that its last heartbeat named has ended.
	WitnessGone bool
}

// Watch finds the nodes that have stopped. The zero value is ready for use.
type Watch struct {
	seen   map[int64]sighting
	lookAt time.Time
}

// sighting is when a count was first seen.
type sighting struct {
	beats int64
	at    time.Time
}

// Dead takes the other nodes' rows, just read, and returns those that no longer trust themselves. The
// caller may remove such a node if its count is still the same.
func (w *Watch) Dead(now time.Time, peers []Peer) (dead []Peer) {
	before := w.seen
	// If this node could not reach the database, the others probably could not either. They get their
	// full time again, so that they can log what they sent meanwhile.
	if now.Sub(w.lookAt) > trustedUnwitnessed {
		before = nil
	}
	w.seen, w.lookAt = map[int64]sighting{}, now
	for _, p := range peers {
		first, known := before[p.Node]
		if !known || first.beats != p.Beats {
			first = sighting{p.Beats, now}
		}
		w.seen[p.Node] = first
		if still := now.Sub(first.at); still >= deadAfter || p.WitnessGone && still >= deadIfUnwitnessed {
			dead = append(dead, p)
		}
	}
	return dead
}
