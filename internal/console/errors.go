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

// errorPage is the content of the error page.
type errorPage struct {
	Status             int
	Message, RequestID string
	// Again says that a reload may work.
	Again bool
}

var errorTitles = map[int]string{
	http.StatusUnauthorized:        "This link no longer works",
	http.StatusForbidden:           "Not allowed",
	http.StatusNotFound:            "Not found",
	http.StatusTooManyRequests:     "Too many requests",
	http.StatusInternalServerError: "Something went wrong",
	http.StatusServiceUnavailable:  "Not available right now",
}

func (req *request) fail(err error) {
	known := req.shown(err)
	req.status = known.Code.Status()
	if req.status == http.StatusUnauthorized && req.r.PathValue("token") == "" {
		if err := req.sessionEnded(known); err != nil {
			http.Error(req.w, req.shown(err).Message, http.StatusInternalServerError)
		}
		return
	}
	p := errorPage{Status: req.status, Message: sentence(known.Error()), RequestID: access.RequestID(req.w)}
	if p.Again = req.status == http.StatusTooManyRequests || req.status == http.StatusServiceUnavailable; p.Again {
		req.w.Header().Set("Retry-After", strconv.Itoa(int(known.RetryAfter.Seconds())+1))
	}
	if err := req.render("error", cmp.Or(errorTitles[req.status], "That did not work"), p); err != nil {
		http.Error(req.w, req.shown(err).Message, http.StatusInternalServerError)
	}
}

// shown returns what the visitor is told of err, and logs what they are not told.
func (req *request) shown(err error) *fault.Error {
	if known := fault.As(err); known != nil {
		return known
	}
	if errors.Is(err, context.Canceled) || db.Unavailable(err) {
		return fault.Busy("the database cannot be reached or is too slow")
	}
	req.Logger.Error("console request failed", "request_id", access.RequestID(req.w), "path", access.SafePath(req.r.URL), "error", err)
	return fault.New(fault.Internal, "the server's log has the cause under the request id below")
}

func (req *request) signInPath(cause *fault.Error) string {
	query := url.Values{}
	if !req.posted() && req.r.URL.Path != root {
		query.Set("next", req.r.URL.RequestURI())
	}
	if cause.Code == fault.TokenExpired || req.posted() {
		query.Set("ended", "1")
	}
	return withQuery(root+"/sign-in", query)
}
