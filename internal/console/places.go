package console

import (
	"sync"

	"github.com/sealpost/sealpost/internal/fault"
)

// maxUnderWay is far more than people ask for at once. Reading pages has no rate limit, so this is
// what bounds the memory and the database time that one tenant's sessions can take on a node.
const maxUnderWay = 32

var errCrowded = fault.New(fault.RateLimited, "too many of this tenant's pages are loading at once")

// places counts the requests under way for each tenant.
type places struct {
	mu    sync.Mutex
	taken map[string]int
}

// take returns a function that gives the place back.
func (p *places) take(tenant string) (give func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.taken[tenant] >= maxUnderWay {
		return nil, errCrowded
	}
	p.taken[tenant]++
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.taken[tenant]--; p.taken[tenant] == 0 {
			delete(p.taken, tenant)
		}
	}, nil
}
