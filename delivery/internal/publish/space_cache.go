package publish

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/subscriptions"
)

const (
	maxCachedSpaces = 50_000
	// troubleLasts is how long a space's publishes take a slower way after one has met trouble.
	troubleLasts = time.Second
)

// spaceCache is what this node remembers of a space between publishes.
type spaceCache struct {
	cached  atomic.Pointer[subscriptions.Matcher]
	loading chan struct{}
	alone   chan struct{}
	// blocked is noted when a publish has timed out on a lock even in a commit of its own. The space's
	// publishes then stay out of the shared commit, so that they do not hold it up.
	blocked trouble
	// refused is noted when a publish was a repeat, or had to wait for the outbox. The space's publishes
	// are then not hopeful, because each hope that fails costs its whole space a second statement.
	refused trouble
}

func (p *Publisher) space(id int64) *spaceCache {
	p.mu.Lock()
	defer p.mu.Unlock()
	sp := p.spaces[id]
	if sp == nil {
		for other := range p.spaces { // evicts at random
			if len(p.spaces) < maxCachedSpaces {
				break
			}
			delete(p.spaces, other)
		}
		sp = &spaceCache{loading: make(chan struct{}, 1), alone: make(chan struct{}, 1)}
		p.spaces[id] = sp
	}
	return sp
}

// matcher returns the space's subscriptions, and reads them if they are not cached. They may be
// outdated, which is safe because the commit checks their version.
func (sp *spaceCache) matcher(ctx context.Context, store *subscriptions.Store, id int64) (*subscriptions.Matcher, error) {
	if m := sp.cached.Load(); m != nil {
		return m, nil
	}
	select {
	case sp.loading <- struct{}{}:
		defer func() { <-sp.loading }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if m := sp.cached.Load(); m != nil {
		return m, nil
	}
	m, err := store.Matcher(ctx, id)
	sp.cached.Store(m)
	return m, err
}

func (sp *spaceCache) forget(outdated *subscriptions.Matcher) {
	sp.cached.CompareAndSwap(outdated, nil)
}

// trouble remembers when something last happened.
type trouble struct{ at atomic.Pointer[time.Time] }

func (t *trouble) note() { t.at.Store(new(time.Now())) }

func (t *trouble) lately() bool {
	at := t.at.Load()
	return at != nil && time.Since(*at) < troubleLasts
}
