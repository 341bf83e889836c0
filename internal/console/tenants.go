package console

import (
	"net/url"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
)

const tenantsPath = root + "/tenants"

// tenantPath escapes the id, which may hold a slash, a question mark or a percent sign.
func tenantPath(id string) string {
	if id == "/" { // http.ServeMux takes a lone %2F for the end of the path
		id += " "
	}
	return tenantsPath + "/" + url.PathEscape(id)
}

// namedTenant returns the tenant of a path that tenantPath made.
func (req *request) namedTenant() (access.Tenant, error) {
	return req.Access.Tenant(req.ctx, req.caller, strings.TrimSuffix(req.id(), " "))
}

func (req *request) tenantsPage() error {
	return renderList(req, "tenants", "Tenants", func() (page.Page[access.Tenant], error) {
		return req.Access.Tenants(req.ctx, req.caller, req.form.text("q"), req.page())
	})
}

type tenantForm struct {
	ID    string
	Plans []choice
}

func (req *request) tenantForm(title string, t access.Tenant, save func(access.TenantInput) error) error {
	req.start(url.Values{"name": {t.Name}, "plan": {t.Plan}, "status": {t.Status}})
	content := tenantForm{ID: t.ID}
	for _, plan := range access.Plans() {
		content.Plans = append(content.Plans, choice{plan, capital(plan)})
	}
	return req.submit(func() error {
		in := access.TenantInput{Plan: req.form.word("plan"), Status: req.form.word("status")}
		// A text field drops line breaks, which is no reason to change the name.
		if name := req.form.exact("name"); name != strings.ReplaceAll(lineEnds.Replace(t.Name), "\n", "") {
			in.Name = patch.Set(req.form.text("name"))
		}
		return save(in)
	}, func() error { return req.render("tenant-form", title, content) })
}

func (req *request) newTenant() error {
	blank := access.Tenant{Plan: access.PlanStarter, Status: access.TenantActive}
	return req.tenantForm("New tenant", blank, func(in access.TenantInput) error {
		// PutTenant would change a tenant that has the id already.
		id := req.form.text("id")
		if _, err := req.Access.Tenant(req.ctx, req.caller, id); err == nil {
			return fault.New(fault.Conflict, "a tenant has this id already").At("id")
		} else if !fault.Is(err, fault.NotFound) {
			return err
		}
		return req.putTenant(id, in, "Tenant created.")
	})
}

func (req *request) editTenant() error {
	t, err := req.namedTenant()
	if err != nil {
		return err
	}
	return req.tenantForm("Edit tenant", t, func(in access.TenantInput) error { return req.putTenant(t.ID, in, "Changes saved.") })
}

func (req *request) putTenant(id string, in access.TenantInput, done string) error {
	if _, _, err := req.Access.PutTenant(req.ctx, req.caller, id, in); err != nil {
		return err
	}
	return req.redirectWith(tenantsPath, flash{Text: done})
}

func (req *request) eraseTenant() error {
	t, err := req.namedTenant()
	if err != nil {
		return err
	}
	req.start(url.Values{}) // a link cannot type the confirmation
	return req.submit(func() error {
		if req.form.text("confirm") != t.ID {
			return fault.Invalid("confirm", "does not match the tenant's id")
		}
		if err := req.Access.EraseTenant(req.ctx, req.caller, t.ID); err != nil {
			return err
		}
		return req.redirectWith(tenantsPath, flash{Text: "Tenant erased."})
	}, func() error { return req.render("erase-tenant", "Erase this tenant?", t) })
}
