package lane

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
)

// A body that a script has written cannot be read again from the database, so a large one stays in memory
// until its attempt is logged. That memory is shared as sockets are. An attempt whose receiver was quick so
// far gives way if it hangs while another waits for room. Those of slow receivers run to their end, and have
// budgets of their own.
const (
	laneComposedBytes, tenantComposedBytes = 4 << 20, 8 << 20
	// giveWayEvery is how often an attempt that hangs looks whether it must give way.
	giveWayEvery = 100 * time.Millisecond
	// A request that gives way is sent again, which is too high a price for a short wait within one tenant.
	giveWayToOwnTenant = 5 * time.Second
)

// composedKind says which budget an attempt uses.
type composedKind struct{ proven, quick bool }

var composedBytes = map[composedKind]int64{
	{proven: true, quick: true}: 48 << 20, {quick: true}: 32 << 20, {proven: true}: 32 << 20, {}: 16 << 20,
}

// limit is a semaphore that knows whether anyone waits for it.
type limit struct {
	*semaphore.Weighted
	waiting atomic.Int32
}

func newLimit(bytes int64) *limit { return &limit{Weighted: semaphore.NewWeighted(bytes)} }

// budget is the memory for one kind of attempts.
type budget struct {
	all *limit
	// tenants maps a tenant's id to its own *limit, from its first large body on.
	tenants sync.Map
}

type composedBodies map[composedKind]*budget

func newComposedBodies() composedBodies {
	c := composedBodies{}
	for kind, bytes := range composedBytes {
		c[kind] = &budget{all: newLimit(bytes)}
	}
	return c
}

// share is what one attempt has of a budget. The zero value has nothing, and can only be released.
type share struct {
	budget *budget
	target *target
	bytes  int64
}

func (c composedBodies) share(w *work) share {
	return share{budget: c[composedKind{w.Class == schedule.ProvenLane, w.Quick()}], target: w.target}
}

// limits returns the lane's, the tenant's and the node's, which is the order in which they are taken.
func (s *share) limits() []*limit {
	tenant, _ := s.budget.tenants.LoadOrStore(s.target.Space.Tenant, newLimit(tenantComposedBytes))
	return []*limit{s.target.memory, tenant.(*limit), s.budget.all}
}

// await gives back what the share has, and waits for that many bytes.
func (s *share) await(ctx context.Context, bytes int) error {
	s.release()
	s.grow(int64(min(bytes, laneComposedBytes)), func(l *limit, n int64) bool {
		if l.TryAcquire(n) {
			return true
		}
		l.waiting.Add(1)
		defer l.waiting.Add(-1)
		return l.Acquire(ctx, n) == nil
	})
	return ctx.Err()
}

// resize changes the share without waiting, and reports whether there was room.
func (s *share) resize(bytes int) bool {
	more := int64(min(bytes, laneComposedBytes)) - s.bytes
	if more >= 0 {
		return s.grow(more, (*limit).TryAcquire)
	}
	for _, l := range s.limits() {
		l.Release(-more)
	}
	s.bytes += more
	return true
}

func (s *share) release() { s.resize(0) }

// grow takes n bytes from every limit, or from none.
func (s *share) grow(n int64, take func(*limit, int64) bool) bool {
	if n == 0 {
		return true
	}
	limits := s.limits()
	for i, l := range limits {
		if !take(l, n) {
			for _, taken := range limits[:i] {
				taken.Release(n)
			}
			return false
		}
	}
	s.bytes += n
	return true
}

// watchForWaiters makes an attempt give way if it holds its memory for long while another lane waits for it.
// The watch ends with ctx.
func (p *senders) watchForWaiters(ctx context.Context, w *work) {
	if w.memory.bytes == 0 || !w.Quick() {
		return
	}
	limits, since := w.memory.limits(), time.Now()
	tenant, node := limits[1], limits[2]
	go func() {
		for wait := schedule.SlowAnswer; clock.Sleep(ctx, wait); wait = giveWayEvery {
			if node.waiting.Load() > 0 || tenant.waiting.Load() > 0 && time.Since(since) > giveWayToOwnTenant {
				p.r.tell(func(s *schedule.Scheduler, now time.Time) { s.GiveWay(now, w.Attempt) })
				return
			}
		}
	}()
}
