package console

import (
	"cmp"
	"net/url"
	"path"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
)

// errNoKeyInFrame keeps the form that takes a key out of other sites' pages.
var errNoKeyInFrame = fault.New(fault.Unauthorized, "a frame is opened by a link")

func (req *request) signInPage() error {
	if req.embedded() {
		return errNoKeyInFrame
	}
	return req.render("sign-in", "Sign in", nil)
}

func (req *request) signIn() error {
	if req.embedded() {
		return errNoKeyInFrame
	}
	key := req.form.text("key")
	req.form.values.Del("key") // no page holds a key that it did not just make
	// People also paste a whole line of credentials.env, or a quoted value.
	key = strings.Trim(key[strings.LastIndexByte(key, '=')+1:], `"' `)
	err := req.Access.SignInWithKey(req.w, req.r, key)
	if err == nil {
		return req.redirect(req.next())
	}
	if known := fault.As(err); known != nil {
		err = known.At("key")
	}
	if _, err := req.refused(err); err != nil {
		return err
	}
	return req.signInPage()
}

// next returns the page that the form asks to go on to, if that is one of the console's.
func (req *request) next() string {
	u, err := url.Parse(req.form.text("next"))
	if err != nil || u.Scheme != "" || u.Host != "" || strings.Contains(u.Path, `\`) || !strings.HasPrefix(path.Clean(u.Path), root+"/") {
		return root
	}
	// An embedded link opens by itself for a visitor who comes from our own page, as this redirect does.
	if strings.HasPrefix(path.Clean(u.Path), root+"/enter/") || strings.HasPrefix(path.Clean(u.Path), access.FramesPath) {
		return root
	}
	// RawPath keeps a slash within a tenant's id escaped.
	return (&url.URL{Path: path.Clean(u.Path), RawPath: path.Clean(u.EscapedPath()), RawQuery: u.RawQuery}).String()
}

func (req *request) signOut() error {
	req.terms = req.Access.LastTerms(req.r)
	if err := req.Access.SignOut(req.w, req.r); err != nil {
		return err
	}
	if req.terms.ReturnURL != "" && !req.embedded() {
		return req.goBack()
	}
	return req.redirect(root + "/sign-in")
}

// home is the overview, or else the first page that the session may open.
func (req *request) home() (err error) {
	if req.caller.Tenant() == "" && !req.caller.Can(access.TenantsRead) {
		return req.chooseTenant("")
	}
	open := view{Caller: req.caller}.Sections()
	switch {
	case len(open) == 0:
		return req.caller.Require(access.WebhooksRead)
	case open[0].Name != "":
		return req.redirect(open[0].Href())
	}
	if req.space, err = req.caller.Space(access.WebhooksRead); err != nil {
		return err
	}
	return req.overviewPage()
}

// chooseTenant asks an operator for the tenant in which to open the page next.
func (req *request) chooseTenant(next string) error {
	req.form.values.Set("next", next)
	return req.render("switch-tenant", "Choose a tenant", nil)
}

func (req *request) switchTenant() error {
	err := req.Access.Switch(req.w, req.r, req.caller, req.form.text("tenant"), cmp.Or(req.form.text("environment"), req.caller.Environment()))
	if fault.Is(err, fault.NotFound) {
		req.status = fault.NotFound.Status()
		req.form.refuse(fault.Invalid("tenant", "no tenant has this id"))
		return req.chooseTenant(req.form.text("next"))
	} else if err != nil {
		return err
	}
	return req.redirect(req.next())
}
