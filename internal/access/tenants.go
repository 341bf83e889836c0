package access

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// The statuses of a tenant.
const (
	TenantActive    = "active"
	TenantSuspended = "suspended"
)

// MaxTenantID is the length of the longest id of a tenant.
const MaxTenantID = 128

const (
	maxNameLength = 200
	tenantColumns = `id, name, plan, status, created_at, updated_at`
)

// Tenant is one of the operator's customers.
type Tenant struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	Plan      string    `json:"plan" enum:"free,starter,pro,enterprise,none"`
	Status    string    `json:"status" enum:"active,suspended"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

// TenantInput creates or changes a tenant. A field that is left out keeps its value.
type TenantInput struct {
	Name   patch.Field[string] `json:"name" maxLength:"200"`
	Plan   patch.Field[string] `json:"plan" doc:"starter by default."`
	Status patch.Field[string] `json:"status" doc:"Suspending refuses its keys and holds its deliveries."`
}

func (in TenantInput) applyTo(t Tenant) Tenant {
	t.Name = in.Name.Apply(t.Name, "")
	t.Plan = fold(in.Plan.Apply(t.Plan, PlanStarter))
	t.Status = fold(in.Status.Apply(t.Status, TenantActive))
	return t
}

func (t Tenant) check() error {
	switch {
	case !slices.Contains(Plans(), t.Plan):
		return fault.Invalid("plan", "must be one of %s", strings.Join(Plans(), ", "))
	case t.Status != TenantActive && t.Status != TenantSuspended:
		return fault.Invalid("status", "must be active or suspended")
	}
	return fault.CheckText("name", t.Name, maxNameLength)
}

func checkTenantID(id string) error {
	foreign := func(c rune) bool { return c <= ' ' || c > '~' }
	switch {
	case id == "" || len(id) > MaxTenantID || strings.ContainsFunc(id, foreign):
		return fault.Invalid("id", "must be 1 to %d printable ASCII characters without spaces", MaxTenantID)
	case id == "." || id == "..":
		return fault.Invalid("id", "cannot be . or .., which clients remove from a URL")
	}
	return nil
}

var errBuiltIn = fault.New(fault.Conflict, "the tenant %q is built in and cannot be changed or erased", tenancy.Operator)

// PutTenant creates the tenant, with both its environments, or changes it.
func (s *Service) PutTenant(ctx context.Context, c *Caller, id string, in TenantInput) (t Tenant, created bool, err error) {
	fresh, err := draftTenant(c, id, in)
	if err != nil {
		return t, false, err
	}
	for {
		if t, err = insertTenant(ctx, s.db, fresh); !fault.Is(err, fault.NotFound) {
			return t, err == nil, err
		}
		// Not found here means that it was erased a moment ago, so it can be created after all.
		if t, err = s.updateTenant(ctx, id, in, nil); !fault.Is(err, fault.NotFound) {
			return t, false, err
		}
	}
}

// CreateTenant is PutTenant for a tenant that must be new. It calls also in the same transaction, once the
// tenant's row is there.
func (s *Service) CreateTenant(ctx context.Context, c *Caller, id string, in TenantInput, also func(pgx.Tx) error) (t Tenant, err error) {
	fresh, err := draftTenant(c, id, in)
	if err != nil {
		return t, err
	}
	err = s.db.Tx(ctx, func(tx pgx.Tx) error {
		if t, err = insertTenant(ctx, tx, fresh); fault.Is(err, fault.NotFound) {
			return fault.New(fault.Conflict, "is taken").At("id")
		} else if err != nil {
			return err
		}
		return also(tx)
	})
	return t, err
}

// ChangeTenant is PutTenant for a tenant that must exist. It calls also in the same transaction, with the
// tenant's row locked, and counts that as a change.
func (s *Service) ChangeTenant(ctx context.Context, c *Caller, id string, in TenantInput, also func(pgx.Tx) error) (Tenant, error) {
	if _, err := draftTenant(c, id, in); err != nil {
		return Tenant{}, err
	}
	return s.updateTenant(ctx, id, in, also)
}

// draftTenant checks a request to write a tenant, and returns the tenant that it would create.
func draftTenant(c *Caller, id string, in TenantInput) (Tenant, error) {
	if err := c.Require(TenantsWrite); err != nil {
		return Tenant{}, err
	}
	if id == tenancy.Operator {
		return Tenant{}, errBuiltIn
	}
	fresh := in.applyTo(Tenant{ID: id, Plan: PlanStarter, Status: TenantActive})
	return fresh, cmp.Or(checkTenantID(id), fresh.check())
}

// insertTenant returns a NotFound fault if the id is taken.
func insertTenant(ctx context.Context, q db.Querier, t Tenant) (Tenant, error) {
	return oneTenant(q.Query(ctx, `
		WITH tenant AS (
			INSERT INTO sealpost.tenants (id, name, plan, status) VALUES ($1, $2, $3, $4)
			ON CONFLICT DO NOTHING RETURNING *
		), spaces AS (
			INSERT INTO sealpost.spaces (tenant_id, environment)
			SELECT id, unnest(ARRAY['live', 'test']) FROM tenant
		)
		SELECT `+tenantColumns+` FROM tenant`, t.ID, t.Name, t.Plan, t.Status))
}

var errUnchanged = errors.New("nothing to change")

func (s *Service) updateTenant(ctx context.Context, id string, in TenantInput, also func(pgx.Tx) error) (t Tenant, err error) {
	err = s.cache.change(ctx, id, func(tx pgx.Tx) error {
		old, err := oneTenant(tx.Query(ctx,
			`SELECT `+tenantColumns+` FROM sealpost.tenants WHERE id = $1 FOR NO KEY UPDATE`, id))
		if err != nil {
			return err
		}
		if t = in.applyTo(old); also != nil {
			if err := also(tx); err != nil {
				return err
			}
		} else if t == old {
			return errUnchanged
		}
		err = tx.QueryRow(ctx, `
			UPDATE sealpost.tenants SET name = $2, plan = $3, status = $4, updated_at = now() WHERE id = $1
			RETURNING updated_at`, id, t.Name, t.Plan, t.Status).Scan(&t.UpdatedAt)
		if err != nil || t.Status == old.Status {
			return err
		}
		if err := lockSpaces(ctx, tx, id); err != nil {
			return err
		}
		return s.deliveries.TenantChanged(ctx, tx, id)
	})
	if errors.Is(err, errUnchanged) {
		err = s.db.Confirm(ctx)
	}
	return t, err
}

// lockSpaces takes the locks in id order, as publishers do.
func lockSpaces(ctx context.Context, tx pgx.Tx, tenant string) error {
	_, err := tx.Exec(ctx, `SELECT FROM sealpost.spaces WHERE tenant_id = $1 ORDER BY id FOR NO KEY UPDATE`, tenant)
	return err
}

// Tenant returns one tenant.
func (s *Service) Tenant(ctx context.Context, c *Caller, id string) (Tenant, error) {
	if err := c.Require(TenantsRead); err != nil {
		return Tenant{}, err
	}
	if checkTenantID(id) != nil {
		return Tenant{}, fault.Missing("tenant")
	}
	return oneTenant(s.db.Query(ctx, `SELECT `+tenantColumns+` FROM sealpost.tenants WHERE id = $1`, id))
}

// Tenants lists the tenants whose id or name contains search, in any letter case, newest first.
func (s *Service) Tenants(ctx context.Context, c *Caller, search string, req page.Request) (none page.Page[Tenant], _ error) {
	if err := c.Require(TenantsRead); err != nil {
		return none, err
	}
	if err := fault.CheckText("search", search, maxNameLength); err != nil {
		return none, err
	}
	size, err := req.Size()
	if err != nil {
		return none, err
	}
	before, beforeID, err := parseTenantCursor(req.Cursor)
	if err != nil {
		return none, err
	}
	rows, _ := s.db.Query(ctx, `
		SELECT `+tenantColumns+` FROM sealpost.tenants
		WHERE (created_at, id) < ($1, $2) AND (strpos(lower(id), lower($3)) > 0 OR strpos(lower(name), lower($3)) > 0)
		ORDER BY created_at DESC, id DESC LIMIT $4`, before, beforeID, strings.TrimSpace(search), size+1)
	tenants, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Tenant])
	return page.Of(tenants, size, Tenant.Cursor), err
}

// OldestTenants lists the tenants oldest first. Its cursors are those of [Service.Tenants].
func (s *Service) OldestTenants(ctx context.Context, c *Caller, req page.Request) (none page.Page[Tenant], _ error) {
	size, sizeErr := req.Size()
	after, afterID, err := parseTenantCursor(req.Cursor)
	if err := cmp.Or(c.Require(TenantsRead), sizeErr, err); err != nil {
		return none, err
	}
	if req.Cursor == "" {
		after = time.Time{}
	}
	rows, _ := s.db.Query(ctx, `
		SELECT `+tenantColumns+` FROM sealpost.tenants WHERE (created_at, id) > ($1, $2)
		ORDER BY created_at, id LIMIT $3`, after, afterID, size+1)
	tenants, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Tenant])
	return page.Of(tenants, size, Tenant.Cursor), err
}

// Cursor returns the cursor of the page that follows the tenant.
func (t Tenant) Cursor() string {
	return base64.RawURLEncoding.EncodeToString([]byte(strconv.FormatInt(t.CreatedAt.UnixMicro(), 10) + " " + t.ID))
}

func parseTenantCursor(cursor string) (createdAt time.Time, id string, err error) {
	end := time.Date(9999, time.January, 1, 0, 0, 0, 0, time.UTC)
	if cursor == "" {
		return end, "", nil
	}
	text, decodeErr := base64.RawURLEncoding.DecodeString(cursor)
	digits, id, _ := strings.Cut(string(text), " ")
	micros, err := strconv.ParseInt(digits, 10, 64)
	if decodeErr != nil || err != nil || micros < 0 || micros > end.UnixMicro() || checkTenantID(id) != nil {
		return end, "", page.ErrCursor
	}
	return time.UnixMicro(micros), id, nil
}

// EraseTenant deletes a tenant and all its data.
func (s *Service) EraseTenant(ctx context.Context, c *Caller, id string) error {
	if err := c.Require(TenantsWrite); err != nil {
		return err
	}
	if id == tenancy.Operator {
		return errBuiltIn
	}
	if checkTenantID(id) != nil {
		return fault.Missing("tenant")
	}
	err := s.cache.erase(ctx, id, func(tx pgx.Tx) error {
		_, err := oneTenant(tx.Query(ctx,
			`SELECT `+tenantColumns+` FROM sealpost.tenants WHERE id = $1 FOR NO KEY UPDATE`, id))
		if err != nil {
			return err
		}
		if err := lockSpaces(ctx, tx, id); err != nil {
			return err
		}
		if err := s.deliveries.TenantErasing(ctx, tx, id); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `DELETE FROM sealpost.tenants WHERE id = $1`, id)
		return err
	})
	if err != nil {
		return err
	}
	// The tenant is gone. What these two leave behind is unreachable, and the next sweep takes it.
	if err := errors.Join(s.deliveries.FinishErasures(ctx), s.pruneHistory(ctx)); err != nil {
		s.log.Warn("the rest of an erased tenant's data will be deleted in the background", "tenant", id, "error", err)
	}
	return nil
}

func oneTenant(rows pgx.Rows, err error) (Tenant, error) {
	if err != nil {
		return Tenant{}, err
	}
	t, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[Tenant])
	if errors.Is(err, pgx.ErrNoRows) {
		return t, fault.Missing("tenant")
	}
	return t, err
}
