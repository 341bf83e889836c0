package console

import (
	"net/url"
	"slices"
	"strconv"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
)

const keysPath = root + "/keys"

func (req *request) keysPage() error {
	return renderList(req, "keys", "API keys", func() (page.Page[access.Key], error) {
		return req.Access.Keys(req.ctx, req.caller, req.page())
	})
}

func (req *request) requestsPage() error {
	return renderList(req, "requests", "Requests", func() (page.Page[access.Request], error) {
		return req.Access.History(req.ctx, req.caller, req.page())
	})
}

// newKey starts from the caller's own bounds, which a new key cannot exceed.
func (req *request) newKey() error {
	own := req.caller.Profile()
	initial := url.Values{
		"scopes":      {string(access.WebhooksRead), string(access.EventsRead)},
		"environment": {req.caller.Environment()},
		"accounts":    {writeList(own.Accounts)},
	}
	if own.ExpiresAt != nil {
		initial.Set("expires_at", own.ExpiresAt.UTC().Format(localSeconds))
	}
	req.start(initial)
	scopes := req.Access.TenantScopes()
	if req.caller.Tenant() == "" {
		scopes = req.Access.Scopes()
	}
	scopes = slices.DeleteFunc(scopes, func(scope string) bool { return !req.caller.Can(access.Scope(scope)) })
	return req.submit(req.createKey, func() error { return req.render("key-form", "New API key", scopes) })
}

func (req *request) createKey() error {
	f := req.form
	in := access.KeyInput{
		Name: f.text("name"), Scopes: append([]string{}, f.values["scopes"]...), Environment: f.text("environment"),
		Accounts: f.list("accounts"), RequireSandboxHeader: f.Has("require_sandbox_header", "on"),
		RateLimitPerMinute: f.optional("rate_limit_per_minute"), MutationLimitPerMinute: f.optional("mutation_limit_per_minute"),
	}
	if end := f.time("expires_at"); !end.IsZero() {
		in.ExpiresAt = &end
	}
	if err := f.err(); err != nil {
		return err
	}
	key, err := req.Access.CreateKey(req.ctx, req.caller, in)
	if err != nil {
		return err
	}
	return req.redirectWith(keysPath, flash{Text: "Key created.", Secret: key.Secret})
}

// keyAction is a key that the visitor is about to change. Own says that their session rests on it.
type keyAction struct {
	access.Key
	Own bool
}

func (req *request) actOnKey(name, title string, act func(keyAction) error) error {
	key, err := req.Access.Key(req.ctx, req.caller, req.id())
	if err != nil {
		return err
	}
	action := keyAction{key, key.ID == req.caller.Profile().KeyID}
	return req.submit(func() error { return act(action) }, func() error { return req.render(name, title, action) })
}

func (req *request) rotateKey() error {
	const grace = "grace_seconds"
	req.start(url.Values{grace: {strconv.Itoa(24 * 60 * 60)}})
	return req.actOnKey("rotate-key", "Rotate this key", func(old keyAction) error {
		in := access.RotateInput{GraceSeconds: req.form.optional(grace)}
		if old.Own && in.GraceSeconds != nil && *in.GraceSeconds < 60 {
			req.form.refuse(fault.Invalid(grace, "your session would end with this key before the new one is shown; "+
				"allow an hour, then revoke the old key"))
		}
		if err := req.form.err(); err != nil {
			return err
		}
		key, err := req.Access.RotateKey(req.ctx, req.caller, old.ID, in)
		if err != nil {
			return err
		}
		return req.redirectWith(keysPath, flash{Text: "Key rotated.", Secret: key.Secret})
	})
}

func (req *request) revokeKey() error {
	return req.actOnKey("revoke-key", "Revoke this key?", func(key keyAction) error {
		if err := req.Access.RevokeKey(req.ctx, req.caller, key.ID); err != nil {
			return err
		}
		return req.redirectWith(keysPath, flash{Text: "Key revoked."})
	})
}
