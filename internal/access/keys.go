package access

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// The statuses of a key. A rotated key stays active until its grace period ends.
const (
	KeyActive  = "active"
	KeyExpired = "expired"
	KeyRevoked = "revoked"
)

const keyIDPrefix = "key_"

// Key describes an API key without revealing it.
type Key struct {
	ID                     string     `json:"id"`
	Name                   string     `json:"name"`
	Prefix                 string     `json:"prefix" doc:"The key's first 16 characters."`
	Tenant                 *string    `json:"tenant" doc:"Null for an operator key."`
	Environment            *string    `json:"environment" enum:"live,test" enumName:"Environment" doc:"Null for an operator key."`
	Scopes                 []string   `json:"scopes" enumName:"Scope" nullable:"false"`
	Accounts               []string   `json:"accounts" doc:"Null for all accounts."`
	RequireSandboxHeader   bool       `json:"require_sandbox_header"`
	RateLimitPerMinute     *int       `json:"rate_limit_per_minute" doc:"Null for the plan's."`
	MutationLimitPerMinute *int       `json:"mutation_limit_per_minute" doc:"Null for the plan's."`
	Status                 string     `json:"status" enum:"active,expired,revoked"`
	ExpiresAt              *time.Time `json:"expires_at"`
	RotatedAt              *time.Time `json:"rotated_at"`
	RevokedAt              *time.Time `json:"revoked_at"`
	LastUsedAt             *time.Time `json:"last_used_at"`
	CreatedAt              time.Time  `json:"created_at"`
}

// NewKey is a key at the one moment when its text is known.
type NewKey struct {
	Key
	Secret string `json:"key" doc:"Shown only here."`
}

// keyRow is a row of api_keys.
type keyRow struct {
	id                    ids.Long
	prefix, name          string
	tenantID, environment string   // "" for an operator key
	scopes, accounts      []string // nil for all
	requireSandboxHeader  bool
	limits                limits // 0 for the plan's
	abovePlan             bool

	expiresAt, rotatedAt, revokedAt, lastUsedAt *time.Time
}

const keyColumns = `k.id, k.prefix, k.name, coalesce(k.tenant_id, ''), coalesce(k.environment, ''), k.scopes, k.accounts,
	k.require_sandbox_header, coalesce(k.request_limit, 0), coalesce(k.change_limit, 0), k.above_plan,
	k.expires_at, k.rotated_at, k.revoked_at, k.last_used_at`

// ownedBy matches the keys of tenant $1, or the operator's if that is empty.
const ownedBy = `(k.tenant_id = $1 OR $1 = '' AND k.tenant_id IS NULL)`

// targets returns where keyColumns are scanned to.
func (k *keyRow) targets() []any {
	return []any{
		&k.id, &k.prefix, &k.name, &k.tenantID, &k.environment, &k.scopes, &k.accounts,
		&k.requireSandboxHeader, &k.limits.requests, &k.limits.changes, &k.abovePlan,
		&k.expiresAt, &k.rotatedAt, &k.revokedAt, &k.lastUsedAt,
	}
}

func (k *keyRow) status(now time.Time) string {
	switch {
	case k.revokedAt != nil:
		return KeyRevoked
	case k.expiresAt != nil && !now.Before(*k.expiresAt):
		return KeyExpired
	}
	return KeyActive
}

func keyID(id ids.Long) string { return ids.Format(keyIDPrefix, id) }

func (s *Service) describe(k *keyRow) Key {
	return Key{
		ID:                     keyID(k.id),
		Name:                   k.name,
		Prefix:                 k.prefix,
		Tenant:                 orNull(k.tenantID),
		Environment:            orNull(k.environment),
		Scopes:                 scopeNames(s.scopes.stored(k.scopes)),
		Accounts:               k.accounts,
		RequireSandboxHeader:   k.requireSandboxHeader,
		RateLimitPerMinute:     orNull(k.limits.requests),
		MutationLimitPerMinute: orNull(k.limits.changes),
		Status:                 k.status(s.now()),
		ExpiresAt:              k.expiresAt,
		RotatedAt:              k.rotatedAt,
		RevokedAt:              k.revokedAt,
		LastUsedAt:             k.lastUsedAt,
		CreatedAt:              ids.Time(k.id),
	}
}

// Key returns one of the keys that [Service.Keys] lists.
func (s *Service) Key(ctx context.Context, c *Caller, id string) (Key, error) {
	if err := c.Require(KeysRead); err != nil {
		return Key{}, err
	}
	k, err := readKey(ctx, s.db, c, id, "")
	if err != nil {
		return Key{}, err
	}
	return s.describe(k), nil
}

// Keys lists the keys of the caller's tenant, or the operator's if it acts for none, newest first.
// The live environment sees the test keys too, as it may make them; nobody sees a key with
// accounts beyond their own.
func (s *Service) Keys(ctx context.Context, c *Caller, req page.Request) (none page.Page[Key], _ error) {
	if err := c.Require(KeysRead); err != nil {
		return none, err
	}
	size, before, err := pageBounds(req, keyIDPrefix)
	if err != nil {
		return none, err
	}
	rows, _ := s.db.Query(ctx, `
		SELECT `+keyColumns+` FROM sealpost.api_keys k
		WHERE `+ownedBy+` AND k.id < $2 AND ($3 <> 'test' OR k.environment = 'test')
			AND ($4::text[] IS NULL OR k.accounts <@ $4)
		ORDER BY k.id DESC LIMIT $5`, c.space.Tenant, before, c.space.Environment, c.space.Accounts, size+1)
	keys, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (Key, error) {
		var k keyRow
		err := row.Scan(k.targets()...)
		return s.describe(&k), err
	})
	return page.Of(keys, size, func(k Key) string { return k.ID }), err
}

// pageBounds reads a request for a list whose cursor is the last row's id.
func pageBounds(req page.Request, prefix string) (size int, before ids.Long, err error) {
	if size, err = req.Size(); err != nil {
		return 0, before, err
	}
	if req.Cursor == "" {
		return size, ids.Long{0: 0xff}, nil
	}
	before, ok := ids.Parse(prefix, req.Cursor)
	if !ok {
		return 0, before, page.ErrCursor
	}
	return size, before, nil
}

// readKey returns one of the keys that the caller can list. lock is a locking clause or empty.
func readKey(ctx context.Context, q db.Querier, c *Caller, id, lock string) (*keyRow, error) {
	parsed, ok := ids.Parse(keyIDPrefix, id)
	if !ok {
		return nil, fault.Missing("key")
	}
	var k keyRow
	err := q.QueryRow(ctx, `SELECT `+keyColumns+` FROM sealpost.api_keys k WHERE `+ownedBy+` AND k.id = $2 `+lock,
		c.space.Tenant, parsed).Scan(k.targets()...)
	hidden := c.space.Environment == tenancy.Test && k.environment != tenancy.Test || !c.space.Permits(k.accounts)
	if errors.Is(err, pgx.ErrNoRows) || err == nil && hidden {
		return nil, fault.Missing("key")
	}
	return &k, err
}
