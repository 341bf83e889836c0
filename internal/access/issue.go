package access

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	maxLimit     = 1_000_000_000
	defaultGrace = 24 * time.Hour
	maxGrace     = 7 * 24 * time.Hour
)

// KeyInput asks for a new key. Only Name is needed.
type KeyInput struct {
	Name                   string     `json:"name" required:"true" minLength:"1" maxLength:"200"`
	Scopes                 []string   `json:"scopes" enumName:"Scope" doc:"webhooks:read and events:read by default."`
	Environment            string     `json:"environment" enumName:"Environment" doc:"The request's own by default."`
	ExpiresAt              *time.Time `json:"expires_at"`
	Accounts               []string   `json:"accounts" minItems:"1" doc:"All accounts by default."`
	RequireSandboxHeader   bool       `json:"require_sandbox_header" doc:"For test keys: work only with X-Env: sandbox."`
	RateLimitPerMinute     *int       `json:"rate_limit_per_minute" minimum:"1" maximum:"1000000000"`
	MutationLimitPerMinute *int       `json:"mutation_limit_per_minute" minimum:"1" maximum:"1000000000"`
}

// Bootstrap makes an operator key with every scope, present and future. It is for whoever holds
// the database's password, and no route leads to it.
func (s *Service) Bootstrap(ctx context.Context, name string) (NewKey, error) {
	return s.insertKey(ctx, s.db, keyRow{name: name, abovePlan: true})
}

// CreateKey makes a key for the caller's tenant, or an operator key if it acts for none.
func (s *Service) CreateKey(ctx context.Context, c *Caller, in KeyInput) (created NewKey, err error) {
	if err := c.Require(KeysWrite); err != nil {
		return created, err
	}
	k, err := s.draftKey(c, in)
	if err != nil {
		return created, err
	}
	if err := s.checkWithin(c, &k); err != nil {
		return created, err
	}
	c.pinLimits(&k)
	err = s.db.Tx(ctx, func(tx pgx.Tx) error {
		active, _, err := s.lockAndCountKeys(ctx, tx, c)
		if err != nil {
			return err
		}
		if active >= s.cfg.MaxKeys {
			return fault.New(fault.LimitReached, "a tenant can have %d active keys; revoke one first", s.cfg.MaxKeys)
		}
		created, err = s.insertKey(ctx, tx, k)
		return err
	})
	return created, err
}

// draftKey checks in and returns the row that it asks for.
func (s *Service) draftKey(c *Caller, in KeyInput) (k keyRow, err error) {
	k = keyRow{
		name:                 strings.TrimSpace(in.Name),
		tenantID:             c.space.Tenant,
		accounts:             in.Accounts,
		requireSandboxHeader: in.RequireSandboxHeader,
	}
	if k.name == "" {
		return k, fault.Invalid("name", "is required")
	}
	var errs [4]error
	k.scopes, errs[0] = s.grantable(c, in.Scopes, WebhooksRead, EventsRead)
	k.environment, errs[1] = parseEnvironment("environment", in.Environment)
	k.limits.requests, errs[2] = bounded("rate_limit_per_minute", in.RateLimitPerMinute, 0, 1, maxLimit)
	k.limits.changes, errs[3] = bounded("mutation_limit_per_minute", in.MutationLimitPerMinute, 0, 1, maxLimit)
	err = cmp.Or(fault.CheckText("name", k.name, maxNameLength), cmp.Or(errs[:]...),
		tenancy.CheckAccounts("accounts", in.Accounts))
	if err != nil {
		return k, err
	}
	if in.ExpiresAt != nil {
		if k.expiresAt = new(in.ExpiresAt.UTC().Truncate(time.Microsecond)); !k.expiresAt.After(s.now()) {
			return k, fault.Invalid("expires_at", "is in the past")
		}
	}
	k.environment = cmp.Or(k.environment, c.space.Environment)
	const tenantsOnly = "does not apply to an operator key; name a tenant with X-Tenant to make a key for it"
	switch {
	case k.tenantID == "" && k.environment != "":
		return k, fault.Invalid("environment", tenantsOnly)
	case k.tenantID == "" && k.accounts != nil:
		return k, fault.Invalid("accounts", tenantsOnly)
	case k.requireSandboxHeader && k.environment != tenancy.Test:
		return k, fault.Invalid("require_sandbox_header", "applies only to a key of the test environment")
	}
	k.requireSandboxHeader = k.requireSandboxHeader || c.key.requireSandboxHeader
	// A tenant's key gets past checkWithin with more than the plan only if the operator gave it more.
	plan := planLimits[c.plan()]
	k.abovePlan = c.Operator() ||
		k.limits.requests != 0 && exceeds(k.limits.requests, plan.requests) ||
		k.limits.changes != 0 && exceeds(k.limits.changes, plan.changes)
	return k, nil
}

// grantable reads the scopes asked for a new key or link, where nil asks for the defaults.
func (s *Service) grantable(c *Caller, names []string, defaults ...Scope) ([]string, error) {
	if names == nil {
		return scopeNames(defaults), nil
	}
	scopes, err := s.scopes.parse("scopes", names)
	// Anyone but the operator lacks these scopes, and is told that instead.
	if i := slices.IndexFunc(scopes, Scope.operatorOnly); i >= 0 && c.Operator() && c.tenant != nil {
		return nil, fault.Invalid("scopes", "%s is for operator keys only", scopes[i])
	}
	return scopeNames(scopes), err
}

// bounded returns an optional number, or fallback.
func bounded(field string, value *int, fallback, low, high int) (int, error) {
	switch {
	case value == nil:
		return fallback, nil
	case *value < low || *value > high:
		return 0, fault.Invalid(field, "must be between %d and %d", low, high)
	}
	return *value, nil
}

// RotateInput says how long a rotated key goes on working.
type RotateInput struct {
	GraceSeconds *int `json:"grace_seconds" minimum:"0" maximum:"604800" doc:"86400 by default."`
}

// RotateKey returns a new key with the rights of the old one, which expires after the grace period.
func (s *Service) RotateKey(ctx context.Context, c *Caller, id string, in RotateInput) (created NewKey, err error) {
	if err := c.Require(KeysWrite); err != nil {
		return created, err
	}
	grace, err := bounded("grace_seconds", in.GraceSeconds, int(defaultGrace.Seconds()), 0, int(maxGrace.Seconds()))
	if err != nil {
		return created, err
	}
	err = s.cache.change(ctx, c.space.Tenant, func(tx pgx.Tx) error {
		_, inGrace, err := s.lockAndCountKeys(ctx, tx, c)
		if err != nil {
			return err
		}
		old, err := s.lockKey(ctx, tx, c, id)
		if err != nil {
			return err
		}
		now := s.now()
		switch status := old.status(now); {
		case old.rotatedAt != nil:
			return fault.New(fault.Conflict, "this key has been rotated already; rotate the key that replaced it")
		case status != KeyActive:
			return fault.New(fault.Conflict, "this key is %s; create a new one", status)
		case grace > 0 && inGrace >= s.cfg.MaxKeys:
			return fault.New(fault.LimitReached,
				"%d rotated keys are still in their grace period; revoke one first", inGrace)
		}
		_, err = tx.Exec(ctx, `
			UPDATE sealpost.api_keys SET rotated_at = $2, expires_at = least(expires_at, $3) WHERE id = $1`,
			old.id, now, now.Add(time.Duration(grace)*time.Second))
		if err != nil {
			return err
		}
		old.lastUsedAt = nil
		c.pinLimits(old)
		created, err = s.insertKey(ctx, tx, *old)
		return err
	})
	return created, err
}

// RevokeKey ends a key for good, with the sessions, links and streams that rest on it.
func (s *Service) RevokeKey(ctx context.Context, c *Caller, id string) error {
	if err := c.Require(KeysWrite); err != nil {
		return err
	}
	return s.cache.change(ctx, c.space.Tenant, func(tx pgx.Tx) error {
		k, err := s.lockKey(ctx, tx, c, id)
		if err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `UPDATE sealpost.api_keys SET revoked_at = coalesce(revoked_at, $2) WHERE id = $1`,
			k.id, s.now())
		return err
	})
}

// lockKey returns a key that the caller may rotate or revoke.
func (s *Service) lockKey(ctx context.Context, tx pgx.Tx, c *Caller, id string) (*keyRow, error) {
	k, err := readKey(ctx, tx, c, id, "FOR NO KEY UPDATE")
	if err != nil {
		return nil, err
	}
	return k, s.checkWithin(c, k)
}

// lockAndCountKeys makes the tenant's creations and rotations take turns, and counts its working
// keys. Operator keys are not counted.
func (s *Service) lockAndCountKeys(ctx context.Context, tx pgx.Tx, c *Caller) (active, inGrace int, err error) {
	if c.tenant == nil {
		return 0, 0, nil
	}
	// Going by the space keeps a caller of an erased tenant out of a new one with the same id.
	err = tx.QueryRow(ctx, `
		SELECT FROM sealpost.tenants t JOIN sealpost.spaces p ON p.tenant_id = t.id
		WHERE p.id = $1 FOR NO KEY UPDATE OF t`, c.space.ID).Scan()
	if errors.Is(err, pgx.ErrNoRows) {
		return 0, 0, fault.Missing("tenant")
	} else if err != nil {
		return 0, 0, err
	}
	err = tx.QueryRow(ctx, `
		SELECT count(*) FILTER (WHERE rotated_at IS NULL), count(rotated_at) FROM sealpost.api_keys
		WHERE tenant_id = $1 AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > $2)`,
		c.space.Tenant, s.now()).Scan(&active, &inGrace)
	return active, inGrace, err
}

func (s *Service) insertKey(ctx context.Context, q db.Querier, k keyRow) (NewKey, error) {
	prefix := map[string]string{"": rootPrefix, tenancy.Live: livePrefix, tenancy.Test: testPrefix}[k.environment]
	secret, hash := newToken(prefix)
	k.id, k.prefix = ids.NewLong(), secret[:visibleLength]
	_, err := q.Exec(ctx, `
		INSERT INTO sealpost.api_keys (id, hash, prefix, tenant_id, environment, name, scopes, accounts,
			require_sandbox_header, request_limit, change_limit, above_plan, expires_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)`,
		k.id, hash[:], k.prefix, orNull(k.tenantID), orNull(k.environment), k.name, k.scopes, k.accounts,
		k.requireSandboxHeader, orNull(k.limits.requests), orNull(k.limits.changes), k.abovePlan, k.expiresAt)
	if err != nil {
		return NewKey{}, err
	}
	return NewKey{Key: s.describe(&k), Secret: secret}, nil
}
