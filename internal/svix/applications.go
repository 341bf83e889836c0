package svix

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/tenancy"
)

type applicationIn struct {
	Name         patch.Field[string]            `json:"name"`
	UID          patch.Field[string]            `json:"uid"`
	Metadata     patch.Field[map[string]string] `json:"metadata"`
	ThrottleRate int                            `json:"throttleRate"`
	RateLimit    int                            `json:"rateLimit"`
}

type applicationOut struct {
	ID        string            `json:"id"`
	UID       *string           `json:"uid"`
	Name      string            `json:"name"`
	Metadata  map[string]string `json:"metadata"`
	CreatedAt time.Time         `json:"createdAt"`
	UpdatedAt time.Time         `json:"updatedAt"`
}

func (a application) out() applicationOut {
	return applicationOut{a.ID, orNull(a.uid), cmp.Or(a.Name, a.ID), a.metadata, a.CreatedAt, a.UpdatedAt}
}

// check takes the whole of an application, or else a patch.
func (in applicationIn) check(whole bool) (err error) {
	const why = "it limits the rate of each endpoint, not of an application"
	switch {
	case (whole || in.Name.Present) && strings.TrimSpace(in.Name.Value) == "":
		return required("name")
	case in.ThrottleRate != 0:
		return unsupported("throttleRate", why)
	case in.RateLimit != 0:
		return unsupported("rateLimit", why)
	case in.UID.Given():
		err = checkUID("uid", in.UID.Value)
	}
	const longest = 4096
	for key, value := range in.Metadata.Value {
		err = cmp.Or(err, fault.CheckText("metadata", key, longest), fault.CheckText("metadata", value, longest))
	}
	return err
}

func (c *call) readApplication(whole bool) (in applicationIn, err error) {
	if err := c.read(&in); err != nil {
		return in, err
	}
	return in, in.check(whole)
}

func listApplications(c *call) (any, error) {
	q := c.query()
	p := q.orderedPaging(true)
	for _, name := range []string{"exclude_apps_with_no_endpoints", "exclude_apps_with_disabled_endpoints", "exclude_apps_with_svix_play_endpoints"} {
		if q.boolean(name, false) {
			q.refuse(name, unsupported(name, "it lists every application"))
		}
	}
	if q.err != nil {
		return nil, q.err
	}
	read := func(r page.Request) (page.Page[access.Tenant], error) {
		if p.ascending {
			return c.Access.OldestTenants(c.Context, c.Caller(), r)
		}
		return c.Access.Tenants(c.Context, c.Caller(), "", r)
	}
	tenants, err := read(p.Request)
	if err == nil && tenants.NextCursor != nil { // one to stand in for the built-in tenant, and one to tell if there is more
		var more page.Page[access.Tenant]
		more, err = read(page.Request{Limit: 2, Cursor: *tenants.NextCursor})
		tenants.Data = append(tenants.Data, more.Data...)
	}
	if err != nil {
		return nil, err
	}
	builtIn := func(t access.Tenant) bool { return t.ID == tenancy.Operator }
	tenants = page.Of(slices.DeleteFunc(tenants.Data, builtIn), p.Limit, access.Tenant.Cursor)
	applications, err := c.applicationsOf(c.DB, tenants.Data...)
	return listOf(p, tenants, access.Tenant.Cursor, convert(applications, application.out)), err
}

func createApplication(c *call) (any, error) {
	q := c.query()
	getIfExists := q.boolean("get_if_exists", false)
	in, err := c.readApplication(true)
	if err := cmp.Or(q.err, err); err != nil {
		return nil, err
	}
	a, err := c.addApplication(in, "")
	if fault.Is(err, fault.Conflict) && (getIfExists || c.resumed) {
		switch found, findErr := c.application(cmp.Or(in.UID.Value, c.generatedID())); {
		case findErr != nil:
			return nil, findErr
		case found.request == c.id:
			a, err = found, c.DB.Confirm(c.Context)
		case getIfExists && found.uid == in.UID.Value: // and not one that has given the uid up, but keeps it as its id
			a, err, c.status = found, c.DB.Confirm(c.Context), http.StatusOK
		}
	}
	c.about = a.ID
	return a.out(), err
}

// createInPassing makes the application that a request for a message or a portal link describes.
func (c *call) createInPassing(name string) error {
	var body struct {
		Application *applicationIn `json:"application"`
	}
	if err := c.read(&body); err != nil {
		return err
	}
	if body.Application == nil {
		return errNoApplication
	}
	in := *body.Application
	if in.UID.Given() && in.UID.Value != name {
		return fault.Invalid("application.uid", "must be the uid in the path")
	}
	in.UID = patch.Set(name)
	err := cmp.Or(c.Caller().Require(access.TenantsWrite), in.check(true))
	if err == nil {
		_, err = c.addApplication(in, "")
	}
	switch f := fault.As(err); {
	case fault.Is(err, fault.Conflict): // another request was quicker
		return nil
	case fault.Is(err, fault.InvalidRequest):
		return f.At("application")
	}
	return err
}

// checkInPassing refuses a request that describes an application, if its path finds one that has given that uid up
// and keeps it only as its id. The request may be meant for someone else, to whom the caller has given the uid since.
func (c *call) checkInPassing(described json.RawMessage) error {
	name := c.Param("app")
	if !given(described) || name != c.space.Tenant || impliedUID(name) == "" {
		return nil
	}
	found, err := c.applicationsOf(c.DB, access.Tenant{ID: name})
	if err == nil && found[0].uid != name {
		return fault.New(fault.Conflict, "its uid is the id of an application that had this uid before").At("application")
	}
	return err
}

func getApplication(c *call) (any, error) {
	a, err := c.application(c.Param("name"))
	return a.out(), err
}

// putApplication creates one that the path does not find, in such a way that the path finds it from then on.
func putApplication(c *call) (any, error) {
	in, err := c.readApplication(true)
	if err != nil {
		return nil, err
	}
	in.Metadata.Present = true
	name := c.Param("name")
	a, err := c.application(name)
	if fault.Is(err, fault.NotFound) {
		created, refusal := c.addApplication(in, name)
		if !fault.Is(refusal, fault.Conflict) {
			c.status = http.StatusCreated
			return created.out(), refusal
		}
		if a, err = c.application(name); fault.Is(err, fault.NotFound) { // so it was not the same request that won a race
			err = refusal
		}
	}
	if err == nil {
		a, err = c.changeApplication(a, in)
	}
	return a.out(), err
}

func patchApplication(c *call) (any, error) {
	in, err := c.readApplication(false)
	if err != nil {
		return nil, err
	}
	a, err := c.application(c.Param("name"))
	if err == nil {
		a, err = c.changeApplication(a, in)
	}
	return a.out(), err
}

func deleteApplication(c *call) (any, error) {
	return nil, c.withTenant(c.Param("name"), func(tenant string) error { return c.Access.EraseTenant(c.Context, c.Caller(), tenant) })
}
