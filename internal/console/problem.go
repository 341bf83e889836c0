package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
)

// problem is the content of the error page.
type problem struct {
	Status             int
	Message, RequestID string
	// Again says that a reload may work.
	Again bool
}

var problemTitles = map[int]string{
	http.StatusUnauthorized:        "This link no longer works",
	http.StatusForbidden:           "Not allowed",
	http.StatusNotFound:            "Not found",
	http.StatusTooManyRequests:     "Too many requests",
	http.StatusInternalServerError: "Something went wrong",
	http.StatusServiceUnavailable:  "Not available right now",
}

func (v *visit) fail(err error) {
	known := v.shown(err)
	v.status = known.Code.Status()
	if v.status == http.StatusUnauthorized && v.r.PathValue("token") == "" {
		_ = v.redirect(v.signInPath(known))
		return
	}
	p := problem{Status: v.status, Message: sentence(known.Error()), RequestID: access.RequestID(v.w)}
	if p.Again = v.status == http.StatusTooManyRequests || v.status == http.StatusServiceUnavailable; p.Again {
		v.w.Header().Set("Retry-After", strconv.Itoa(int(known.RetryAfter.Seconds())+1))
	}
	if err := v.render("problem", cmp.Or(problemTitles[v.status], "That did not work"), p); err != nil {
		http.Error(v.w, v.shown(err).Message, http.StatusInternalServerError)
	}
}

// shown returns what the visitor is told of err, and logs what they are not told.
func (v *visit) shown(err error) *fault.Error {
	if known := fault.As(err); known != nil {
		return known
	}
	if errors.Is(err, context.Canceled) || db.Unavailable(err) {
		return fault.Busy("the database cannot be reached or is too slow")
	}
	v.Logger.Error("console request failed", "request_id", access.RequestID(v.w), "path", access.SafePath(v.r.URL), "error", err)
	return fault.New(fault.Internal, "the server's log has the cause under the request id below")
}

func (v *visit) signInPath(cause *fault.Error) string {
	query := url.Values{}
	if !v.posted() && v.r.URL.Path != root {
		query.Set("next", v.r.URL.RequestURI())
	}
	if cause.Code == fault.TokenExpired || v.posted() {
		query.Set("ended", "1")
	}
	return withQuery(root+"/sign-in", query)
}
