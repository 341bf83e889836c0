package lane

import "sync"

// budget shares out a node's sockets. A lane's first attempt in flight takes nothing from it, so no
// lane can be shut out. Lanes that are not proven get at most half of it together. One tenant gets at
// most half of the whole, and for its unproven lanes half of that half.
type budget struct {
	total int

	mu       sync.Mutex
	node     usage
	byTenant map[string]usage
}

type usage struct{ all, unproven int }

// socketClaim says who wants a socket.
type socketClaim struct {
	tenant string
	proven bool
}

func newBudget(total int) *budget { return &budget{total: total, byTenant: map[string]usage{}} }

// free returns how many sockets the claimant could take now.
func (b *budget) free(c socketClaim) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.freeLocked(c)
}

func (b *budget) freeLocked(c socketClaim) int {
	return min(b.node.free(b.total, c), b.byTenant[c.tenant].free(b.total/2, c))
}

func (u usage) free(share int, c socketClaim) int {
	if c.proven {
		return share - u.all
	}
	return min(share-u.all, share/2-u.unproven)
}

// take reserves a socket, or returns nil if none is free. The caller must pass the result to give.
func (b *budget) take(c socketClaim) *socketClaim {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.freeLocked(c) <= 0 {
		return nil
	}
	b.add(c, 1)
	return &c
}

// give frees the socket that take reserved. It does nothing for nil.
func (b *budget) give(c *socketClaim) {
	if c == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.add(*c, -1)
}

func (b *budget) add(c socketClaim, n int) {
	tenant := b.byTenant[c.tenant]
	b.node.all += n
	tenant.all += n
	if !c.proven {
		b.node.unproven += n
		tenant.unproven += n
	}
	if tenant.all == 0 {
		delete(b.byTenant, c.tenant)
	} else {
		b.byTenant[c.tenant] = tenant
	}
}
