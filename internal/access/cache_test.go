package access

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestACrowdSharesItsReadingsHoweverSlowOrOutdatedTheyAre(t *testing.T) {
	for name, outdated := range map[string]bool{"slow": false, "outdated by changes": true} {
		synctest.Test(t, func(t *testing.T) {
			c, key := newCache(nil), cacheKey{tenant: "acme"}
			var readings atomic.Int32
			read := func(context.Context) (*cached, error) {
				readings.Add(1)
				<-time.After(trustFor + time.Millisecond)
				if c.mu.Lock(); outdated {
					c.dropLocked(func(string) bool { return false })
				}
				c.mu.Unlock()
				return &cached{}, nil
			}
			var crowd sync.WaitGroup
			for range 100 {
				crowd.Go(func() {
					if entry, err := c.load(t.Context(), key, time.Now(), read); entry == nil {
						t.Errorf("%s: no entry: %v", name, err)
					}
				})
			}
			crowd.Wait()
			if got := readings.Load(); got > 2 {
				t.Errorf("%s: %d readings", name, got)
			}
		})
	}
}
