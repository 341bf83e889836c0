package console

import (
	"encoding/base64"
	"encoding/json"
	"net/http"

	"github.com/sealpost/sealpost/internal/access"
)

const (
	noteCookie = "sealpost_note"
	// noteLife only has to outlast a redirect.
	noteLife = 120
)

// note is what an action tells the page that it redirects to. It travels in a cookie that this
// page clears, so a reload neither repeats the action nor shows a secret again, on whichever node.
type note struct {
	Text   string `json:"text,omitempty"`
	Secret string `json:"secret,omitempty"`
}

// tell redirects to path, which shows the note once.
func (v *visit) tell(path string, n note) error {
	plain, err := json.Marshal(n)
	if err != nil {
		return err
	}
	sealed := v.Keyring.Seal(plain, v.noteOwner(path))
	v.setNoteCookie(path, base64.RawURLEncoding.EncodeToString(sealed), noteLife)
	return v.redirect(path)
}

// takeNote returns this page's note, if there is one, and clears it.
func (v *visit) takeNote() (n note) {
	if v.caller == nil || v.r.Method != http.MethodGet || v.refreshing() {
		return n
	}
	// The cookies of the pages above this one arrive too, and do not open.
	for _, cookie := range v.r.CookiesNamed(noteCookie) {
		sealed, _ := base64.RawURLEncoding.DecodeString(cookie.Value)
		if plain, err := v.Keyring.Open(sealed, v.noteOwner(v.r.URL.Path)); err == nil && json.Unmarshal(plain, &n) == nil {
			v.setNoteCookie(v.r.URL.Path, "", -1)
			break
		}
	}
	return n
}

// noteOwner binds a note to one session and page.
func (v *visit) noteOwner(path string) string {
	return "console note " + v.caller.CSRFToken() + " " + path
}

func (v *visit) setNoteCookie(path, value string, maxAge int) {
	_, err := v.r.Cookie("__Host-" + access.SessionCookie)
	http.SetCookie(v.w, &http.Cookie{
		Name: noteCookie, Value: value, Path: path, MaxAge: maxAge,
		HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: err == nil, // as the session's own is
	})
}
