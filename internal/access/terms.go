package access

import (
	"cmp"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	minSessionLife = time.Minute
	maxUserLength  = 200
	maxReturnURL   = 2000
)

// Terms are what a link adds to its session, beside its rights. The zero value is an ordinary session.
type Terms struct {
	// Frame is the id of the frame that an embedded session belongs to; see [InFrame].
	Frame string
	// User is the id that the link's maker has for the person.
	User string
	// ReturnURL is an http or https URL.
	ReturnURL string
	// Theme is "light", "dark", or "" for the system's.
	Theme string
}

// termColumns are in both portal_links and sessions.
const termColumns = `coalesce(frame, ''), coalesce(user_id, ''), coalesce(return_url, ''), coalesce(theme, '')`

// targets returns where termColumns are scanned to.
func (t *Terms) targets() []any { return []any{&t.Frame, &t.User, &t.ReturnURL, &t.Theme} }

// Terms returns those of the caller's session. A key has none.
func (c *Caller) Terms() Terms {
	if c.session == nil {
		return Terms{}
	}
	return c.session.terms
}

// draftTerms checks what in asks of the session. The frame is left to the caller, as it follows from the token.
func (s *Service) draftTerms(c *Caller, in LinkInput) (t Terms, err error) {
	if in.Embed && !s.Embeds() {
		return t, fault.Invalid("embed", "no site may frame the console; the operator lists them in SEALPOST_FRAME_ANCESTORS")
	}
	if in.User != nil {
		if t.User, err = *in.User, checkUser(*in.User); err != nil {
			return t, err
		}
	}
	if t.ReturnURL, err = parseReturnURL(in.ReturnURL); err != nil {
		return t, err
	}
	switch theme := fold(in.Theme); theme {
	case "light", "dark":
		t.Theme = theme
	case "", "system":
	default:
		return t, fault.Invalid("theme", "must be light, dark or system")
	}
	_, err = bounded("session_seconds", in.SessionSeconds, 0, int(minSessionLife.Seconds()), int(sessionLife.Seconds()))
	if err = cmp.Or(err, tenancy.CheckAccounts("accounts", in.Accounts)); err != nil {
		return t, err
	}
	if in.Accounts != nil && !c.space.Permits(in.Accounts) {
		return t, beyond("accounts", "must all be among your own key's accounts")
	}
	return t, nil
}

func checkUser(user string) error {
	switch {
	case strings.TrimSpace(user) == "":
		return fault.Invalid("user", "must be your id for the person, and cannot be blank")
	// A query loses its outer spaces, so the sessions of such a user could not be ended.
	case strings.TrimSpace(user) != user, strings.ContainsFunc(user, unicode.IsControl):
		return fault.Invalid("user", "cannot have outer spaces or a control character")
	}
	return fault.CheckText("user", user, maxUserLength)
}

// parseReturnURL returns a URL that is safe in a link and in a header. Its errors do not quote the
// text, which may hold a token.
func parseReturnURL(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	if err := fault.CheckText("return_url", text, maxReturnURL); err != nil {
		return "", err
	}
	// Browsers read a backslash as a slash, and drop some blanks, where net/url does neither.
	ambiguous := func(r rune) bool { return r == '\\' || unicode.IsSpace(r) || unicode.IsControl(r) }
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" || u.User != nil ||
		strings.ContainsFunc(text, ambiguous) {
		return "", fault.Invalid("return_url", "must look like https://app.example.com/settings, with no spaces or credentials")
	}
	return u.String(), nil
}
