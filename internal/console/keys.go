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

func (v *visit) keysPage() error {
	return renderList(v, "keys", "API keys", func() (page.Page[access.Key], error) {
		return v.Access.Keys(v.ctx, v.caller, v.page())
	})
}

func (v *visit) requestsPage() error {
	return renderList(v, "requests", "Requests", func() (page.Page[access.Request], error) {
		return v.Access.History(v.ctx, v.caller, v.page())
	})
}

// newKey starts from the caller's own bounds, which a new key cannot exceed.
func (v *visit) newKey() error {
	own := v.caller.Profile()
	initial := url.Values{
		"scopes":      {string(access.WebhooksRead), string(access.EventsRead)},
		"environment": {v.caller.Environment()},
		"accounts":    {writeList(own.Accounts)},
	}
	if own.ExpiresAt != nil {
		initial.Set("expires_at", own.ExpiresAt.UTC().Format(localSeconds))
	}
	v.start(initial)
	scopes := v.Access.TenantScopes()
	if v.caller.Tenant() == "" {
		scopes = v.Access.Scopes()
	}
	scopes = slices.DeleteFunc(scopes, func(scope string) bool { return !v.caller.Can(access.Scope(scope)) })
	return v.submit(v.createKey, func() error { return v.render("key-form", "New API key", scopes) })
}

func (v *visit) createKey() error {
	f := v.form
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
	key, err := v.Access.CreateKey(v.ctx, v.caller, in)
	if err != nil {
		return err
	}
	return v.tell(keysPath, note{Text: "Key created.", Secret: key.Secret})
}

// keyAction is a key that the visitor is about to change. Own says that their session rests on it.
type keyAction struct {
	access.Key
	Own bool
}

func (v *visit) actOnKey(name, title string, act func(keyAction) error) error {
	key, err := v.Access.Key(v.ctx, v.caller, v.id())
	if err != nil {
		return err
	}
	action := keyAction{key, key.ID == v.caller.Profile().KeyID}
	return v.submit(func() error { return act(action) }, func() error { return v.render(name, title, action) })
}

func (v *visit) rotateKey() error {
	const grace = "grace_seconds"
	v.start(url.Values{grace: {strconv.Itoa(24 * 60 * 60)}})
	return v.actOnKey("rotate-key", "Rotate this key", func(old keyAction) error {
		in := access.RotateInput{GraceSeconds: v.form.optional(grace)}
		if old.Own && in.GraceSeconds != nil && *in.GraceSeconds < 60 {
			v.form.refuse(fault.Invalid(grace, "your session would end with this key before the new one is shown; "+
				"allow an hour, then revoke the old key"))
		}
		if err := v.form.err(); err != nil {
			return err
		}
		key, err := v.Access.RotateKey(v.ctx, v.caller, old.ID, in)
		if err != nil {
			return err
		}
		return v.tell(keysPath, note{Text: "Key rotated.", Secret: key.Secret})
	})
}

func (v *visit) revokeKey() error {
	return v.actOnKey("revoke-key", "Revoke this key?", func(key keyAction) error {
		if err := v.Access.RevokeKey(v.ctx, v.caller, key.ID); err != nil {
			return err
		}
		return v.tell(keysPath, note{Text: "Key revoked."})
	})
}
