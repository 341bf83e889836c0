// Package lane sends a subscription's deliveries. Each subscription has one lane, and a lane has at
// most one holder across all nodes: the job that has the lane's lease. The in-flight cap, the rate
// limit, ordering and the circuit breaker are therefore plain code in one goroutine.
//
// holder.go is that goroutine's loop, and runner.go has what a node's holders share. A holder takes the
// lease (lease.go), fetches the deliveries that are due (fetch.go, with its SQL in load.go), makes the
// attempts (send.go), judges their results (state.go) and logs them (record.go). When the
// subscription's health changes, the holder stores that and raises an alert (report.go).
//
// target.go is the holder's copy of the subscription. changes.go tells lanes that their subscription
// has changed, and skip.go takes out of the queue what must not be sent any more. budget.go and body.go
// share a node's sockets and memory between its lanes.
package lane

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/subscriptions"
)

// The River queues, named also in sealpost.enqueue_lanes. Lanes of slow or failing receivers have
// their own, so that they cannot take every worker.
const (
	Queue     = "lanes"
	SlowQueue = "slow_lanes"
)

const (
	sweepEvery = time.Second
	// After a database outage the sweep waits this long, so that holders can renew their leases before
	// it ends them.
	sweepGrace = 3 * time.Second
	// A node that cannot listen for notifications reads the counters of its lanes this often instead.
	pollEvery = 50 * time.Millisecond
)

// Config is what a Runner needs. Every field is required.
type Config struct {
	DB            *db.DB
	Subscriptions *subscriptions.Store
	Sender        *attempt.Sender
	Logger        *slog.Logger
	Tracer        trace.Tracer
	// Node is a number that no other running node has.
	Node int64
	// Workers is the number of lanes that this node holds at once in each queue.
	Workers int
	// Sockets bounds the attempts in flight on this node, beyond each lane's first.
	Sockets int
	// Alert publishes one of Sealpost's own events as part of tx.
	Alert func(ctx context.Context, tx db.Querier, event string, data any) error
	// Observe is told of each attempt that has ended, interrupted ones too.
	Observe func(attempt.Result)
}

// Runner holds lanes on one node.
type Runner struct {
	cfg                Config
	leases             *leases
	loader, slowLoader *loader
	recorder           *recorder
	sockets            *budget
	bodies             *bodies
	stopping           chan struct{}
	inFlight           atomic.Int64
	held               [2]atomic.Int64 // in Queue and in SlowQueue

	mu      sync.RWMutex
	holders map[int64]*holder
}

// NewRunner returns a Runner. Call Run beside the jobs that call Hold.
func NewRunner(cfg Config) *Runner {
	return &Runner{
		cfg:        cfg,
		leases:     newLeases(cfg.DB, cfg.Logger, cfg.Node),
		loader:     newLoader(cfg.DB, cfg.Logger, false),
		slowLoader: newLoader(cfg.DB, cfg.Logger, true),
		recorder:   newRecorder(cfg.DB, cfg.Logger),
		sockets:    newBudget(cfg.Sockets),
		bodies:     newBodies(cfg.DB),
		stopping:   make(chan struct{}),
		holders:    map[int64]*holder{},
	}
}

// Hold is the work of a lane's job: it takes the lease, sends what is due and releases the lease. It
// returns at once if the lane has a holder already, because that holder has been woken for the same
// work. Cancelling ctx interrupts the attempts.
func (r *Runner) Hold(ctx context.Context, id int64, queue string) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // the lease runs out, and the sweep gives the lane a new job
			err = contain.Caught(r.cfg.Logger.With("webhook_id", ids.Subscription(id)), "a lane", cause)
		}
	}()
	asked := time.Now()
	grant, err := r.leases.acquire(id)
	if err != nil || grant.lease == 0 {
		return err
	}
	h := newHolder(ctx, r, grant, queue == SlowQueue)
	h.extend(asked)

	r.mu.Lock()
	r.holders[id] = h // may replace one that lost its lease and is winding down
	r.mu.Unlock()
	h.heldInQueue().Add(1)
	defer func() {
		h.heldInQueue().Add(-1)
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.holders[id] == h {
			delete(r.holders, id)
		}
	}()
	return h.run(ctx)
}

// Wake tells the holders of these lanes that they have new deliveries. It ignores lanes that this node
// does not hold.
func (r *Runner) Wake(ids []int64) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, id := range ids {
		if h := r.holders[id]; h != nil {
			h.inbox.put(func(m *mail) { m.woken = true })
		}
	}
}

// Drain makes every holder finish its attempts, log them and release. Call it once.
func (r *Runner) Drain() { close(r.stopping) }

// Held returns the number of lanes that this node holds.
func (r *Runner) Held() int64 { return r.held[0].Load() + r.held[1].Load() }

// InFlight returns the number of attempts under way.
func (r *Runner) InFlight() int64 { return r.inFlight.Load() }

// Run renews this node's leases, passes wake-ups on to its holders and sweeps, until ctx ends.
func (r *Runner) Run(ctx context.Context) {
	var wg sync.WaitGroup
	wg.Go(func() { r.keepRenewing(ctx) })
	wg.Go(func() { r.keepSweeping(ctx) })
	if !r.cfg.DB.CanListen() {
		for clock.Sleep(ctx, pollEvery) {
			r.poll(ctx)
		}
	} else {
		r.cfg.DB.Listen(ctx, "sealpost.node_"+strconv.FormatInt(r.cfg.Node, 10), func(payload string) {
			r.notified(ctx, payload)
		})
	}
	wg.Wait()
	r.recorder.stop()
}

// notified handles a notification from sealpost.wake_lanes. The payload is a lane's id, followed by "!"
// if the holder must read its subscription again.
func (r *Runner) notified(ctx context.Context, payload string) {
	number, changed := strings.CutSuffix(payload, "!")
	id, err := strconv.ParseInt(number, 10, 64)
	if err != nil { // the listener has just connected, and may have missed notifications
		r.poll(ctx)
		return
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	if h := r.holders[id]; h != nil {
		h.inbox.put(func(m *mail) { m.woken, m.changed = true, m.changed || changed })
	}
}

func (r *Runner) snapshot() map[int64]*holder {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return maps.Clone(r.holders)
}

var readCounters = db.IndexQuery{SQL: `SELECT subscription_id, wakes, version FROM sealpost.lanes WHERE subscription_id = ANY ($1::bigint[])`}

// poll reads the counters of the lanes that this node holds, and wakes each holder that has missed a
// wake-up. Its errors are ignored, because the next poll or lease renewal reads the same counters.
func (r *Runner) poll(ctx context.Context) {
	holders := r.snapshot()
	if len(holders) == 0 {
		return
	}
	_ = readCounters.Run(ctx, r.cfg.DB, func(rows pgx.Rows) error {
		var id int64
		var m counters
		err := rows.Scan(&id, &m.wakes, &m.version)
		if err == nil {
			holders[id].wakeIfBehind(m)
		}
		return err
	}, slices.Collect(maps.Keys(holders)))
}

func (r *Runner) keepRenewing(ctx context.Context) {
	for wait := renewEvery; clock.Sleep(ctx, wait); {
		wait = renewEvery
		holders := r.snapshot()
		if len(holders) == 0 {
			continue
		}
		var grants []grant
		for _, h := range holders {
			grants = append(grants, grant{id: h.id, lease: h.lease, state: *h.saved.Load()})
		}
		asked := time.Now()
		renewed, err := r.leases.renew(ctx, grants)
		if err != nil {
			wait = retryAfterFault
			continue
		}
		for id, h := range holders {
			if m, ok := renewed[id]; ok {
				h.extend(asked)
				h.wakeIfBehind(m)
			} else {
				h.interrupt()
			}
		}
	}
}

func (r *Runner) keepSweeping(ctx context.Context) {
	failing := false
	for wait := time.Duration(0); clock.Sleep(ctx, wait); {
		wait = sweepEvery
		if failing {
			if r.cfg.DB.Ping(ctx) == nil {
				r.cfg.Logger.Info("the database answers again")
				failing, wait = false, sweepGrace
			}
			continue
		}
		more, err := r.leases.sweep(ctx)
		if err != nil && ctx.Err() == nil {
			r.cfg.Logger.Warn("cannot sweep lanes; deliveries wait until the database answers", "error", err)
			failing = true
		}
		if more {
			wait = 0
		}
	}
}
