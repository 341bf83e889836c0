package client

import (
	"github.com/sealpost/sealpost/sdk"
)

type tenantsCommand struct {
	Connection
	List   listTenants  `cmd:"" aliases:"ls" help:"List tenants."`
	Show   showTenant   `cmd:"" aliases:"get" help:"Show a tenant."`
	Put    putTenant    `cmd:"" aliases:"create,update" help:"Create a tenant, or change one."`
	Delete deleteTenant `cmd:"" help:"Erase a tenant and all of its data."`
}

type listTenants struct{ Paging }

func (c *listTenants) Run(s operatorSession) error {
	return list(s.session, c.Paging, view[sdk.Tenant]{
		"tenants", []string{"ID", "PLAN", "STATUS", "CREATED", "NAME"},
		func(t sdk.Tenant) []string { return row(t.ID, t.Plan, t.Status, t.CreatedAt, short(t.Name)) },
	}, s.api.Tenants())
}

func (p printer) tenant(t sdk.Tenant, err error) error {
	if err != nil {
		return err
	}
	return p.show(t, row("ID", t.ID), row("Name", t.Name), row("Plan", t.Plan), row("Status", t.Status),
		row("Created", t.CreatedAt), row("Updated", t.UpdatedAt))
}

type showTenant struct {
	ID string `arg:"" help:"The tenant's id."`
}

func (c *showTenant) Run(s operatorSession) error { return s.tenant(s.api.Tenant(s.ctx, c.ID)) }

type putTenant struct {
	ID     string  `arg:"" help:"An id of your choice: up to 128 printable ASCII characters, without spaces."`
	Name   *string `help:"The name to show."`
	Plan   *string `help:"free, starter (for a new tenant), pro, enterprise or none."`
	Status *string `help:"active, or suspended: its keys are refused and its deliveries wait."`
}

func (c *putTenant) Run(s operatorSession) error {
	return s.tenant(s.api.PutTenant(s.ctx, c.ID, sdk.TenantChange{Name: field(c.Name), Plan: field(c.Plan), Status: field(c.Status)}))
}

type deleteTenant struct {
	ID string `arg:"" help:"The tenant's id."`
	Consent
}

func (c *deleteTenant) Run(s operatorSession) error {
	return c.remove(s.session, c.ID, "Erase %s with its keys, subscriptions and events?", "deleted", s.api.DeleteTenant)
}

type logsCommand struct {
	Connection
	Paging
}

func (c *logsCommand) Run(s *session) error {
	return list(s, c.Paging, view[sdk.Request]{
		"requests", []string{"TIME", "REQUEST", "KEY", "USER", "STATUS", "MS", "METHOD", "PATH"},
		func(r sdk.Request) []string {
			return row(r.CreatedAt, r.RequestID, r.KeyPrefix, r.User, r.Status, r.DurationMS, r.Method, r.Path)
		},
	}, s.api.Requests())
}
