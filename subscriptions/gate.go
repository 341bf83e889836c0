package subscriptions

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	maxWaitingForFilters = 512
	// A filter that ran longer than cheapFilter owes a rest of restFactor times as long. The first
	// restCredit is forgiven, so that one large payload or a busy machine slows nothing.
	cheapFilter = time.Millisecond
	restFactor  = 9
	restCredit  = 500 * time.Millisecond
)

// gate bounds the processor time that one tenant's filters take from the others.
type gate struct {
	slots   chan struct{}
	waiting atomic.Int32

	mu        sync.Mutex
	owedUntil time.Time
}

func newGate() *gate {
	return &gate{slots: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/4))}
}

func (g *gate) run(ctx context.Context, fn func()) error {
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > maxWaitingForFilters {
		return errFiltersBusy
	}
	select {
	case g.slots <- struct{}{}:
	case <-ctx.Done():
		return errFiltersBusy
	}
	start := time.Now()
	fn()
	release := func() { <-g.slots }
	if rest := g.charge(time.Since(start)); rest > 0 {
		time.AfterFunc(rest, release)
	} else {
		release()
	}
	return nil
}

// charge returns how long the slot must rest after a filter that took so long.
func (g *gate) charge(took time.Duration) time.Duration {
	if took <= cheapFilter {
		return 0
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	owed := max(time.Until(g.owedUntil), 0) + restFactor*took/time.Duration(cap(g.slots))
	g.owedUntil = time.Now().Add(owed)
	return owed - restCredit
}

var errFiltersBusy = fault.Busy("this tenant's webhook filters cannot keep up with its events; simplify them, or try again")
