package console

import (
	"encoding/base64"
	"encoding/json"
	"net/http"

	"github.com/sealpost/sealpost/internal/access"
)

const (
	flashCookie = "sealpost_note"
	// flashLife only has to outlast a redirect.
	flashLife = 120
)

// flash is a message that an action leaves for the page that it redirects to. It travels in a cookie
// that this page clears, so a reload neither repeats the action nor shows a secret again, on whichever node.
type flash struct {
	Text   string `json:"text,omitempty"`
	Secret string `json:"secret,omitempty"`
}

// redirectWith redirects to path, which shows the flash once.
func (req *request) redirectWith(path string, message flash) error {
	plain, err := json.Marshal(message)
	if err != nil {
		return err
	}
	sealed := req.Keyring.Seal(plain, req.flashOwner(path))
	req.setFlashCookie(path, base64.RawURLEncoding.EncodeToString(sealed), flashLife)
	return req.redirect(path)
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
	_, err := req.r.Cookie("__Host-" + access.SessionCookie)
	http.SetCookie(req.w, &http.Cookie{
		Name: flashCookie, Value: value, Path: path, MaxAge: maxAge,
		HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: err == nil, // as the session's own is
	})
}
