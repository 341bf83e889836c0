package svix

import (
	"cmp"
	"errors"
	"regexp"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// application is a tenant with its row of svix_applications. The tenant's id, its uid and its former id all find
// it, in that order. The built-in tenant is not an application.
type application struct {
	access.Tenant
	uid, formerID string
	metadata      map[string]string
	request       ids.Long
}

var errNoApplication = fault.Missing("application")

// applicationID matches the ids that Svix and this package make up.
var applicationID = regexp.MustCompile(`^app_[0-9A-Za-z]{26,27}$`)

func (c *call) generatedID() string { return ids.Format("app_", c.id) }

// impliedUID returns the uid of an application that has been given only this name.
func impliedUID(name string) string {
	if !isUID(name) || applicationID.MatchString(name) {
		return ""
	}
	return name
}

// withTenant calls use with the id of the tenant that name stands for. Use must return a NotFound fault for an
// id that no tenant has. Most names are the id itself, and they cost no query.
func (c *call) withTenant(name string, use func(tenant string) error) error {
	var err error = errNoApplication
	if name != tenancy.Operator {
		err = use(name)
	}
	if fault.Is(err, fault.NotFound) && isName(name) {
		var tenant string
		err = c.DB.QueryRow(c.Context, `SELECT tenant_id FROM sealpost.svix_applications WHERE uid = $1 OR former_id = $1
			ORDER BY uid = $1 DESC NULLS LAST LIMIT 1`, name).Scan(&tenant)
		if err == nil {
			err = use(tenant)
		}
	}
	if errors.Is(err, pgx.ErrNoRows) || fault.Is(err, fault.NotFound) {
		return errNoApplication
	}
	return err
}

func (c *call) application(name string) (a application, err error) {
	if err := c.withTenant(name, func(tenant string) (err error) {
		a.Tenant, err = c.Access.Tenant(c.Context, c.Caller(), tenant)
		return err
	}); err != nil {
		return a, err
	}
	found, err := c.applicationsOf(c.DB, a.Tenant)
	return found[0], err
}

// applicationsOf returns one application for each tenant, even with an error.
func (c *call) applicationsOf(q db.Querier, tenants ...access.Tenant) ([]application, error) {
	names := convert(tenants, func(t access.Tenant) string { return t.ID })
	list := convert(tenants, func(t access.Tenant) application {
		return application{Tenant: t, uid: impliedUID(t.ID), metadata: map[string]string{}}
	})
	rows, _ := q.Query(c.Context, `
		SELECT tenant_id, coalesce(uid, ''), coalesce(former_id, ''), metadata, request
		FROM sealpost.svix_applications WHERE tenant_id = ANY ($1)`, names)
	var row application
	var request *ids.Long
	_, err := pgx.ForEachRow(rows, []any{&row.ID, &row.uid, &row.formerID, &row.metadata, &request}, func() error {
		a := &list[slices.Index(names, row.ID)]
		if a.uid, a.formerID, a.metadata, row.metadata = row.uid, row.formerID, row.metadata, nil; request != nil {
			a.request = *request
		}
		return nil
	})
	return list, err
}

// addApplication creates one. Name, unless it is empty, is one more name that must find it.
func (c *call) addApplication(in applicationIn, name string) (a application, err error) {
	a = application{uid: in.UID.Value, metadata: in.Metadata.Value, request: c.id}
	if !in.UID.Present {
		a.uid = impliedUID(name)
	}
	id := cmp.Or(a.uid, name)
	if len(id) > access.MaxTenantID || slices.Contains([]string{"", ".", "..", tenancy.Operator}, id) {
		id = c.generatedID()
	}
	if name != id && name != a.uid {
		a.formerID = name
	}
	if name != "" && !isName(name) {
		return a, fault.Invalid("path.app_id", "must be text of up to %d characters", maxUID)
	}
	if err := c.checkApplicationUID(a); err != nil {
		return a, err
	}
	a.Tenant, err = c.Access.CreateTenant(c.Context, c.Caller(), id, access.TenantInput{Name: in.Name}, func(tx pgx.Tx) error {
		return c.saveApplication(tx, id, &a)
	})
	if fault.Is(err, fault.Conflict) {
		err = taken("uid")
	}
	return a, renamed(err, "id", "path.app_id")
}

// changeApplication keeps what in leaves out. A new uid does not change the tenant's id.
func (c *call) changeApplication(old application, in applicationIn) (a application, err error) {
	if err := c.checkApplicationUID(application{Tenant: old.Tenant, uid: in.UID.Value}); err != nil {
		return a, err
	}
	tenant, err := c.Access.ChangeTenant(c.Context, c.Caller(), old.ID, access.TenantInput{Name: in.Name}, func(tx pgx.Tx) error {
		locked, err := c.applicationsOf(tx, old.Tenant)
		if err != nil {
			return err
		}
		a = locked[0]
		a.uid, a.metadata = in.UID.Apply(a.uid, ""), in.Metadata.Apply(a.metadata, nil)
		return c.saveApplication(tx, old.ID, &a)
	})
	a.Tenant = tenant
	return a, err
}

// checkApplicationUID refuses a uid that finds another application.
func (c *call) checkApplicationUID(a application) error {
	if a.uid == "" {
		return nil
	}
	switch other, err := c.application(a.uid); {
	case fault.Is(err, fault.NotFound):
		return nil
	case err == nil && other.ID != a.ID:
		return taken("uid")
	default:
		return err
	}
}

func (c *call) saveApplication(tx pgx.Tx, tenant string, a *application) error {
	if a.metadata == nil {
		a.metadata = map[string]string{}
	}
	_, err := tx.Exec(c.Context, `
		INSERT INTO sealpost.svix_applications (tenant_id, uid, former_id, metadata, request) VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (tenant_id) DO UPDATE SET uid = $2, metadata = $4`, tenant, orNull(a.uid), orNull(a.formerID), a.metadata, orNull(a.request))
	if db.State(err) == db.UniqueViolation {
		return taken("uid")
	}
	return err
}
