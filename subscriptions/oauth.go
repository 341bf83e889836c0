package subscriptions

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	maxOAuthText  = 4096
	maxOAuthItems = 50
)

var oauthStyles = []string{"basic", "form"}

// OAuth2 says how to get the bearer token that the receiver wants, by the client-credentials grant.
type OAuth2 struct {
	TokenURL     string            `json:"token_url"`
	ClientID     string            `json:"client_id"`
	ClientSecret string            `json:"client_secret" doc:"Masked."`
	Scopes       []string          `json:"scopes" nullable:"false"`
	Params       map[string]string `json:"params"`
	Style        string            `json:"style" enum:"basic,form"`
}

// OAuth2Change turns OAuth2 on, which takes the first three fields, or changes it.
type OAuth2Change struct {
	TokenURL     patch.Field[string]            `json:"token_url"`
	ClientID     patch.Field[string]            `json:"client_id"`
	ClientSecret patch.Field[string]            `json:"client_secret"`
	Scopes       patch.Field[[]string]          `json:"scopes"`
	Params       patch.Field[map[string]string] `json:"params" doc:"More parameters of the token request, such as audience. They are not secret."`
	Style        patch.Field[string]            `json:"style" enum:"basic,form" initial:"basic" doc:"Where the id and the secret go: in Basic auth, or in the form."`
}

// applyOAuth2 changes the grant. A stored secret follows neither the token URL to another place, where it
// could be read, nor the subscription's URL to another origin, where its tokens could.
func (s *Store) applyOAuth2(space tenancy.Space, r *record, change patch.Field[OAuth2Change], moved bool) error {
	if change.Null || !change.Present && r.OAuth2 == nil {
		r.OAuth2, r.private.ClientSecret = nil, ""
		return nil
	}
	old, c := orElse(r.OAuth2, OAuth2{}), change.Value
	o := OAuth2{
		TokenURL: strings.TrimSpace(c.TokenURL.Apply(old.TokenURL, "")), ClientID: strings.TrimSpace(c.ClientID.Apply(old.ClientID, "")),
		ClientSecret: Mask, Params: map[string]string{},
		Scopes: append([]string{}, strings.Fields(strings.Join(c.Scopes.Apply(old.Scopes, nil), " "))...),
		Style:  cmp.Or(strings.ToLower(strings.TrimSpace(c.Style.Apply(old.Style, ""))), oauthStyles[0]),
	}
	maps.Copy(o.Params, c.Params.Apply(old.Params, nil))
	if err := o.check(); err != nil {
		return err
	}
	if o.TokenURL != old.TokenURL {
		if parsed, err := s.cfg.Guard.CheckURL(space.Tenant, o.TokenURL); err != nil {
			return fault.Invalid("oauth2.token_url", "%v", err)
		} else if parsed.User != nil {
			return fault.Invalid("oauth2.token_url", "has credentials in it; give them as client_id and client_secret")
		}
	}
	secret, err := keepSecret("oauth2.client_secret", c.ClientSecret.Apply(old.ClientSecret, ""), r.private.ClientSecret,
		moved || o.TokenURL != old.TokenURL, "the URL's origin or token_url")
	if err != nil {
		return err
	}
	if _, own := lookUp(r.Headers, "Authorization"); own || r.private.Userinfo != "" {
		return fault.Invalid("oauth2", "sets Authorization, as the subscription's headers or the URL's credentials do; remove one of the two")
	}
	r.OAuth2, r.private.ClientSecret = &o, secret
	return fault.CheckText("oauth2.client_secret", secret, maxOAuthText)
}

// keepSecret returns the secret that was given, or the stored one in place of the mask. Moved says that
// the place to which the secret goes has changed, and place names it.
func keepSecret(field, given, stored string, moved bool, place string) (string, error) {
	switch given = strings.TrimSpace(given); {
	case given == "":
		return "", fault.Invalid(field, "is required")
	case given != Mask:
		return given, nil
	case stored == "":
		return "", fault.Invalid(field, "has no stored value for the mask to keep; enter the value")
	case moved:
		return "", fault.Invalid(field, "must be entered again, because %s changes", place)
	}
	return stored, nil
}

func (o *OAuth2) check() error {
	switch {
	case o.TokenURL == "":
		return fault.Invalid("oauth2.token_url", "is required")
	case o.ClientID == "":
		return fault.Invalid("oauth2.client_id", "is required")
	case !slices.Contains(oauthStyles, o.Style):
		return fault.Invalid("oauth2.style", "must be one of: %s", strings.Join(oauthStyles, ", "))
	case len(o.Params) > maxOAuthItems:
		return fault.Invalid("oauth2.params", "holds more than %d parameters", maxOAuthItems)
	}
	err := cmp.Or(
		fault.CheckText("oauth2.token_url", o.TokenURL, maxURL), fault.CheckText("oauth2.client_id", o.ClientID, maxOAuthText),
		fault.CheckText("oauth2.scopes", strings.Join(o.Scopes, " "), maxOAuthText))
	for _, name := range slices.Sorted(maps.Keys(o.Params)) {
		if name == "" || slices.Contains([]string{"grant_type", "client_id", "client_secret", "scope"}, name) {
			return fault.Invalid("oauth2.params", "cannot hold %q; the grant is client_credentials, and the others have fields of their own", name)
		}
		err = cmp.Or(err, fault.CheckText("oauth2.params", name+o.Params[name], maxOAuthText))
	}
	return err
}
