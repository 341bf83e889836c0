package schedule

import (
	"container/list"
	"time"
)

// MinSockets is the least that Config.Sockets may be.
const MinSockets = 8

// socketKind says on what terms an attempt has its socket. The kinds are served in this order.
type socketKind int

const (
	noSocket socketKind = iota
	// quickSocket is for a receiver that is not known to be slow. It can always be had soon, because it
	// is taken back if sockets are short and the attempt has lasted SlowAnswer.
	quickSocket
	// slowSocket is for a receiver that succeeds slowly. It is never taken back.
	slowSocket
	// hangingSocket is for one that hung or keeps failing. It is never taken back either, so that such
	// attempts reach their timeout, but all together they get only three quarters of the sockets.
	hangingSocket
	socketKinds
)

// sockets shares out a node's sockets. The last eighth of them is kept for quick attempts.
//
// A lane's first attempt in flight waits in line if it must. Further ones, the extras, never do, and
// have a budget of their own, of which one tenant gets at most half.
type sockets struct {
	total, reserve int
	used           [socketKinds]int
	lines          [socketKinds][]*lane
	// quickAttempts has the attempts that may be made to give way, oldest first. freeing counts those that
	// were interrupted and have not ended yet.
	quickAttempts list.List
	freeing       int

	extras shares
}

// extraClaim says who wants an extra socket.
type extraClaim struct {
	claim
	kind socketKind
}

func newSockets(cfg Config) sockets {
	return sockets{total: cfg.Sockets, reserve: cfg.Sockets / 8, extras: newShares(cfg.ExtraSockets, cfg.ExtraSockets/2)}
}

func (p *sockets) unused() int {
	return p.total - p.used[quickSocket] - p.used[slowSocket] - p.used[hangingSocket]
}

// free returns how many sockets of a kind could be handed out now.
func (p *sockets) free(kind socketKind) int {
	if kind == quickSocket {
		return p.unused()
	}
	kept := p.used[slowSocket] + p.used[hangingSocket]
	n := p.unused() - p.reserve
	if kind == hangingSocket {
		n = min(n, p.total*3/4-kept)
	}
	// However busy the quick lanes are, each of the other kinds makes some progress.
	return max(n, min(p.unused(), p.reserve/2+1-p.used[kind], p.total-p.reserve-kept))
}

func (p *sockets) give(kind socketKind) {
	if kind != noSocket {
		p.used[kind]--
	}
}

func (p *sockets) freeExtras(c extraClaim) int {
	if len(p.lines[quickSocket])+len(p.lines[c.kind]) > 0 {
		return 0
	}
	n := p.free(c.kind)
	if !c.proven {
		n = min(n, p.unused()-p.reserve)
	}
	return min(n, p.extras.free(c.claim))
}

// interrupting notes that an attempt's socket will be free in a moment.
func (p *sockets) interrupting(a *Attempt) {
	p.freeing++
	p.unlist(a)
}

func (p *sockets) unlist(a *Attempt) {
	if a.place != nil {
		p.quickAttempts.Remove(a.place)
		a.place = nil
	}
}

// giveBack frees the socket of an attempt that has ended.
func (p *sockets) giveBack(a *Attempt) {
	p.give(a.socket)
	p.unlist(a)
	if a.phase == interrupting {
		p.freeing--
	}
	if a.extra != nil {
		p.extras.count(a.extra.claim, -1)
	}
}

// nextGiveWay returns when the oldest quick attempt must give way, or zero while sockets are not short.
func (p *sockets) nextGiveWay() time.Time {
	if p.unused()+p.freeing >= p.reserve || p.quickAttempts.Len() == 0 {
		return time.Time{}
	}
	return p.quickAttempts.Front().Value.(*Attempt).startedAt.Add(SlowAnswer)
}

func (s *Scheduler) socketKind(l *lane) socketKind {
	switch {
	case !l.state.Slow():
		return quickSocket
	case l.class(s.now) == ProvenLane:
		return slowSocket
	}
	return hangingSocket
}

func (s *Scheduler) extraClaim(l *lane) extraClaim {
	return extraClaim{s.claim(l), s.socketKind(l)}
}

// reserveSocket reports whether the lane has a socket for its first attempt. If not, it is in line.
func (s *Scheduler) reserveSocket(l *lane) bool {
	if l.socket == noSocket && !l.queued {
		p, kind := &s.sockets, s.socketKind(l)
		if len(p.lines[kind]) == 0 && p.free(kind) > 0 {
			l.socket = kind
			p.used[kind]++
		} else {
			l.queued, p.lines[kind] = true, append(p.lines[kind], l)
		}
	}
	return l.socket != noSocket
}

// takeSocket gives an attempt the socket that hasRoom found for it.
func (s *Scheduler) takeSocket(l *lane, a *Attempt) {
	p := &s.sockets
	if l.sending == 0 {
		a.socket, l.socket = l.socket, noSocket
	} else {
		a.extra = new(s.extraClaim(l))
		a.socket = a.extra.kind
		p.used[a.socket]++
		p.extras.count(a.extra.claim, 1)
	}
	if a.socket == quickSocket {
		a.place = p.quickAttempts.PushBack(a)
	}
}

// shareSockets serves the lanes that are in line, and makes the attempts that have hung longest give
// way if sockets are short. Their lanes count as slow from then on.
func (s *Scheduler) shareSockets() {
	p := &s.sockets
	for kind := socketKinds - 1; kind > noSocket; kind-- { // the others first, as they leave the reserve alone
		for len(p.lines[kind]) > 0 && p.free(kind) > 0 {
			l := p.lines[kind][0]
			p.lines[kind][0], p.lines[kind], l.queued = nil, p.lines[kind][1:], false
			if !l.releasing {
				l.socket = kind
				p.used[kind]++
				s.advance(l)
			}
		}
	}
	for at := p.nextGiveWay(); !at.IsZero() && !s.now.Before(at); at = p.nextGiveWay() {
		s.giveWay(p.quickAttempts.Front().Value.(*Attempt))
	}
}

func (s *Scheduler) giveWay(a *Attempt) {
	state := &s.lanes[a.Lane].state
	state.LastDuration, state.SucceededAt, a.gaveWay = s.now.Sub(a.startedAt), time.Time{}, true
	s.interrupt(a)
}

// Quick reports whether the attempt's receiver was not known to be slow. Only such an attempt gives way.
func (a *Attempt) Quick() bool { return a.socket == quickSocket }

// GiveWay interrupts a Quick attempt that has hung for SlowAnswer, because the World is short of something
// that it holds. Its lane counts as slow from then on.
func (s *Scheduler) GiveWay(now time.Time, a *Attempt) {
	if s.begin(now); a.phase == inFlight {
		s.giveWay(a)
	}
}
