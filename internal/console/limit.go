package console

import (
	"sync"

	"github.com/sealpost/sealpost/internal/fault"
)

// maxUnderWay is far more than people ask for at once. Reading pages has no rate limit, so this is
// what bounds the memory and the database time that one tenant's sessions can take on a node.
const maxUnderWay = 32

var errCrowded = fault.New(fault.RateLimited, "too many of this tenant's pages are loading at once")

// tenantLimit counts the requests under way for each tenant.
type tenantLimit struct {
	mu       sync.Mutex
	underWay map[string]int
}

// acquire counts one more request, and returns the function that ends it.
func (l *tenantLimit) acquire(tenant string) (release func(), err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.underWay[tenant] >= maxUnderWay {
		return nil, errCrowded
	}
	l.underWay[tenant]++
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.underWay[tenant]--; l.underWay[tenant] == 0 {
			delete(l.underWay, tenant)
		}
	}, nil
}
