package access

import (
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// checkWithin refuses a key that has more than the caller has itself, so that making, rotating or
// revoking it is never a way to gain rights or to lock out someone with more.
func (s *Service) checkWithin(c *Caller, k *keyRow) error {
	if k.scopes == nil && (c.key.scopes != nil || !c.Operator()) {
		return beyond("scopes", "that key holds every scope, present and future, and yours does not")
	}
	if err := s.checkScopesWithin(c, k.scopes); err != nil {
		return err
	}
	limits := k.limitsUnder(c.plan())
	switch {
	case !c.Operator() && c.space.Environment == tenancy.Test && k.environment != tenancy.Test:
		return beyond("environment", "a test key has no say over live keys")
	case !c.space.Permits(k.accounts):
		return beyond("accounts", "must all be among your own key's accounts")
	case exceeds(limits.requests, c.limits.requests):
		return beyond("rate_limit_per_minute", "must be at most your own key's %d", c.limits.requests)
	case exceeds(limits.changes, c.limits.changes):
		return beyond("mutation_limit_per_minute", "must be at most your own key's %d", c.limits.changes)
	case c.key.requireSandboxHeader && !k.requireSandboxHeader:
		return beyond("require_sandbox_header", "your own key works only with X-Env: sandbox, and that one does not")
	case c.outlivedBy(k.expiresAt):
		return beyond("expires_at", "must be no later than your own key's %s", c.key.expiresAt.Format(time.RFC3339Nano))
	}
	return nil
}

// pinLimits holds a new key to the plan's present limits where its maker has a limit of its own.
// Otherwise a later, larger plan would take the key past its maker.
func (c *Caller) pinLimits(k *keyRow) {
	now := k.limitsUnder(c.plan())
	if k.limits.requests == 0 && c.key.limits.requests != 0 {
		k.limits.requests = now.requests
	}
	if k.limits.changes == 0 && c.key.limits.changes != 0 {
		k.limits.changes = now.changes
	}
}

func (s *Service) checkScopesWithin(c *Caller, names []string) error {
	if c.Operator() && c.key.scopes == nil {
		return nil // this covers scopes that have since left SEALPOST_EXTRA_SCOPES
	}
	for _, scope := range s.scopes.stored(names) {
		if !c.Can(scope) {
			err := beyond("scopes", "your own key lacks %s", scope)
			err.RequiredScope = string(scope)
			return err
		}
	}
	return nil
}

// outlivedBy reports whether something that ends then, or never if nil, outlasts the caller's key.
func (c *Caller) outlivedBy(end *time.Time) bool {
	return c.key.expiresAt != nil && (end == nil || end.After(*c.key.expiresAt))
}

func (c *Caller) plan() string {
	if c.tenant == nil {
		return PlanEnterprise
	}
	return c.tenant.plan
}

func beyond(field, format string, args ...any) *fault.Error {
	return fault.New(fault.InsufficientScope, format, args...).At(field)
}
