package schedule

// shares divides a budget so that bad receivers cannot use it up. Lanes that are not proven get at most
// half of it together. One tenant gets at most perTenant, and for its unproven lanes half of that.
type shares struct {
	budget, perTenant int
	use
	byTenant map[string]use
}

type use struct{ all, unproven int }

// claim says who wants a part of a budget.
type claim struct {
	tenant string
	proven bool
}

func newShares(budget, perTenant int) shares {
	return shares{budget: budget, perTenant: perTenant, byTenant: map[string]use{}}
}

func (s *Scheduler) claim(l *lane) claim {
	return claim{tenant: l.rules.Tenant, proven: l.class(s.now) == ProvenLane}
}

// free returns how much more the claimant may take.
func (s *shares) free(c claim) int {
	return min(s.left(s.budget, c), s.byTenant[c.tenant].left(s.perTenant, c))
}

func (u use) left(share int, c claim) int {
	if c.proven {
		return share - u.all
	}
	return min(share-u.all, share/2-u.unproven)
}

// count notes that the claimant has taken n, or given it back if n is negative.
func (s *shares) count(c claim, n int) {
	tenant := s.byTenant[c.tenant]
	s.all += n
	tenant.all += n
	if !c.proven {
		s.unproven += n
		tenant.unproven += n
	}
	if tenant.all == 0 {
		delete(s.byTenant, c.tenant)
	} else {
		s.byTenant[c.tenant] = tenant
	}
}
