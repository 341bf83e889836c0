package console

import (
	"cmp"
	"context"
	"errors"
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

// visit is one request on its way through a route.
type visit struct {
	Config
	w   http.ResponseWriter
	r   *http.Request
	ctx context.Context
	// caller is nil on a public page, and space is zero on a route for any tenant.
	caller *access.Caller
	space  tenancy.Space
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
		v := &visit{Config: h.cfg, w: w, r: r, ctx: ctx, form: newForm(r.URL.Query()), status: http.StatusOK}
		if err := v.run(rt, &h.places); err != nil {
			v.fail(err)
		}
		outcome := access.Outcome{RequestID: access.RequestID(w), Status: v.status, Duration: time.Since(started)}
		// Reading is left out, or an open log would fill the history with its own refreshes.
		if v.caller != nil && v.posted() {
			v.Access.Record(v.caller, r, outcome)
		}
		v.Logger.Debug("console request", "request_id", outcome.RequestID, "method", r.Method,
			"path", access.SafePath(r.URL), "status", outcome.Status, "duration", outcome.Duration)
	})
}

func (v *visit) run(rt route, places *places) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = contain.Caught(v.Logger.With("request_id", access.RequestID(v.w)), "a console request", cause)
		}
	}()
	if rt.scope == public {
		if err := v.readForm(maxPublicForm); err != nil {
			return err
		}
		return rt.serve(v)
	}
	// The session is checked as a reader first, so that a stranger's form is never read.
	reading := v.r.WithContext(v.ctx)
	reading.Method = http.MethodGet
	caller, err := v.Access.AdmitSession(reading)
	if err != nil {
		return err
	}
	var owner string // the operator has a share of its own, whichever tenant it looks at
	if !caller.Operator() {
		owner = caller.Tenant()
	}
	give, err := places.take(owner)
	if err != nil {
		return err
	}
	defer give()
	if err := v.readForm(maxForm); err != nil {
		return err
	}
	if v.r.Method != http.MethodGet {
		if caller, err = v.Access.AdmitSession(v.r); err != nil {
			return err
		}
	}
	v.caller = caller
	return v.enterRoute(rt)
}

// enterRoute serves a session that holds the route's scope.
func (v *visit) enterRoute(rt route) (err error) {
	if err := v.caller.Require(rt.scope); err != nil {
		return err
	}
	if !rt.anyTenant {
		if v.caller.Tenant() == "" && !v.posted() {
			return v.chooseTenant(v.r.URL.RequestURI())
		}
		if v.space, err = v.caller.Space(rt.scope); err != nil {
			return err
		}
	}
	return rt.serve(v)
}

func (v *visit) readForm(limit int) error {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, int64(limit))
	if !v.posted() {
		return nil
	}
	err := v.r.ParseForm()
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return fault.New(fault.TooLarge, "the form holds more than %s; go back and shorten it", byteSize(limit))
	} else if err != nil {
		return fault.New(fault.InvalidRequest, "the form cannot be read; go back, reload the page and send it again")
	}
	v.form = newForm(v.r.PostForm)
	return nil
}

func (v *visit) posted() bool { return v.r.Method == http.MethodPost }

func (v *visit) refreshing() bool { return v.r.Header.Get(refreshHeader) != "" }

func (v *visit) id() string { return v.r.PathValue("id") }

func (v *visit) page() page.Request { return page.Request{Cursor: v.form.text("cursor")} }

func (v *visit) redirect(to string) error {
	v.status = http.StatusSeeOther
	http.Redirect(v.w, v.r, to, v.status)
	return nil
}

// refused reports whether the form has a fault to show. It takes over an err that the visitor
// can mend in the form, and returns any other.
func (v *visit) refused(err error) (bool, error) {
	if err != nil {
		known := fault.As(err)
		if known == nil || known.Code == fault.NotFound {
			return true, err
		}
		v.form.refuse(known)
	}
	if v.form.first != nil {
		v.status = v.form.first.Code.Status()
	}
	return v.form.first != nil, nil
}

// submit runs act for a posted form, and show if there is none or it has a fault to mend.
// act checks the form's own faults with [form.err] before it changes anything.
func (v *visit) submit(act, show func() error) error {
	if v.posted() {
		if refused, err := v.refused(act()); err != nil || !refused {
			return err
		}
	}
	return show()
}

func withQuery(path string, query url.Values) string {
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

// download sends JSON byte for byte, as a file that the browser does not display.
func (v *visit) download(name string, content []byte) error {
	v.w.Header().Set("Content-Type", "application/json")
	v.w.Header().Set("Content-Disposition", `attachment; filename="`+name+`.json"`)
	_, _ = v.w.Write(content) // a visitor who has left needs no answer
	return nil
}

// start gives a form that has not been posted its first values.
func (v *visit) start(initial url.Values) {
	if !v.posted() {
		v.form = newForm(initial)
	}
}
