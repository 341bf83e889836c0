package lane

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// An idle holder keeps its lease this long. A steady trickle of events then needs no new job, and a
	// retry that falls due within this time is sent on time.
	linger = 5 * time.Second
	// A busy holder gives its River worker up after crowdedSlice if other lanes may be waiting for one.
	// It does so after MaxSlice in any case, which lets lanes spread to a new node.
	crowdedSlice = 2 * time.Second
	// MaxSlice is the longest that a holder goes on starting attempts.
	MaxSlice = 10 * time.Minute
)

// holder is the one goroutine that may send a lane's deliveries. Its attempts and the recorder
// report to it through inbox.
type holder struct {
	*Runner
	id, lease   int64
	inSlowQueue bool
	since       time.Time
	inbox       inbox

	// attempts is the context of the holder's attempts. It ends when the lease can no longer be
	// trusted.
	attempts     context.Context
	interrupt    context.CancelFunc
	expiry       *time.Timer
	trustedUntil atomic.Pointer[time.Time]

	// Shared with other goroutines.
	target      atomic.Pointer[target] // nil until the subscription is read, and while it may be outdated
	saved       atomic.Pointer[state]
	seenWakes   atomic.Int64
	seenVersion atomic.Int64

	state   state
	current *target // the last target read, even if outdated; nil before the first
	// ready has the deliveries that were fetched and not yet started.
	ready []*item
	// claimed has the seq of each delivery that is ready, in flight, or waiting to be logged. A fetch
	// must not bring those again.
	claimed     map[int64]bool
	sending     int       // attempts in flight
	after       int64     // see load.after
	moreDue     bool      // the queue may have due work that is not in ready
	byHand      bool      // the queue may have a delivery that was retried by hand
	nextDue     time.Time // when the next retry falls due; zero for never
	fetchedAt   time.Time
	batch       int       // how many deliveries to fetch ahead
	pausedUntil time.Time // a pause after a fault of ours
	activeAt    time.Time // the last result, or the last start with nothing in flight
	grownAt     time.Time
	reports     reports
}

// mail is what has happened since the holder last read its inbox.
type mail struct {
	woken, changed bool
	sent, logged   []*result
}

type inbox struct {
	mu     sync.Mutex
	mail   mail
	signal chan struct{}
}

func (b *inbox) put(add func(*mail)) {
	b.mu.Lock()
	add(&b.mail)
	b.mu.Unlock()
	select {
	case b.signal <- struct{}{}:
	default:
	}
}

func (b *inbox) take() (m mail) {
	b.mu.Lock()
	defer b.mu.Unlock()
	m, b.mail = b.mail, mail{}
	return m
}

func newHolder(ctx context.Context, r *Runner, g grant, inSlowQueue bool) *holder {
	h := &holder{
		Runner: r, id: g.id, lease: g.lease, state: g.state, inSlowQueue: inSlowQueue,
		since: time.Now(), activeAt: time.Now(), claimed: map[int64]bool{}, moreDue: true,
	}
	h.inbox.signal = make(chan struct{}, 1)
	h.attempts, h.interrupt = context.WithCancel(ctx)
	h.expiry = time.AfterFunc(leaseTrusted, h.interrupt)
	h.saved.Store(&g.state)
	return h
}

// extend trusts the lease for leaseTrusted from asked, the time at which the statement that granted or
// renewed it was sent.
func (h *holder) extend(asked time.Time) {
	until := asked.Add(leaseTrusted)
	h.trustedUntil.Store(&until)
	h.expiry.Reset(time.Until(until))
}

// trusted reports whether the holder may still act under its lease. It reads the clock as well as the
// context, because a process that was frozen can run before its expiry timer has fired.
func (h *holder) trusted() bool {
	return h.attempts.Err() == nil && time.Now().Before(*h.trustedUntil.Load())
}

// wakeIfBehind wakes the holder if the lane's counters are ahead of those it has seen.
func (h *holder) wakeIfBehind(m counters) {
	if m.wakes > h.seenWakes.Load() {
		changed := m.version > h.seenVersion.Load()
		h.inbox.put(func(m *mail) { m.woken, m.changed = true, m.changed || changed })
	}
}

// heldInQueue returns this node's count of holders in the same River queue as h.
func (h *holder) heldInQueue() *atomic.Int64 {
	if h.inSlowQueue {
		return &h.held[1]
	}
	return &h.held[0]
}

// crowded reports whether nine tenths of the queue's workers are taken, so that other lanes may soon
// have to wait for one.
func (h *holder) crowded() bool { return h.heldInQueue().Load() >= int64(h.cfg.Workers)*9/10 }

// run is the holder's loop. It ends by releasing the lane when that is idle, or by yielding it.
func (h *holder) run(ctx context.Context) error {
	defer h.expiry.Stop()
	defer h.interrupt()
	timer := time.NewTimer(0)
	defer timer.Stop()

	for !h.mustYield() {
		h.readInbox()
		err := h.step(ctx)
		if err == nil && h.idle() {
			var released bool
			if released, err = h.release(ctx); released {
				return nil
			}
		}
		if err != nil {
			h.pauseAfterFault(err)
		}
		h.saved.Store(new(h.state))

		timer.Reset(time.Until(h.nextStep()))
		select {
		case <-h.inbox.signal:
		case <-timer.C:
		case <-h.attempts.Done():
		case <-h.stopping:
		}
	}
	return h.yield(ctx)
}

func (h *holder) readInbox() {
	m := h.inbox.take()
	if m.changed {
		h.target.Store(nil)
	}
	h.moreDue = h.moreDue || m.woken
	for _, r := range m.sent {
		h.finish(r)
	}
	for _, r := range m.logged {
		delete(h.claimed, r.item.seq)
		h.reports.addLogged(r)
		// A delivery that is still pending needs another fetch. That fetch learns when the retry is
		// due, or returns the delivery at once if someone retried it by hand during the attempt. A
		// change to the subscription during the attempt needs a fetch too.
		h.moreDue = h.moreDue || r.status == Pending || r.item.target != h.current
	}
}

// step does what is possible without waiting for a receiver: it stores the reports, starts the ready
// deliveries, and fetches more if there is room for them.
func (h *holder) step(ctx context.Context) error {
	now := time.Now()
	if now.Before(h.pausedUntil) {
		return nil
	}
	if !h.nextDue.IsZero() && !now.Before(h.nextDue) {
		h.moreDue, h.nextDue = true, time.Time{}
	}
	if err := h.report(ctx); err != nil {
		return err
	}
	h.growIfStuck(now)
	h.startReady()
	if h.target.Load() == nil || h.wantsWork() {
		if err := h.fetch(ctx); err != nil {
			return err
		}
		h.startReady()
	}
	return nil
}

// pauseAfterFault pauses the lane after a failure of Sealpost's own. No delivery loses an attempt by
// it.
func (h *holder) pauseAfterFault(err error) {
	h.pausedUntil = time.Now().Add(retryAfterFault)
	if !isTransient(err) {
		h.cfg.Logger.Error("a lane cannot go on, and will try again", "webhook_id", h.webhookID(), "error", err)
		h.pausedUntil = time.Now().Add(linger)
	}
}

// nextWork returns the earliest time at which an attempt could start, or zero if only a wake-up
// can bring one.
func (h *holder) nextWork() time.Time {
	switch {
	case h.target.Load() == nil:
		return latest(time.Now(), h.pausedUntil)
	case !h.current.sendable() || h.reports.disable != "":
		return time.Time{}
	case h.moreDue || len(h.ready) > 0:
		return latest(time.Now(), h.earliestStart())
	case !h.nextDue.IsZero():
		return latest(h.nextDue, h.earliestStart())
	}
	return time.Time{}
}

// nextStep returns when run must call step again if nothing arrives in the inbox before then.
func (h *holder) nextStep() time.Time {
	now := time.Now()
	if now.Before(h.pausedUntil) {
		return h.pausedUntil
	}
	next := now.Add(linger)
	if work := h.nextWork(); work.After(now) {
		switch {
		case h.target.Load() == nil || h.hasRoom() || work.Sub(now) > growEvery:
			next = work
		case h.mode() == anyDue && h.sending < h.current.MaxInFlight:
			next = now.Add(h.roomCheckInterval()) // the window or the node's budget may open
		}
	}
	if len(h.ready) > 0 {
		next = earliest(next, h.fetchedAt.Add(readyLife))
	}
	if lingered := h.activeAt.Add(linger); lingered.After(now) {
		next = earliest(next, lingered)
	}
	return earliest(next, now.Add(linger))
}

// idle reports whether nothing is under way and nothing is expected soon.
func (h *holder) idle() bool {
	if len(h.claimed) > 0 || h.target.Load() == nil || time.Now().Before(h.pausedUntil) {
		return false
	}
	stay := linger
	if h.crowded() {
		stay = 0
	}
	work := h.nextWork()
	return time.Since(h.activeAt) >= stay && (work.IsZero() || time.Until(work) > max(stay, sweepGrace))
}

// release ends the lease of an idle lane, and reports whether it did. It first fetches once more from
// the start of the queue. The holder keeps the lease if that fetch finds work, or if the lane is woken
// between the fetch and the release.
func (h *holder) release(ctx context.Context) (bool, error) {
	h.after, h.moreDue = 0, true
	if err := h.fetch(ctx); err != nil {
		return false, err
	}
	h.startReady()
	h.dropReady()
	if !h.idle() {
		return false, nil
	}
	released, err := h.leases.release(h.releaseRequest(h.nextWork(), false))
	if !released {
		h.activeAt = time.Now()
		h.target.Store(nil)
	}
	return released, err
}

func (h *holder) releaseRequest(next time.Time, force bool) release {
	return release{
		grant: grant{id: h.id, lease: h.lease, state: h.state},
		wakes: h.seenWakes.Load(), next: next, force: force,
	}
}

// mustYield reports whether the holder must give the lane up even if it has work: the node is stopping,
// the lease is in doubt, or the holder has had its share of a worker's time.
func (h *holder) mustYield() bool {
	select {
	case <-h.stopping:
		return true
	default:
	}
	held := time.Since(h.since)
	misplaced := h.state.slow() != h.inSlowQueue
	return !h.trusted() || held > MaxSlice || held > crowdedSlice && h.crowded() && (misplaced || !h.nothingToStart())
}

// nothingToStart reports whether the holder has no work beyond the attempts in flight. Such a holder
// would free its worker no sooner by yielding than by releasing the lane when they end.
func (h *holder) nothingToStart() bool { return !h.moreDue && len(h.ready) == 0 }

// yield starts no more attempts, waits until those in flight are logged, and releases the lane as due
// now, so that the sweep gives it a new job.
func (h *holder) yield(ctx context.Context) error {
	if !h.trusted() {
		h.interrupt()
	}
	h.dropReady()
	for h.readInbox(); len(h.claimed) > 0; h.readInbox() {
		h.saved.Store(new(h.state))
		select {
		case <-h.inbox.signal:
		case <-h.recorder.stopped:
			return nil
		}
	}
	ctx = context.WithoutCancel(ctx)
	if err := h.report(ctx); err != nil {
		h.pauseAfterFault(err)
	}
	// If the release fails, the lease runs out and the sweep hands the lane on then.
	_, err := h.leases.release(h.releaseRequest(time.Now(), true))
	return err
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func earliest(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
