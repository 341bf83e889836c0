package cli

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
)

const (
	// heapFloor is memory to hold but never touch. A busy node keeps little and allocates fast, so the
	// collector would run many times a second. The floor spaces its runs at a fixed cost. That allows a
	// gcPercent below the usual 100, which keeps the large heap of a node with many hanging receivers down.
	heapFloor, gcPercent = 32 << 20, 60

	// A node is quiet if it allocates less than quietBytes in a quietSpan.
	quietSpan, quietBytes = 10 * time.Second, 8 << 20
	// worthFreeing is how much more than the least seen a quiet node must hold before it gives memory back.
	worthFreeing = 24 << 20
)

// tuneMemory suits the garbage collector to a node until stop is called, unless the operator has tuned it.
func tuneMemory() (stop func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	floor, usual := make([]byte, heapFloor), debug.SetGCPercent(gcPercent)
	ctx, cancel := context.WithCancel(context.Background())
	go freeWhenQuiet(ctx)
	return func() {
		cancel()
		debug.SetGCPercent(usual)
		runtime.KeepAlive(floor)
	}
}

// freeWhenQuiet gives the memory of a burst back to the system. Left alone, Go would keep it for
// minutes, because a node that allocates nothing does not collect.
func freeWhenQuiet(ctx context.Context) {
	allocated, least := readMemory()
	for clock.Sleep(ctx, quietSpan) {
		before := allocated
		var held uint64
		if allocated, held = readMemory(); allocated-before < quietBytes && held > least+worthFreeing {
			runtime.GC() // a sync.Pool's contents go only with the second collection
			debug.FreeOSMemory()
			_, least = readMemory()
		} else {
			least = min(least, held)
		}
	}
}

// readMemory returns the bytes that were ever allocated, and those that the runtime holds now.
func readMemory() (allocated, held uint64) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64() - samples[2].Value.Uint64()
}
