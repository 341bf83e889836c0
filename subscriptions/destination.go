package subscriptions

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	maxURL         = 4096
	maxHeaders     = 50
	maxHeaderName  = 128
	maxHeaderValue = 8192
)

// applyDestination changes the URL and all that is sent there to prove who is calling. They go together,
// because stored secrets must not follow the URL to another origin: whoever may edit a subscription could
// otherwise read or use them there.
func (s *Store) applyDestination(space tenancy.Space, r *record, c Change) error {
	moved, err := s.applyAnyURL(space, r, strings.TrimSpace(c.URL.Apply(r.URL, "")))
	if err != nil {
		return err
	}
	tokenOrigin := r.tokenOrigin()
	if err := cmp.Or(s.applyHeaders(r, c, moved), s.applyOAuth2(space, r, c.OAuth2, moved)); err != nil {
		return err
	}
	return r.applyTLS(c.TLS, moved || r.OAuth2 != nil && r.tokenOrigin() != tokenOrigin)
}

func (r *record) tokenOrigin() string {
	if r.OAuth2 == nil {
		return ""
	}
	parsed, _ := url.Parse(r.OAuth2.TokenURL)
	return origin(cmp.Or(parsed, &url.URL{}))
}

func (s *Store) applyHeaders(r *record, c Change, moved bool) error {
	headers := c.Headers.Apply(r.Headers, nil)
	if len(headers) > maxHeaders {
		return fault.Invalid("headers", "holds more than %d headers", maxHeaders)
	}
	stored := r.private.Headers
	r.Headers, r.private.Headers = map[string]string{}, map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		value := strings.Trim(headers[name], " \t")
		if err := s.checkHeader(name, value); err != nil {
			return err
		}
		if _, twice := lookUp(r.Headers, name); twice {
			return fault.Invalid("headers", "%s is given twice", name)
		}
		if value == Mask {
			var found bool
			if value, found = lookUp(stored, name); !found {
				return fault.Invalid("headers", "%s has no stored value for the mask to keep; enter the value", name)
			}
			if moved {
				return fault.Invalid("headers", "the URL's origin changes, so enter the value of %s again, or remove it", name)
			}
		}
		r.Headers[name], r.private.Headers[name] = Mask, value
	}
	if _, found := lookUp(r.Headers, "Authorization"); found && r.private.Userinfo != "" {
		return fault.Invalid("headers", "the URL's credentials already set Authorization; remove one of the two")
	}
	return nil
}

// applyAnyURL is applyURL for a subscription that has a chat format, or had one. Anyone who knows such a URL
// can post to the channel, so it is sealed and only its origin is shown.
func (s *Store) applyAnyURL(space tenancy.Space, r *record, raw string) (moved bool, err error) {
	hidden := r.private.URL
	switch {
	case hidden != "" && raw == r.URL && r.isChat():
		return false, nil
	case (hidden != "" || r.isChat()) && strings.Contains(raw, "/"+Mask):
		return false, fault.Invalid("url", "the mask keeps a chat service's URL only as it is, and for a chat format; enter the URL again")
	}
	r.URL, r.private.URL = cmp.Or(hidden, r.URL), ""
	if moved, err = s.applyURL(space, r, raw); err == nil && r.isChat() {
		r.URL, r.private.URL = maskPath(r.URL), r.URL
	}
	return moved, err
}

// maskPath hides all of a URL but its origin and the mask of its credentials.
func maskPath(raw string) string {
	before, userinfo, after := splitUserinfo(raw)
	if end := strings.IndexAny(after, "/?#"); end >= 0 {
		after = after[:end]
	}
	return joinUserinfo(before, userinfo, after) + "/" + Mask
}

// applyURL sets the URL and reports whether its origin changed.
func (s *Store) applyURL(space tenancy.Space, r *record, raw string) (moved bool, err error) {
	if raw == "" {
		return false, fault.Invalid("url", "is required")
	}
	if raw == r.URL {
		return false, nil
	}
	if err := fault.CheckText("url", raw, maxURL); err != nil {
		return false, err
	}
	parsed, err := s.cfg.Guard.CheckURL(space.Tenant, raw)
	if err != nil {
		return false, fault.Invalid("url", "%v", err)
	}
	if old, err := url.Parse(r.URL); err == nil && r.URL != "" {
		typed, _ := url.Parse(raw)
		moved = origin(old) != origin(cmp.Or(typed, parsed))
	}

	before, userinfo, after := splitUserinfo(raw)
	if masked := maskUserinfo(userinfo); parsed.User != nil && isMask(parsed.User) {
		if moved || r.private.Userinfo == "" || masked != maskUserinfo(r.private.Userinfo) {
			return false, fault.Invalid("url", "the mask keeps credentials only for the same origin and user; enter them again")
		}
		userinfo = r.private.Userinfo
	}
	r.URL, r.private.Userinfo = joinUserinfo(before, maskUserinfo(userinfo), after), userinfo
	r.judgedSince = now()
	return moved, nil
}

func isMask(user *url.Userinfo) bool {
	password, _ := user.Password()
	return password == Mask || user.Username() == Mask
}

func origin(u *url.URL) string {
	port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	return u.Scheme + "://" + strings.ToLower(u.Hostname()) + ":" + port
}

// splitUserinfo cuts the text of a URL around its credentials. It works on the text because
// url.URL would write escapes and letter case differently from how they were registered.
func splitUserinfo(raw string) (before, userinfo, after string) {
	scheme, rest, _ := strings.Cut(raw, "://")
	authority := rest
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		authority = rest[:end]
	}
	at := strings.LastIndexByte(authority, '@')
	return scheme + "://", rest[:max(at, 0)], rest[at+1:]
}

func joinUserinfo(before, userinfo, after string) string {
	if userinfo == "" {
		return before + after
	}
	return before + userinfo + "@" + after
}

// maskUserinfo hides the password, or the user if it stands alone and so is a token.
func maskUserinfo(userinfo string) string {
	if userinfo == "" {
		return ""
	}
	if user, password, _ := strings.Cut(userinfo, ":"); password != "" {
		return user + ":" + Mask
	}
	return Mask
}

func (s *Store) checkHeader(name, value string) error {
	switch {
	case len(name) > maxHeaderName:
		return fault.Invalid("headers", "a name is longer than %d characters", maxHeaderName)
	case !httpguts.ValidHeaderFieldName(name):
		// A whole "Name: value" line pasted as the name must not be echoed with its value.
		shown, _, _ := strings.Cut(name, ":")
		return fault.Invalid("headers", "the name that starts %q has a character that a header name cannot hold", shown)
	case outgoing.Reserved(s.cfg.Brand, name):
		return fault.Invalid("headers", "%s is set by the sender or by HTTP itself", name)
	case !httpguts.ValidHeaderFieldValue(value):
		return fault.Invalid("headers", "the value of %s has a line break or a control character", name)
	}
	return fault.CheckText("headers", value, maxHeaderValue)
}

func lookUp(headers map[string]string, name string) (string, bool) {
	for key, value := range headers {
		if strings.EqualFold(key, name) {
			return value, true
		}
	}
	return "", false
}
