package eventlog

import (
	"context"
	"runtime"
	"sync"

	"golang.org/x/sync/semaphore"
)

// turns makes long reads, which are searches of text and exports, go a step at a time. However many there
// are, they take a quarter of the processors and as many connections, and the spaces take turns.
type turns struct {
	node *semaphore.Weighted

	mu     sync.Mutex
	spaces map[int64]*spaceLine
}

// spaceLine lets one step of a space into the node's line at a time.
type spaceLine struct {
	first *semaphore.Weighted
	steps int
}

func newTurns() *turns {
	const most = 4
	return &turns{node: semaphore.NewWeighted(int64(min(max(runtime.GOMAXPROCS(0)/4, 1), most))), spaces: map[int64]*spaceLine{}}
}

// take runs a step once it has its turn, unless ctx ends before.
func (t *turns) take(ctx context.Context, spaceID int64, step func() error) error {
	line := t.count(spaceID, 1)
	defer t.count(spaceID, -1)
	for _, place := range []*semaphore.Weighted{line.first, t.node} {
		if err := place.Acquire(ctx, 1); err != nil {
			return err
		}
		defer place.Release(1)
	}
	return step()
}

func (t *turns) count(spaceID int64, steps int) *spaceLine {
	t.mu.Lock()
	defer t.mu.Unlock()
	line := t.spaces[spaceID]
	if line == nil {
		line = &spaceLine{first: semaphore.NewWeighted(1)}
		t.spaces[spaceID] = line
	}
	if line.steps += steps; line.steps == 0 {
		delete(t.spaces, spaceID)
	}
	return line
}
