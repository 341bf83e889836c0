package console

import (
	"net/http"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
)

// sessionRoutes serve the script, and are no pages.
var sessionRoutes = []route{{pattern: "GET /session", scope: public, serve: (*request).checkSession}}

// checkSession tells an open page whether its session has ended.
func (req *request) checkSession() error {
	req.status = http.StatusNoContent
	if _, err := req.Access.AdmitSession(req.r); err != nil {
		req.status = req.shown(err).Code.Status()
	}
	req.w.WriteHeader(req.status)
	return nil
}

// sessionEnded answers a visitor who has no session, or no longer has one.
func (req *request) sessionEnded(cause *fault.Error) error {
	req.terms = req.Access.LastTerms(req.r)
	switch {
	case !req.embedded() && req.terms.ReturnURL == "":
		return req.redirect(req.signInPath(cause))
	// The operator's page must not open inside its own frame, and the script cannot follow to another site.
	case req.terms.ReturnURL == "", req.refreshing(), req.embedded() && req.r.Header.Get("Sec-Fetch-Dest") != "document":
		return req.render(endedPage, "Your session has ended", nil)
	}
	req.Access.ClearCookie(req.w, req.r) // or the console would never show its own sign-in again
	return req.goBack()
}

const endedPage = "ended"

// goBack sends the visitor to the return URL.
func (req *request) goBack() error {
	if !req.posted() {
		return req.redirect(req.terms.ReturnURL)
	}
	// Browsers hold the redirect after a form to the policy's form-action, and this header not.
	req.w.Header().Set("Refresh", "0; url="+req.terms.ReturnURL)
	return req.render(endedPage, "Your session has ended", nil)
}

func (req *request) embedded() bool { return access.FrameOf(req.r) != "" }
