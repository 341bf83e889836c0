// Package lane sends subscriptions' deliveries. Package schedule decides what to do, and this package
// does it: with the database, with receivers and with the clock.
//
// runner.go ties the two together. A lane's deliveries come from the publish that stored them (offer.go)
// or are read from the queue (fetch.go). An attempt is made (send.go), judged (judge.go) and logged
// (record.go). When a subscription's health changes, that is stored and raises an alert (report.go).
//
// lease.go saves and releases lanes, and sweep.go gives a job to those whose time has come. node.go
// shows that this node is alive and takes over from dead ones, and listen.go hears of wake-ups from
// other nodes. target.go is a lane's copy of its subscription, changes.go tells lanes that it has
// changed, and skip.go takes out of the queue what must not be sent any more. body.go shares a node's
// memory between large payloads. compose.go is the way of an attempt with a transform, a chat format or a
// batch, and composed.go shares the memory for those.
package lane

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/subscriptions"
)

// The River queues, named also in sealpost.enqueue_lanes. Lanes of slow or failing receivers have
// their own, so that the others do not queue behind them.
const (
	Queue     = "lanes"
	SlowQueue = "slow_lanes"
)

// A delivery's status.
const (
	Pending   = schedule.Pending
	Succeeded = schedule.Succeeded
	Failed    = schedule.Failed
	Skipped   = schedule.Skipped
)

// How long a lane rests after a fault that will not pass in a moment.
const (
	// pauseAfterOwnFault is for one that the operator must mend, such as a proxy that is down.
	pauseAfterOwnFault = 2 * time.Second
	// pauseAfterError is for one that is logged as an error.
	pauseAfterError = 5 * time.Second
)

// Config is what a Runner needs. Every field is required.
type Config struct {
	DB            *db.DB
	Subscriptions *subscriptions.Store
	Sender        *attempt.Sender
	Logger        *slog.Logger
	Tracer        trace.Tracer
	Limits        schedule.Config
	// Alert publishes one of Sealpost's own events as part of tx.
	Alert func(ctx context.Context, tx db.Querier, event string, data any) error
	// Observe is told of each attempt that has ended, interrupted ones too.
	Observe func(attempt.Result)
}

// Runner holds lanes on one node.
type Runner struct {
	cfg      Config
	fetcher  *fetcher
	senders  *senders
	recorder *recorder
	reporter *reporter
	leases   *leases
	bodies   *bodies
	composed composedBodies
	// node is this node's number, or 0 before Start. It changes if the node was taken for dead.
	node atomic.Int64
	// trustedUntil is the time that the scheduler was last given, for those who do not hold mu.
	trustedUntil atomic.Pointer[time.Time]
	// unknownAt is when the node last told of a subscription with a setting that it does not know.
	unknownAt atomic.Pointer[time.Time]

	// ctx ends when the Runner is closed, and stopping when it is drained.
	ctx        context.Context
	close      context.CancelFunc
	stopping   chan struct{}
	beatNow    chan struct{} // asks for a heartbeat out of turn
	background sync.WaitGroup

	// mu guards the scheduler. Whichever goroutine has news runs it, so nothing waits for a hand-over.
	mu        sync.Mutex
	scheduler *schedule.Scheduler
	timer     *time.Timer
	timerAt   time.Time // zero while the timer is not set
	// drained is closed once no lane is left. It is nil before Drain, and again after that.
	drained chan struct{}
	pulse   pulse
}

// NewRunner returns a Runner that does nothing until Start.
func NewRunner(cfg Config) *Runner {
	r := &Runner{cfg: cfg, stopping: make(chan struct{}), beatNow: make(chan struct{}, 1)}
	r.bodies, r.composed = newBodies(cfg.DB, r.stopping), newComposedBodies()
	r.ctx, r.close = context.WithCancel(context.Background())
	r.fetcher, r.senders, r.recorder, r.reporter, r.leases = newFetcher(r), newSenders(r), newRecorder(r), newReporter(r), newLeases(r)
	r.scheduler = schedule.New(world{r.fetcher, r.senders, r.recorder, r.reporter, r.leases}, cfg.Limits)
	return r
}

// world is the scheduler's World. Each of its parts does one kind of request.
type world struct {
	*fetcher
	*senders
	*recorder
	*reporter
	*leases
}

// tell gives the scheduler some news, and then sets the timer for what it wants to do next.
func (r *Runner) tell(news func(s *schedule.Scheduler, now time.Time)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	news(r.scheduler, now)
	if next := r.scheduler.Next(); !next.IsZero() && (r.timerAt.IsZero() || next.Before(r.timerAt)) && r.ctx.Err() == nil {
		if r.timerAt = next; r.timer == nil {
			r.timer = time.AfterFunc(next.Sub(now), r.tick)
		} else {
			r.timer.Reset(next.Sub(now))
		}
	}
	if r.drained != nil && r.scheduler.Held() == 0 {
		close(r.drained)
		r.drained = nil
	}
}

func (r *Runner) tick() {
	r.tell(func(s *schedule.Scheduler, now time.Time) {
		r.timerAt = time.Time{}
		s.Tick(now)
	})
}

// Start enters this node among those that send, and begins its work. Ctx bounds only the start.
func (r *Runner) Start(ctx context.Context) error {
	if err := r.join(ctx); err != nil {
		return err
	}
	r.background.Go(r.keepBeating)
	r.background.Go(r.keepSweeping)
	r.background.Go(r.keepListening)
	return nil
}

// Take is the work of a lane's job: it hands the lane to this node, and returns at once. It reports
// false if the node is stopping, and another must do the job.
func (r *Runner) Take(id int64) bool {
	if r.isStopping() {
		return false
	}
	r.tell(func(s *schedule.Scheduler, now time.Time) { s.Take(now, id) })
	return true
}

func (r *Runner) isStopping() bool {
	select {
	case <-r.stopping:
		return true
	default:
		return false
	}
}

// Drain makes every lane finish its attempts, log them and release its lease. The channel is closed once
// that is done. Call it once.
func (r *Runner) Drain() <-chan struct{} {
	drained := make(chan struct{})
	close(r.stopping)
	r.tell(func(s *schedule.Scheduler, now time.Time) {
		r.drained = drained
		s.Stop(now)
	})
	return drained
}

// Abort interrupts the attempts in flight.
func (r *Runner) Abort() { r.tell((*schedule.Scheduler).Abort) }

// Close ends the node's work and hands on any lanes that are left. Call Drain first.
func (r *Runner) Close(ctx context.Context) {
	r.close()
	r.tell(func(*schedule.Scheduler, time.Time) {
		if r.timer != nil {
			r.timer.Stop()
		}
	})
	r.background.Wait()
	r.leave(ctx)
}

// Held returns the number of lanes that this node holds.
func (r *Runner) Held() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return int64(r.scheduler.Held())
}

// InFlight returns the number of attempts under way.
func (r *Runner) InFlight() int64 { return r.senders.inFlight.Load() }

// metUnknownSetting notes a lane that only a later version can serve.
func (r *Runner) metUnknownSetting(id int64) {
	if last := r.unknownAt.Load(); last == nil || time.Since(*last) > unknownMemory/2 {
		r.unknownAt.Store(new(time.Now()))
		r.cfg.Logger.Warn("a subscription has a setting that this version does not know; its deliveries wait for a newer node",
			"webhook_id", ids.Subscription(id))
	}
}

// leavesLanes reports whether the node's publishes must take no lanes, because it has lately met one that it
// cannot serve. They would take that one again before any job could bring it to a newer node.
func (r *Runner) leavesLanes(now time.Time) bool {
	last := r.unknownAt.Load()
	return last != nil && now.Sub(*last) < unknownMemory
}

const unknownMemory = time.Minute

// laneFailed logs an error that keeps a lane from going on, and lets the lane rest. An outage of the
// database needs neither: the sweep logs it once for the node.
func (r *Runner) laneFailed(id int64, err error) {
	if isTransient(err) {
		return
	}
	r.cfg.Logger.Error("a lane cannot go on, and will try again", "webhook_id", ids.Subscription(id), "error", err)
	r.tell(func(s *schedule.Scheduler, now time.Time) { s.Pause(now, id, pauseAfterError) })
}

func isTransient(err error) bool { return errors.Is(err, context.Canceled) || db.Unavailable(err) }
