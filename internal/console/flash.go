package console

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"time"
)

const (
	flashCookie = "sealpost_note"
	// flashLife only has to outlast a redirect.
	flashLife = 120
)

// flash is a message that an action leaves for the page that it redirects to. It travels in a cookie
// that this page clears, so a reload neither repeats the action nor shows a secret again, on whichever node.
type flash struct {
	Text string `json:"text,omitempty"`
	// At, if set, ends the sentence that Text starts. It is shown in the reader's own zone.
	At     time.Time `json:"at,omitzero"`
	Secret string    `json:"secret,omitempty"`
}

// redirectWith redirects to a path, which may have a query, and that page shows the flash once.
func (req *request) redirectWith(to string, message flash) error {
	path, _, _ := strings.Cut(to, "?")
	plain, err := json.Marshal(message)
	if err != nil {
		return err
	}
	sealed := req.Keyring.Seal(plain, req.flashOwner(path))
	req.setFlashCookie(path, base64.RawURLEncoding.EncodeToString(sealed), flashLife)
	return req.redirect(to)
}

// takeFlash returns this page's flash message, if there is one, and clears it.
func (req *request) takeFlash() (message flash) {
	if req.caller == nil || req.r.Method != http.MethodGet || req.refreshing() {
		return message
	}
	// The cookies of the pages above this one arrive too, and do not open.
	for _, cookie := range req.r.CookiesNamed(flashCookie) {
		sealed, _ := base64.RawURLEncoding.DecodeString(cookie.Value)
		if plain, err := req.Keyring.Open(sealed, req.flashOwner(req.r.URL.Path)); err == nil && json.Unmarshal(plain, &message) == nil {
			req.setFlashCookie(req.r.URL.Path, "", -1)
			break
		}
	}
	return message
}

// flashOwner binds a flash to one session and page.
func (req *request) flashOwner(path string) string {
	return "console note " + req.caller.CSRFToken() + " " + path
}

func (req *request) setFlashCookie(path, value string, maxAge int) {
	req.Access.SetCookie(req.w, req.r, http.Cookie{
		Name: flashCookie, Value: value, Path: req.mount.locate(path), MaxAge: maxAge, SameSite: http.SameSiteStrictMode,
	})
}
