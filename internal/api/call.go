package api

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/input"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// replyTime is how long a caller has to take a reply that may come after the server's own timeout.
const replyTime = 30 * time.Second

// call is one request on its way through a route.
type call struct {
	h     *Handler
	w     http.ResponseWriter
	r     *http.Request
	route *route
	ctx   context.Context

	caller *access.Caller
	// space is set if the route requires a tenant.
	space tenancy.Space
	// status starts as the route's, and a handler may change it.
	status int

	// owner is whose share of the budgets the call uses, and reserved what its body took.
	owner    string
	reserved int
}

// serve takes a request through admission and run, answers any error, and records the outcome.
func (h *Handler) serve(w http.ResponseWriter, r *http.Request, rt *route, run func(*call) error) {
	started := time.Now()
	c := &call{h: h, w: w, r: r, route: rt, ctx: r.Context(), status: rt.status}
	if err := c.admitAndRun(run); err != nil {
		c.status = writeFault(w, c.shown(err))
	}
	outcome := access.Outcome{
		RequestID: access.RequestID(w), Status: c.status, Duration: time.Since(started), Publish: rt.publish,
	}
	if c.caller != nil {
		h.cfg.Access.Record(c.caller, r, outcome)
	}
	if h.cfg.Observe != nil && rt.method != "" {
		h.cfg.Observe(rt.method, rt.path, c.status, outcome.Duration)
	}
	if h.log.Enabled(r.Context(), slog.LevelDebug) {
		c.log(outcome)
	}
}

func (c *call) admitAndRun(run func(*call) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = contain.Caught(c.h.log.With("request_id", access.RequestID(c.w)), "a request", cause)
		}
		if c.reserved > 0 {
			c.h.bodyMemory.give(c.owner, c.reserved)
		}
	}()
	if err := c.admit(); err != nil {
		return err
	}
	places := c.h.requests
	if c.route.stream {
		places = c.h.streams
	}
	if !places.take(c.owner, 1) {
		return errOverloaded
	}
	defer places.give(c.owner, 1)
	if c.route.timeout > c.h.cfg.Limits.Timeout {
		_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(c.route.timeout + replyTime))
	}
	return run(c)
}

func (c *call) admit() (err error) {
	// Admission rarely waits, but a database that hangs must not let waiting requests pile up.
	defer c.h.admitting.Add(-1)
	if c.h.admitting.Add(1) > int64(c.h.cfg.Limits.Requests) {
		return errOverloaded
	}
	var quota access.Quota
	c.caller, quota, err = c.h.cfg.Access.Admit(c.r, c.route.need())
	writeQuota(c.w, quota)
	if err != nil {
		return err
	}
	if !c.caller.Operator() {
		c.owner = c.caller.Tenant()
	}
	if c.route.tenant == tenantRequired {
		c.space, err = c.caller.Space(c.route.scope)
	}
	return err
}

// read fills the structs for the query and the body. A route that takes no body accepts only an
// empty one, so that a misplaced field is not silently dropped.
func (c *call) read(query, body any) error {
	if err := input.Query(c.r.URL.RawQuery, query); err != nil {
		return err
	}
	if c.r.Method == http.MethodGet {
		return nil
	}
	text, err := c.readBody(c.route.maxBody)
	if err != nil {
		return err
	}
	return input.JSON(text, body, input.Options{Ignore: c.route.ignored, MaxItems: c.route.maxItems})
}

// param returns a parameter of the path, unescaped.
func (c *call) param(name string) string {
	value := chi.URLParam(c.r, name)
	if c.r.URL.RawPath != "" { // then chi matched the escaped path
		value, _ = url.PathUnescape(value) // net/http has checked the escapes
	}
	return value
}

// id returns the path's {id}.
func (c *call) id() string { return c.param("id") }

func (c *call) log(outcome access.Outcome) {
	attrs := []any{
		"request_id", outcome.RequestID, "method", c.r.Method, "path", access.SafePath(c.r.URL),
		"status", outcome.Status, "duration", outcome.Duration, "address", c.h.cfg.Access.ClientAddress(c.r),
	}
	if c.caller != nil {
		attrs = append(attrs, "key_prefix", c.caller.KeyPrefix(), "tenant", c.caller.Tenant())
	}
	c.h.log.Debug("request", attrs...)
}
