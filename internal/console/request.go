package console

import (
	"cmp"
	"context"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	defaultTimeout = 10 * time.Second
	// maxForm holds the largest body that the API takes by default, with every byte percent-encoded.
	maxForm       = 1 << 20
	maxPublicForm = 16 << 10
	// refreshHeader marks the script's requests for a page that is already open.
	refreshHeader = "X-Console-Refresh"
)

// request is one request on its way through a route.
type request struct {
	Config
	pages func() map[string]*template.Template
	mount mount
	w     http.ResponseWriter
	r     *http.Request
	ctx   context.Context
	// closing ends when the node shuts down.
	closing context.Context
	// caller is nil on a public page, and space is zero on a route for any tenant.
	caller *access.Caller
	space  tenancy.Space
	// terms are those of the session, or of the link that is about to open one.
	terms access.Terms
	// form holds what was posted, or else the query.
	form   *form
	status int
}

func (rt route) fullPattern() string { return strings.Replace(rt.pattern, " ", " "+root, 1) }

func (h *Handler) handler(rt route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		started := time.Now()
		ctx, cancel := context.WithTimeout(r.Context(), cmp.Or(rt.timeout, defaultTimeout))
		defer cancel()
		req := &request{
			Config: h.cfg, pages: h.pages, closing: h.closing, mount: h.mountOf(r), w: w, r: r, ctx: ctx, form: newForm(r.URL.Query()), status: http.StatusOK,
		}
		if err := req.run(rt, &h.limit); err != nil {
			req.fail(err)
		}
		outcome := access.Outcome{RequestID: access.RequestID(w), Status: req.status, Duration: time.Since(started)}
		// Reading is left out, or an open log would fill the history with its own refreshes.
		if req.caller != nil && req.posted() {
			req.Access.Record(req.caller, r, outcome)
		}
		req.Logger.Debug("console request", "request_id", outcome.RequestID, "method", r.Method,
			"path", access.SafePath(r.URL), "status", outcome.Status, "duration", outcome.Duration)
	})
}

func (req *request) run(rt route, limit *tenantLimit) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = contain.Caught(req.Logger.With("request_id", access.RequestID(req.w)), "a console request", cause)
		}
	}()
	if rt.scope == public {
		if err := req.readForm(maxPublicForm); err != nil {
			return err
		}
		return rt.serve(req)
	}
	// The session is checked as a reader first, so that a stranger's form is never read.
	reading := req.r.WithContext(req.ctx)
	reading.Method = http.MethodGet
	caller, err := req.Access.AdmitSession(reading)
	if err != nil {
		return err
	}
	req.terms = caller.Terms()
	var owner string // the operator has a share of its own, whichever tenant it looks at
	if !caller.Operator() {
		owner = caller.Tenant()
	}
	release, err := limit.acquire(owner)
	if err != nil {
		return err
	}
	defer release()
	if err := req.readForm(maxForm); err != nil {
		return err
	}
	if req.r.Method != http.MethodGet {
		if caller, err = req.Access.AdmitSession(req.r); err != nil {
			return err
		}
	}
	req.caller = caller
	return req.enterRoute(rt)
}

// enterRoute serves a session that holds the route's scope.
func (req *request) enterRoute(rt route) (err error) {
	if err := req.caller.Require(rt.scope); err != nil {
		return err
	}
	if !rt.anyTenant {
		if req.caller.Tenant() == "" && !req.posted() {
			return req.chooseTenant(req.r.URL.RequestURI())
		}
		if req.space, err = req.caller.Space(rt.scope); err != nil {
			return err
		}
	}
	return rt.serve(req)
}

func (req *request) readForm(limit int) error {
	req.r.Body = http.MaxBytesReader(req.w, req.r.Body, int64(limit))
	if !req.posted() {
		return nil
	}
	err := req.r.ParseForm()
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return fault.New(fault.TooLarge, "the form holds more than %s; go back and shorten it", byteSize(limit))
	} else if err != nil {
		return fault.New(fault.InvalidRequest, "the form cannot be read; go back, reload the page and send it again")
	}
	req.form = newForm(req.r.PostForm)
	return nil
}

func (req *request) posted() bool { return req.r.Method == http.MethodPost }

func (req *request) refreshing() bool { return req.r.Header.Get(refreshHeader) != "" }

func (req *request) id() string { return req.r.PathValue("id") }

func (req *request) page() page.Request { return page.Request{Cursor: req.form.text("cursor")} }

// redirect takes a path as /console/…, wherever the console is mounted.
func (req *request) redirect(to string) error {
	req.status = http.StatusSeeOther
	http.Redirect(req.w, req.r, req.mount.locate(to), req.status)
	return nil
}

// refused reports whether the form has a fault to show. It takes over an err that the visitor
// can mend in the form, and returns any other.
func (req *request) refused(err error) (bool, error) {
	if err != nil {
		known := fault.As(err)
		if known == nil || known.Code == fault.NotFound {
			return true, err
		}
		req.form.refuse(known)
	}
	if req.form.first != nil {
		req.status = req.form.first.Code.Status()
	}
	return req.form.first != nil, nil
}

// submit runs act for a posted form, and show if there is none or it has a fault to mend.
// act checks the form's own faults with [form.err] before it changes anything.
func (req *request) submit(act, show func() error) error {
	if req.posted() {
		req.restoreSecrets()
		if refused, err := req.refused(act()); err != nil || !refused {
			return err
		}
		req.hideSecrets()
	}
	return show()
}

func withQuery(path string, query url.Values) string {
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

// download sends JSON byte for byte, as a file that the browser does not display.
func (req *request) download(name string, content []byte) error {
	req.w.Header().Set("Content-Type", "application/json")
	req.w.Header().Set("Content-Disposition", `attachment; filename="`+name+`.json"`)
	_, _ = req.w.Write(content) // a visitor who has left needs no answer
	return nil
}

// start gives a form that has not been posted its first values.
func (req *request) start(initial url.Values) {
	if !req.posted() {
		req.form = newForm(initial)
	}
}
