package access

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// identity is what a key or a session stands for. Requests share it, so it is never changed.
type identity struct {
	key     keyRow
	session *sessionRow // nil for a key
	// home and environment are the key's own, or the session's. An operator may have none.
	home        *tenantRow
	environment string
	scopes      []Scope
	limits      limits
	// subject names the counters that its requests are charged to.
	subject string
}

type sessionRow struct {
	hash      digest
	spaceID   int64
	fromLink  bool
	expiresAt time.Time
	terms     Terms
}

// tenantRow is what admitting a request needs to know of a tenant.
type tenantRow struct {
	id, name, plan, status string
	liveSpace, testSpace   int64
}

func (t *tenantRow) spaceID(environment string) int64 {
	if environment == tenancy.Test {
		return t.testSpace
	}
	return t.liveSpace
}

// readTenantRow returns nil if there is no such tenant.
func readTenantRow(ctx context.Context, q db.Querier, id string) (*tenantRow, error) {
	t := tenantRow{id: id}
	err := q.QueryRow(ctx, `
		SELECT name, plan, status,
			(SELECT id FROM sealpost.spaces WHERE tenant_id = $1 AND environment = 'live'),
			(SELECT id FROM sealpost.spaces WHERE tenant_id = $1 AND environment = 'test')
		FROM sealpost.tenants WHERE id = $1`, id).Scan(&t.name, &t.plan, &t.status, &t.liveSpace, &t.testSpace)
	if err != nil {
		return nil, ignoreNoRows(err)
	}
	return &t, nil
}

func (s *Service) readKeyIdentity(ctx context.Context, hash digest) (*cached, error) {
	var who identity
	err := s.db.QueryRow(ctx, `SELECT `+keyColumns+` FROM sealpost.api_keys k WHERE hash = $1`, hash[:]).
		Scan(who.key.targets()...)
	if err != nil {
		return nil, ignoreNoRows(err)
	}
	who.environment, who.scopes = who.key.environment, s.scopes.stored(who.key.scopes)
	return s.completeIdentity(ctx, &who, who.key.tenantID)
}

func (s *Service) readSessionIdentity(ctx context.Context, hash digest) (*cached, error) {
	who := identity{session: &sessionRow{hash: hash}}
	var tenant string
	var scopes, accounts []string
	err := s.db.QueryRow(ctx, `
		SELECT `+keyColumns+`, coalesce(p.id, 0), coalesce(p.tenant_id, ''), coalesce(p.environment, ''),
			coalesce(s.link_scopes, k.scopes), s.link_scopes IS NOT NULL, s.expires_at, s.accounts, `+termColumns+`
		FROM sealpost.sessions s
		JOIN sealpost.api_keys k ON k.id = s.key_id
		LEFT JOIN sealpost.spaces p ON p.id = s.space_id
		WHERE s.hash = $1 AND (s.link_scopes IS NULL OR p.id IS NOT NULL)`, hash[:]).
		Scan(slices.Concat(who.key.targets(), []any{
			&who.session.spaceID, &tenant, &who.environment, &scopes, &who.session.fromLink, &who.session.expiresAt, &accounts,
		}, who.session.terms.targets())...)
	if err != nil {
		return nil, ignoreNoRows(err)
	}
	who.scopes = s.scopes.stored(scopes)
	if accounts != nil {
		// They lie within the key's. In this copy of the key they bind all that the session reads and makes.
		who.key.accounts = accounts
	}
	return s.completeIdentity(ctx, &who, tenant)
}

// completeIdentity adds the tenant and the limits.
func (s *Service) completeIdentity(ctx context.Context, who *identity, tenant string) (*cached, error) {
	if tenant != "" {
		var err error
		if who.home, err = readTenantRow(ctx, s.db, tenant); who.home == nil {
			return nil, err
		}
	}
	who.subject = keyID(who.key.id)
	switch {
	case who.key.tenantID != "":
		who.limits = who.key.limitsUnder(who.home.plan)
	case who.session != nil && who.session.fromLink:
		// The operator's key made the link, but a customer holds it.
		who.limits = planLimits[who.home.plan].within(who.key.limits)
		who.subject = "links " + strconv.FormatInt(who.session.spaceID, 10)
		if who.limits != planLimits[who.home.plan] { // a counter has one limit
			who.subject += " " + keyID(who.key.id)
		}
	default:
		who.limits = who.key.limits
	}
	return &cached{identity: who, tenant: who.home, owner: who.key.tenantID}, nil
}

// cachedTenant returns nil if there is no such tenant.
func (s *Service) cachedTenant(ctx context.Context, id string) (*tenantRow, error) {
	if checkTenantID(id) != nil {
		return nil, nil
	}
	key, asked := cacheKey{tenant: id}, time.Now()
	entry, _, err := s.cache.get(ctx, key, asked)
	if entry == nil && err == nil {
		entry, err = s.cache.load(ctx, key, asked, func(ctx context.Context) (*cached, error) {
			tenant, err := readTenantRow(ctx, s.db, id)
			if tenant == nil {
				return nil, err
			}
			return &cached{tenant: tenant, owner: id}, nil
		})
	}
	if entry == nil {
		return nil, err
	}
	return entry.tenant, nil
}

func ignoreNoRows(err error) error {
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	}
	return err
}
