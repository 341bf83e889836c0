package console

import (
	"net/http"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
)

// probeCookie finds out whether a frame can keep a cookie, before its link is used up.
const probeCookie = "sealpost_probe"

// linkView is the content of the page that a link shows.
type linkView struct {
	access.LinkTarget
	// FromOwnPage says that the visitor has just asked one of our pages to open the link in a new tab.
	FromOwnPage bool
}

// SessionSeconds is how long the link's session would last.
func (l linkView) SessionSeconds() int { return int(l.Life.Seconds()) }

// linkPage only asks, because chat previews and mail scanners fetch links too. The script answers for
// the visitor once the page finds itself in a frame, where only a listed origin can have put it.
func (req *request) linkPage() error {
	target, err := req.peekLink()
	if err != nil {
		return req.linkFailed(err)
	}
	if req.embedded() {
		req.setProbe(int(target.Life.Seconds()))
	}
	fromOwnPage := req.embedded() && req.r.Header.Get("Sec-Fetch-Site") == "same-origin"
	return req.render("portal-link", "Open the console", linkView{target, fromOwnPage})
}

func (req *request) enter() error {
	if _, err := req.r.Cookie(probeCookie); err != nil && req.form.text("probe") != "" {
		if _, err := req.peekLink(); err != nil {
			return req.linkFailed(err)
		}
		return req.render("no-cookies", "Your browser blocks cookies here", nil)
	}
	if err := req.Access.SignInWithLink(req.w, req.r, req.r.PathValue("token")); err != nil {
		return req.linkFailed(err)
	}
	if req.embedded() {
		req.setProbe(-1)
	}
	return req.redirect(req.next())
}

func (req *request) peekLink() (access.LinkTarget, error) {
	target, err := req.Access.PeekLink(req.r, req.r.PathValue("token"))
	req.terms = target.Terms
	return target, err
}

// linkFailed sends a dead embedded link on to its frame. A page that loads the same link again, as one
// that redraws itself does, then goes on with its session; anyone else is told that it has ended.
func (req *request) linkFailed(err error) error {
	if req.embedded() && fault.Is(err, fault.TokenExpired) {
		return req.redirect(req.next())
	}
	return err
}

// setProbe gives each frame a cookie of its own, so that two can open at once.
func (req *request) setProbe(maxAge int) {
	req.Access.SetCookie(req.w, req.r, http.Cookie{
		Name: probeCookie, Value: "1", Path: req.mount.locate(req.r.URL.EscapedPath()), MaxAge: maxAge, SameSite: http.SameSiteLaxMode,
	})
}
