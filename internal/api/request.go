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

// replyTime is how long a client gets to read a reply on routes that may outlast the server's write
// timeout: streams, and routes with a longer timeout of their own.
const replyTime = 30 * time.Second

// request is the state of one HTTP request while a route serves it.
type request struct {
	h     *Handler
	w     http.ResponseWriter
	r     *http.Request
	route *route
	ctx   context.Context

	caller *access.Caller
	// space is the tenant and environment that the request acts in. It is set only if the route
	// requires a tenant.
	space tenancy.Space
	// status starts as the route's, and a handler may change it.
	status int

	// owner is the tenant whose share of the budgets the request uses, or "" for the operator.
	owner string
	// reserved is how many bytes of bodyMemory the request holds.
	reserved int
}

// serve admits a request, calls run, writes the reply if either fails, and records the outcome.
func (h *Handler) serve(w http.ResponseWriter, r *http.Request, rt *route, run func(*request) error) {
	started := time.Now()
	req := &request{h: h, w: w, r: r, route: rt, ctx: r.Context(), status: rt.status}
	if err := req.admitAndRun(run); err != nil {
		req.status = rt.extension.writeFault(w, req.publicFault(err))
	}
	outcome := access.Outcome{
		RequestID: access.RequestID(w), Status: req.status, Duration: time.Since(started), Publish: rt.publish,
	}
	if req.caller != nil {
		h.cfg.Access.Record(req.caller, r, outcome)
	}
	if h.cfg.Observe != nil && rt.method != "" {
		h.cfg.Observe(rt.method, rt.path, req.status, outcome.Duration)
	}
	if h.log.Enabled(r.Context(), slog.LevelDebug) {
		req.log(outcome)
	}
}

func (req *request) admitAndRun(run func(*request) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = contain.Caught(req.h.log.With("request_id", access.RequestID(req.w)), "a request", cause)
		}
		if req.reserved > 0 {
			req.h.bodyMemory.give(req.owner, req.reserved)
		}
	}()
	if err := req.admit(); err != nil {
		return err
	}
	limit := req.h.requests
	if req.route.streams != nil {
		limit = req.h.streams
	}
	if !limit.take(req.owner, 1) {
		return errOverloaded
	}
	defer limit.give(req.owner, 1)
	if req.route.timeout > req.h.cfg.Limits.Timeout {
		_ = http.NewResponseController(req.w).SetWriteDeadline(time.Now().Add(req.route.timeout + replyTime))
	}
	return run(req)
}

// admit checks the caller's credentials, scope and rate limits, and sets caller, owner and space.
func (req *request) admit() (err error) {
	if req.route.open {
		return nil
	}
	// Admission rarely waits, but a database that hangs must not let waiting requests pile up.
	defer req.h.admitting.Add(-1)
	if req.h.admitting.Add(1) > int64(req.h.cfg.Limits.Requests) {
		return errOverloaded
	}
	var quota access.Quota
	req.caller, quota, err = req.h.cfg.Access.Admit(req.r, req.route.need())
	writeQuota(req.w, quota)
	if err != nil {
		return err
	}
	if !req.caller.Operator() {
		req.owner = req.caller.Tenant()
	}
	if req.route.tenant == tenantRequired {
		req.space, err = req.caller.Space(req.route.scope)
	}
	return err
}

// read fills the structs for the query and the body. A route that takes no body accepts only an
// empty one, so that a misplaced field is not silently dropped.
func (req *request) read(query, body any) error {
	if err := input.Query(req.r.URL.RawQuery, query); err != nil {
		return err
	}
	if req.r.Method == http.MethodGet {
		return nil
	}
	text, err := req.readBody(req.route.maxBody)
	if err != nil {
		return err
	}
	return input.JSON(text, body, input.Options{Ignore: req.route.ignored, MaxItems: req.route.maxItems})
}

// param returns a parameter of the path, unescaped.
func (req *request) param(name string) string {
	value := chi.URLParam(req.r, name)
	if req.r.URL.RawPath != "" { // then chi matched the escaped path
		value, _ = url.PathUnescape(value) // net/http has checked the escapes
	}
	return value
}

// id returns the path's {id}.
func (req *request) id() string { return req.param("id") }

func (req *request) log(outcome access.Outcome) {
	attrs := []any{
		"request_id", outcome.RequestID, "method", req.r.Method, "path", access.SafePath(req.r.URL),
		"status", outcome.Status, "duration", outcome.Duration, "address", req.h.cfg.Access.ClientAddress(req.r),
	}
	if req.caller != nil {
		attrs = append(attrs, "key_prefix", req.caller.KeyPrefix(), "tenant", req.caller.Tenant())
	}
	req.h.log.Debug("request", attrs...)
}
