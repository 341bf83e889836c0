package subscriptions

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	maxWaitingForFilters = 512
	// A filter that ran longer than this pays for it with a rest of restFactor times as long.
	cheapFilter = 2 * time.Millisecond
	restFactor  = 3
)

// gate bounds the processor time that one tenant's filters take from the others.
type gate struct {
	slots   chan struct{}
	waiting atomic.Int32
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
	if took := time.Since(start); took > cheapFilter {
		time.AfterFunc(restFactor*took, release)
	} else {
		release()
	}
	return nil
}

var errFiltersBusy = fault.Busy("this tenant's webhook filters cannot keep up with its events; simplify them, or try again")
