// Package group lets work that arrives while the database is busy share the next round trip.
package group

import (
	"runtime"
	"sync"
	"time"
)

// longestRest caps a Gentle group's rest. Without it, a batch that was slow only because it waited for
// the database would be followed by a still longer rest.
const longestRest = 50 * time.Millisecond

// Group hands items to Run in batches, one batch at a time and in the order they were added.
// An item that finds the group idle starts a batch at once: nothing waits on a timer.
type Group[T any] struct {
	// Run does the work and tells each item's owner the result.
	Run func(batch []T)
	// Limit bounds a batch: it closes once its items weigh this much.
	Limit int
	// Weight returns an item's weight; nil means 1 each.
	Weight func(T) int
	// Gentle makes the group rest after a batch for twice as long as it took, so that a burst of
	// work that nobody is waiting for leaves the processors to other groups.
	Gentle bool

	mu      sync.Mutex
	waiting []T
	running bool
}

// Add queues an item and returns at once.
func (g *Group[T]) Add(item T) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.waiting = append(g.waiting, item)
	if !g.running {
		g.running = true
		go g.drain()
	}
}

func (g *Group[T]) drain() {
	for batch := g.next(); batch != nil; batch = g.next() {
		start := time.Now()
		g.Run(batch)
		if g.Gentle {
			time.Sleep(min(2*time.Since(start), longestRest))
		}
	}
}

func (g *Group[T]) next() []T {
	runtime.Gosched() // on a busy node, those about to add an item get in first; on an idle one this costs nothing
	g.mu.Lock()
	defer g.mu.Unlock()
	n := 0
	for weight := 0; n < len(g.waiting) && weight < g.Limit; n++ {
		if g.Weight == nil {
			weight++
		} else {
			weight += g.Weight(g.waiting[n])
		}
	}
	if n == 0 {
		g.running = false
		return nil
	}
	batch := g.waiting[:n]
	g.waiting = append([]T(nil), g.waiting[n:]...) // a copy, so that a finished batch can be freed
	return batch
}
