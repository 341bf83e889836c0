package api

import (
	"context"
	"sync"
)

// budget shares out something scarce: requests, streams or bytes. No tenant gets more than half of
// it, so that one with slow or many connections cannot shut the others out.
type budget struct {
	size int

	mu   sync.Mutex
	used int
	held map[string]int
	// freed is closed when something is given back; it is nil while nobody waits.
	freed chan struct{}
}

func newBudget(size int) *budget { return &budget{size: size, held: map[string]int{}} }

// take reserves n for owner, if there is room. The operator is the owner "" and has no cap of its
// own. An empty budget has room for any n, so that no single request is refused for good.
func (b *budget) take(owner string, n int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.takeLocked(owner, n)
}

func (b *budget) takeLocked(owner string, n int) bool {
	held := b.held[owner]
	if b.used > 0 && b.used+n > b.size || owner != "" && held > 0 && held+n > b.size/2 {
		return false
	}
	b.used += n
	b.held[owner] = held + n
	return true
}

// wait is take that waits for room until ctx ends.
func (b *budget) wait(ctx context.Context, owner string, n int) bool {
	for {
		b.mu.Lock()
		if b.takeLocked(owner, n) {
			b.mu.Unlock()
			return true
		}
		if b.freed == nil {
			b.freed = make(chan struct{})
		}
		freed := b.freed
		b.mu.Unlock()
		select {
		case <-freed:
		case <-ctx.Done():
			return false
		}
	}
}

// give returns what take or wait reserved.
func (b *budget) give(owner string, n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used -= n
	if b.held[owner] -= n; b.held[owner] == 0 {
		delete(b.held, owner)
	}
	if b.freed != nil {
		close(b.freed)
		b.freed = nil
	}
}
