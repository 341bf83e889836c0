package console

import (
	"cmp"
	"net/url"
	"path"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
)

func (v *visit) signInPage() error { return v.render("sign-in", "Sign in", nil) }

func (v *visit) signIn() error {
	key := v.form.text("key")
	v.form.values.Del("key") // no page holds a key that it did not just make
	// People also paste a whole line of credentials.env, or a quoted value.
	key = strings.Trim(key[strings.LastIndexByte(key, '=')+1:], `"' `)
	err := v.Access.SignInWithKey(v.w, v.r, key)
	if err == nil {
		return v.redirect(v.next())
	}
	if known := fault.As(err); known != nil {
		err = known.At("key")
	}
	if _, err := v.refused(err); err != nil {
		return err
	}
	return v.signInPage()
}

// next returns the page that the form asks to go on to, if that is one of the console's.
func (v *visit) next() string {
	u, err := url.Parse(v.form.text("next"))
	if err != nil || u.Scheme != "" || u.Host != "" || strings.Contains(u.Path, `\`) || !strings.HasPrefix(path.Clean(u.Path), root+"/") {
		return root
	}
	// RawPath keeps a slash within a tenant's id escaped.
	return (&url.URL{Path: path.Clean(u.Path), RawPath: path.Clean(u.EscapedPath()), RawQuery: u.RawQuery}).String()
}

func (v *visit) signOut() error {
	if err := v.Access.SignOut(v.w, v.r); err != nil {
		return err
	}
	return v.redirect(root + "/sign-in")
}

// linkPage only asks, because chat previews and mail scanners fetch links too.
func (v *visit) linkPage() error {
	target, err := v.Access.PeekLink(v.r, v.r.PathValue("token"))
	if err != nil {
		return err
	}
	return v.render("enter", "Open the console", target)
}

func (v *visit) enter() error {
	if err := v.Access.SignInWithLink(v.w, v.r, v.r.PathValue("token")); err != nil {
		return err
	}
	return v.redirect(v.next())
}

// home is the overview, or else the first page that the session may open.
func (v *visit) home() (err error) {
	if v.caller.Tenant() == "" && !v.caller.Can(access.TenantsRead) {
		return v.chooseTenant("")
	}
	open := view{Caller: v.caller}.Sections()
	switch {
	case len(open) == 0:
		return v.caller.Require(access.WebhooksRead)
	case open[0].Name != "":
		return v.redirect(open[0].Href())
	}
	if v.space, err = v.caller.Space(access.WebhooksRead); err != nil {
		return err
	}
	return v.overviewPage()
}

// chooseTenant asks an operator for the tenant in which to open the page next.
func (v *visit) chooseTenant(next string) error {
	v.form.values.Set("next", next)
	return v.render("switch", "Choose a tenant", nil)
}

func (v *visit) switchTenant() error {
	err := v.Access.Switch(v.w, v.r, v.caller, v.form.text("tenant"), cmp.Or(v.form.text("environment"), v.caller.Environment()))
	if fault.Is(err, fault.NotFound) {
		v.status = fault.NotFound.Status()
		v.form.refuse(fault.Invalid("tenant", "no tenant has this id"))
		return v.chooseTenant(v.form.text("next"))
	} else if err != nil {
		return err
	}
	return v.redirect(v.next())
}
