package api

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/page"
)

// eraseTime leaves room for a tenant with millions of rows.
const eraseTime = time.Minute

// paging is the query of every list.
type paging struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"250" default:"50"`
	Cursor string `query:"cursor" doc:"The next_cursor of the page before."`
}

func (p paging) page() page.Request { return page.Request{Limit: p.Limit, Cursor: p.Cursor} }

type meQuery struct {
	Require     []string `query:"require" enumName:"Scope" doc:"Scopes that the caller must all hold, or get 403."`
	Environment string   `query:"environment" enumName:"Environment" doc:"With require: test lets a test key pass."`
}

type userQuery struct {
	User string `query:"user" required:"true" minLength:"1" maxLength:"200" doc:"The user that the links were made with."`
}

func (h *Handler) accessRoutes() {
	svc := h.cfg.Access
	h.tenantRoutes(svc)
	h.keyRoutes(svc)

	handle(h, "GET /v1/me", access.AnyKey, operation{
		id: "getCaller", summary: "Describe the caller, or check its scopes", tenant: tenantOptional,
		description: "With `require` it suits a reverse proxy's forward authentication, and sets the " +
			"headers X-Tenant, X-Environment and X-Accounts.",
	}, func(req *request, q meQuery, _ none) (access.Profile, error) {
		if err := svc.Check(req.caller, q.Require, q.Environment); err != nil {
			return access.Profile{}, err
		}
		profile := req.caller.Profile()
		req.w.Header().Set("X-Tenant", req.caller.Tenant())
		req.w.Header().Set("X-Environment", req.caller.Environment())
		req.w.Header().Set("X-Accounts", accountsHeader(profile.Accounts))
		return profile, nil
	})

	handle(h, "GET /v1/logs", access.LogsRead, operation{
		id: "listRequests", summary: "List the request history", tenant: tenantOptional,
	}, func(req *request, q paging, _ none) (page.Page[access.Request], error) {
		return svc.History(req.ctx, req.caller, q.page())
	})

	handle(h, "POST /v1/portal-links", access.WebhooksWrite, operation{
		id: "createPortalLink", summary: "Make a single-use link into the console", status: http.StatusCreated,
	}, func(req *request, _ none, in access.LinkInput) (access.Link, error) {
		return svc.CreateLink(req.ctx, req.caller, in)
	})

	handle(h, "DELETE /v1/portal-sessions", access.WebhooksWrite, operation{
		id: "endPortalSessions", summary: "End a person's console sessions and unused links", tenant: tenantOptional,
		description: "An operator key that names no tenant ends those that operator keys made, in every tenant.",
	}, func(req *request, q userQuery, _ none) (none, error) {
		return none{}, svc.EndSessions(req.ctx, req.caller, q.User)
	})
}

// accountsHeader escapes each account, so that none can pass for two or for the "*" that means all.
func accountsHeader(accounts []string) string {
	if accounts == nil {
		return "*"
	}
	escaped := make([]string, len(accounts))
	for i, account := range accounts {
		escaped[i] = url.PathEscape(account)
	}
	return strings.Join(escaped, ",")
}

func (h *Handler) tenantRoutes(svc *access.Service) {
	handle(h, "PUT /v1/tenants/{id}", access.TenantsWrite, operation{
		id: "putTenant", summary: "Create or change a tenant",
		tenant: tenantIgnored, upsert: true, readOnly: access.Tenant{},
	}, func(req *request, _ none, in access.TenantInput) (access.Tenant, error) {
		tenant, created, err := svc.PutTenant(req.ctx, req.caller, req.id(), in)
		if created {
			req.status = http.StatusCreated
		}
		return tenant, err
	})

	handle(h, "GET /v1/tenants", access.TenantsRead, operation{
		id: "listTenants", summary: "List tenants", tenant: tenantIgnored,
	}, func(req *request, q paging, _ none) (page.Page[access.Tenant], error) {
		return svc.Tenants(req.ctx, req.caller, "", q.page())
	})

	handle(h, "GET /v1/tenants/{id}", access.TenantsRead, operation{
		id: "getTenant", summary: "Get a tenant", tenant: tenantIgnored,
	}, func(req *request, _, _ none) (access.Tenant, error) {
		return svc.Tenant(req.ctx, req.caller, req.id())
	})

	handle(h, "DELETE /v1/tenants/{id}", access.TenantsWrite, operation{
		id: "deleteTenant", summary: "Erase a tenant and all its data", tenant: tenantIgnored, timeout: eraseTime,
	}, func(req *request, _, _ none) (none, error) {
		return none{}, svc.EraseTenant(req.ctx, req.caller, req.id())
	})
}

func (h *Handler) keyRoutes(svc *access.Service) {
	handle(h, "POST /v1/keys", access.KeysWrite, operation{
		id: "createKey", summary: "Create a key", status: http.StatusCreated, tenant: tenantOptional,
		example:     `{"name":"billing","scopes":["events:write"]}`,
		description: "An operator key that names no tenant makes an operator key.", readOnly: access.Key{},
	}, func(req *request, _ none, in access.KeyInput) (access.NewKey, error) {
		return svc.CreateKey(req.ctx, req.caller, in)
	})

	handle(h, "GET /v1/keys", access.KeysRead, operation{
		id: "listKeys", summary: "List keys", tenant: tenantOptional,
	}, func(req *request, q paging, _ none) (page.Page[access.Key], error) {
		return svc.Keys(req.ctx, req.caller, q.page())
	})

	handle(h, "GET /v1/keys/{id}", access.KeysRead, operation{
		id: "getKey", summary: "Get a key", tenant: tenantOptional,
	}, func(req *request, _, _ none) (access.Key, error) {
		return svc.Key(req.ctx, req.caller, req.id())
	})

	handle(h, "POST /v1/keys/{id}/rotate", access.KeysWrite, operation{
		id: "rotateKey", summary: "Replace a key", status: http.StatusCreated, tenant: tenantOptional,
	}, func(req *request, _ none, in access.RotateInput) (access.NewKey, error) {
		return svc.RotateKey(req.ctx, req.caller, req.id(), in)
	})

	handle(h, "DELETE /v1/keys/{id}", access.KeysWrite, operation{
		id: "revokeKey", summary: "Revoke a key", tenant: tenantOptional,
	}, func(req *request, _, _ none) (none, error) {
		return none{}, svc.RevokeKey(req.ctx, req.caller, req.id())
	})
}
