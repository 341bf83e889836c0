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
func (v *visit) namedTenant() (access.Tenant, error) {
	return v.Access.Tenant(v.ctx, v.caller, strings.TrimSuffix(v.id(), " "))
}

func (v *visit) tenantsPage() error {
	return renderList(v, "tenants", "Tenants", func() (page.Page[access.Tenant], error) {
		return v.Access.Tenants(v.ctx, v.caller, v.form.text("q"), v.page())
	})
}

type tenantForm struct {
	ID    string
	Plans []choice
}

func (v *visit) tenantForm(title string, t access.Tenant, save func(access.TenantInput) error) error {
	v.start(url.Values{"name": {t.Name}, "plan": {t.Plan}, "status": {t.Status}})
	content := tenantForm{ID: t.ID}
	for _, plan := range access.Plans() {
		content.Plans = append(content.Plans, choice{plan, capital(plan)})
	}
	return v.submit(func() error {
		in := access.TenantInput{Plan: v.form.word("plan"), Status: v.form.word("status")}
		// A text field drops line breaks, which is no reason to change the name.
		if name := v.form.exact("name"); name != strings.ReplaceAll(lineEnds.Replace(t.Name), "\n", "") {
			in.Name = patch.Set(v.form.text("name"))
		}
		return save(in)
	}, func() error { return v.render("tenant-form", title, content) })
}

func (v *visit) newTenant() error {
	blank := access.Tenant{Plan: access.PlanStarter, Status: access.TenantActive}
	return v.tenantForm("New tenant", blank, func(in access.TenantInput) error {
		// PutTenant would change a tenant that has the id already.
		id := v.form.text("id")
		if _, err := v.Access.Tenant(v.ctx, v.caller, id); err == nil {
			return fault.New(fault.Conflict, "a tenant has this id already").At("id")
		} else if !fault.Is(err, fault.NotFound) {
			return err
		}
		return v.putTenant(id, in, "Tenant created.")
	})
}

func (v *visit) editTenant() error {
	t, err := v.namedTenant()
	if err != nil {
		return err
	}
	return v.tenantForm("Edit tenant", t, func(in access.TenantInput) error { return v.putTenant(t.ID, in, "Changes saved.") })
}

func (v *visit) putTenant(id string, in access.TenantInput, done string) error {
	if _, _, err := v.Access.PutTenant(v.ctx, v.caller, id, in); err != nil {
		return err
	}
	return v.tell(tenantsPath, note{Text: done})
}

func (v *visit) eraseTenant() error {
	t, err := v.namedTenant()
	if err != nil {
		return err
	}
	v.start(url.Values{}) // a link cannot type the confirmation
	return v.submit(func() error {
		if v.form.text("confirm") != t.ID {
			return fault.Invalid("confirm", "does not match the tenant's id")
		}
		if err := v.Access.EraseTenant(v.ctx, v.caller, t.ID); err != nil {
			return err
		}
		return v.tell(tenantsPath, note{Text: "Tenant erased."})
	}, func() error { return v.render("erase-tenant", "Erase this tenant?", t) })
}
