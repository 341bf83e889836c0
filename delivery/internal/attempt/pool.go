package attempt

import (
	"container/list"
	"slices"
	"sync"
	"time"
)

const (
	// idleTimeout is under the minute after which many balancers forget a connection silently.
	idleTimeout = 30 * time.Second
	// maxLifetime makes a busy subscription follow a change in DNS.
	maxLifetime = 5 * time.Minute
)

// idlePool holds connections between attempts.
type idlePool struct {
	limit int

	mu     sync.Mutex
	byKey  map[string][]*conn // oldest first
	byAge  list.List          // oldest first
	reaper *time.Timer        // set while byAge may hold something
	closed bool
}

// take returns the most recently used connection that still looks usable, or nil.
func (p *idlePool) take(key string) *conn {
	for {
		p.mu.Lock()
		conns := p.byKey[key]
		if len(conns) == 0 {
			p.mu.Unlock()
			return nil
		}
		c := conns[len(conns)-1]
		p.remove(c, len(conns)-1)
		p.mu.Unlock()
		if c.quiet() {
			return c
		}
		c.close()
	}
}

func (p *idlePool) put(key string, c *conn) {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || now.Sub(c.opened) > maxLifetime {
		c.close()
		return
	}
	if p.byKey == nil {
		p.byKey = map[string][]*conn{}
	}
	c.key, c.idleSince, c.reused, c.ageEntry = key, now, true, p.byAge.PushBack(c)
	p.byKey[key] = append(p.byKey[key], c)
	if p.byAge.Len() > p.limit {
		p.closeOldest()
	}
	if p.reaper == nil {
		p.reaper = time.AfterFunc(idleTimeout, p.reap)
	}
}

func (p *idlePool) remove(c *conn, index int) {
	p.byAge.Remove(c.ageEntry)
	if rest := slices.Delete(p.byKey[c.key], index, index+1); len(rest) > 0 {
		p.byKey[c.key] = rest
	} else {
		delete(p.byKey, c.key)
	}
}

func (p *idlePool) oldest() *conn { return p.byAge.Front().Value.(*conn) }

func (p *idlePool) closeOldest() {
	c := p.oldest()
	p.remove(c, 0)
	c.close()
}

func (p *idlePool) reap() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.byAge.Len() > 0 {
		if left := idleTimeout - time.Since(p.oldest().idleSince); left > 0 {
			p.reaper.Reset(left)
			return
		}
		p.closeOldest()
	}
	p.reaper = nil
}

func (p *idlePool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for p.byAge.Len() > 0 {
		p.closeOldest()
	}
	if p.reaper != nil {
		p.reaper.Stop()
	}
}
