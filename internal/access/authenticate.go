package access

import (
	"cmp"
	"context"
	"net/netip"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Credentials are what a request presents.
type Credentials struct {
	Key string
	// Tenant and Environment are the values of X-Tenant and X-Env, if any.
	Tenant, Environment string
	// Address is where the request came from. Failures from the zero Addr are not throttled.
	Address netip.Addr
	// session is a console session's token. It counts only if there is no Key.
	session string
	// frame is the one whose page was asked for, or "". The session must belong to it.
	frame string
}

var (
	errNoKey = fault.New(fault.Unauthorized, "send an API key in the X-API-Key header, or as Authorization: Bearer")

	errMalformedKey = fault.New(fault.Unauthorized,
		"the API key is malformed: a key is ak_live_, ak_test_ or ak_root_ and 64 lowercase hex characters")
	errUnknownKey   = fault.New(fault.Unauthorized, "the API key is not known")
	errNoSession    = fault.New(fault.Unauthorized, "you are not signed in")
	errSessionEnded = fault.New(fault.TokenExpired, "the session has ended; sign in again")
	errSuspended    = fault.New(fault.TenantSuspended, "this tenant is suspended")
	errNoPlan       = fault.New(fault.PlanRequired, "this tenant's plan does not include API keys")
)

// Authenticate returns the caller behind creds. It checks no scope and charges no rate limit.
func (s *Service) Authenticate(ctx context.Context, creds Credentials) (*Caller, error) {
	c, err := s.identify(ctx, creds)
	if err != nil {
		return nil, err
	}
	if err := s.place(ctx, c); err != nil {
		return nil, err
	}
	return c, nil
}

// identify finds the key or session, which must be alive. The caller is still in its home space.
func (s *Service) identify(ctx context.Context, creds Credentials) (*Caller, error) {
	creds.Key = strings.TrimSpace(creds.Key)
	who, err := s.lookUp(ctx, creds)
	if err != nil {
		return nil, err
	}
	now := s.now()
	switch status := who.key.status(now); {
	case who.session != nil && (status != KeyActive || !now.Before(who.session.expiresAt)):
		return nil, errSessionEnded
	case status == KeyRevoked:
		return nil, fault.New(fault.TokenExpired, "the API key was revoked")
	case status == KeyExpired:
		return nil, fault.New(fault.TokenExpired, "the API key expired at %s", who.key.expiresAt.Format(time.RFC3339))
	}
	c := &Caller{identity: who, presented: creds}
	c.enter(who.home, who.environment)
	return c, nil
}

func (s *Service) lookUp(ctx context.Context, creds Credentials) (*identity, error) {
	isKey := creds.Key != ""
	var hash digest
	var wellFormed bool
	switch {
	case isKey:
		if hash, wellFormed = hashToken(creds.Key, livePrefix, testPrefix, rootPrefix); !wellFormed {
			return nil, s.failed(creds.Address, errMalformedKey)
		}
	case creds.session != "":
		if hash, wellFormed = hashToken(creds.session, sessionPrefix, termsSessionPrefix); !wellFormed {
			return nil, errNoSession
		}
	default:
		return nil, errNoKey
	}

	asked := time.Now()
	entry, known, err := s.cache.get(ctx, cacheKey{hash: hash}, asked)
	if entry == nil && err == nil {
		if !known {
			if err := s.throttle.allowLookUp(creds.Address, hash, errNoSession, s.now()); err != nil {
				return nil, err
			}
		}
		entry, err = s.cache.load(ctx, cacheKey{hash: hash}, asked, func(ctx context.Context) (*cached, error) {
			if isKey {
				return s.readKeyIdentity(ctx, hash)
			}
			return s.readSessionIdentity(ctx, hash)
		})
	}
	switch {
	case err != nil:
		return nil, err
	case entry != nil && !isKey && entry.identity.session.terms.Frame != creds.frame:
		return nil, errNoSession
	case entry != nil:
		return entry.identity, nil
	case isKey:
		return nil, s.failed(creds.Address, errUnknownKey)
	}
	return nil, s.failedToken(creds.Address, hash, errNoSession)
}

func (c *Caller) enter(tenant *tenantRow, environment string) {
	if tenant != nil {
		c.tenant = tenant
		c.space = tenancy.Space{
			ID: tenant.spaceID(environment), Tenant: tenant.id, Environment: environment, Accounts: c.key.accounts,
		}
	}
}

// place moves the operator to the tenant and environment that it named, and holds everyone else
// to their own.
func (s *Service) place(ctx context.Context, c *Caller) error {
	environment, err := parseEnvironment(EnvironmentHeader, c.presented.Environment)
	lacksSandboxHeader := c.key.requireSandboxHeader && c.session == nil && environment != tenancy.Test
	if err != nil && !lacksSandboxHeader {
		return err
	}
	named := strings.TrimSpace(c.presented.Tenant)
	if c.Operator() {
		tenant := c.home
		if named != "" {
			if tenant, err = s.cachedTenant(ctx, named); err != nil {
				return err
			} else if tenant == nil {
				return fault.Missing("tenant")
			}
		}
		c.enter(tenant, cmp.Or(environment, c.environment, tenancy.Live))
		return nil
	}
	switch {
	case c.home.status == TenantSuspended:
		return errSuspended
	case c.home.plan == PlanNone && !c.FromLink():
		return errNoPlan
	case named != "" && named != c.home.id:
		return fault.Missing("tenant")
	case lacksSandboxHeader:
		return fault.New(fault.SandboxHeaderRequired, "this key works only with the header X-Env: sandbox")
	case environment != "" && environment != c.environment:
		return fault.Invalid(EnvironmentHeader,
			"this is a %s key; the %s environment needs a key of its own", c.environment, environment)
	}
	return nil
}

// ActFor returns the caller as if its request had named the tenant in X-Tenant. Only the operator gets
// to a tenant other than its own.
func (s *Service) ActFor(ctx context.Context, c *Caller, tenant string) (*Caller, error) {
	if checkTenantID(tenant) != nil {
		return nil, fault.Missing("tenant")
	}
	moved := *c
	moved.presented.Tenant = tenant
	if err := s.place(ctx, &moved); err != nil {
		return nil, err
	}
	return &moved, nil
}

// watchInterval and refreshAfter together stay well under a second.
const watchInterval = 250 * time.Millisecond

// Watch returns a context that ends, with the reason as its cause, within a second of the caller
// losing its access. Call stop when done.
func (s *Service) Watch(ctx context.Context, c *Caller) (watched context.Context, stop context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	creds := c.presented
	creds.Address = netip.Addr{}
	go func() {
		ticker := time.NewTicker(watchInterval)
		defer ticker.Stop()
		for ctx.Err() == nil {
			dropped := s.cache.nextDrop()
			if again, err := s.Authenticate(ctx, creds); err != nil {
				cancel(err)
			} else if again.space.ID != c.space.ID {
				cancel(fault.Missing("tenant"))
			}
			select {
			case <-ctx.Done():
			case <-dropped:
			case <-ticker.C:
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}
