package lane

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
)

// A body that a script has written cannot be read again from the database, so a large one stays in memory
// until its attempt is logged. Such bodies have a budget for each class of lanes, and one lane or one tenant
// can use only a part of that.
const laneComposedBytes, tenantComposedBytes = 4 << 20, 12 << 20

var classComposedBytes = [schedule.Classes]int64{schedule.ProvenLane: 64 << 20, schedule.NewLane: 32 << 20, schedule.SlowLane: 32 << 20}

type composedBodies struct {
	classes [schedule.Classes]*semaphore.Weighted
	// tenants maps a tenantClass to its *semaphore.Weighted, from its first large body on.
	tenants sync.Map
}

type tenantClass struct {
	tenant string
	class  schedule.Class
}

func newComposedBodies() *composedBodies {
	var c composedBodies
	for class := range schedule.Classes {
		c.classes[class] = semaphore.NewWeighted(classComposedBytes[class])
	}
	return &c
}

// share is what one attempt has of those budgets. The zero value has nothing, and can only be released.
type share struct {
	all    *composedBodies
	target *target
	class  schedule.Class
	bytes  int64
}

func (c *composedBodies) share(t *target, class schedule.Class) share {
	return share{all: c, target: t, class: class}
}

// budgets returns them in the order in which they are taken.
func (s *share) budgets() []*semaphore.Weighted {
	tenant, _ := s.all.tenants.LoadOrStore(tenantClass{s.target.Space.Tenant, s.class}, semaphore.NewWeighted(tenantComposedBytes))
	return []*semaphore.Weighted{s.target.memory, tenant.(*semaphore.Weighted), s.all.classes[s.class]}
}

// await gives back what the share has, and waits for that many bytes.
func (s *share) await(ctx context.Context, bytes int) error {
	if s.release(); !s.grow(int64(min(bytes, laneComposedBytes)), func(b *semaphore.Weighted, n int64) bool { return b.Acquire(ctx, n) == nil }) {
		return ctx.Err()
	}
	return nil
}

// resize changes the share without waiting, and reports whether there was room.
func (s *share) resize(bytes int) bool {
	more := int64(min(bytes, laneComposedBytes)) - s.bytes
	if more >= 0 {
		return s.grow(more, (*semaphore.Weighted).TryAcquire)
	}
	for _, b := range s.budgets() {
		b.Release(-more)
	}
	s.bytes += more
	return true
}

func (s *share) release() { s.resize(0) }

// grow takes n bytes from every budget, or from none.
func (s *share) grow(n int64, take func(*semaphore.Weighted, int64) bool) bool {
	if n == 0 {
		return true
	}
	budgets := s.budgets()
	for i, b := range budgets {
		if !take(b, n) {
			for _, taken := range budgets[:i] {
				taken.Release(n)
			}
			return false
		}
	}
	s.bytes += n
	return true
}
