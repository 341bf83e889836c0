package api

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/input"
)

// none stands for no query parameters, no body or no reply.
type none struct{}

var noneType = reflect.TypeFor[none]()

// tenantRule says what a route makes of the operator's X-Tenant.
type tenantRule int

const (
	tenantRequired tenantRule = iota
	tenantOptional
	tenantIgnored
)

// operation is what a route declares beside its scope. Only id and summary must be set.
type operation struct {
	id, summary, description string
	// status is that of success: by default 200, or 204 if there is no reply.
	status int
	// upsert marks a route that answers 201 instead when it creates.
	upsert bool
	tenant tenantRule
	// publish marks a route that publishes events. It is exempt from the rate limit on changes, and the
	// operator's successful requests to it are left out of the request history.
	publish bool
	// streams has the media types of a route whose handler writes the response itself, for as long as it likes.
	streams []string
	// maxBody and timeout replace those of Limits.
	maxBody  int
	maxItems int
	timeout  time.Duration
	// required lists the body's fields that must be given, beside those tagged so.
	required []string
	// reveals lists the fields of the reply's type that this route always returns, and no other does.
	reveals []string
	// example is a body, as JSON, for the OpenAPI document.
	example string
	// readOnly is the type that the body's object has when it is fetched. Its other fields are ignored.
	readOnly any
	// headers and replyHeaders map those that the handler reads and sets to their descriptions.
	headers, replyHeaders map[string]string
}

// route is a registered operation.
type route struct {
	operation
	method, path       string
	scope              access.Scope
	query, body, reply reflect.Type
	ignored            []string
	// extension is nil for a route under /v1. Only the route of an extension can be open, which means
	// that it admits nobody and checks what it needs itself.
	extension *Extension
	open      bool
}

// handle registers a route, such as "GET /v1/webhooks/{id}". It is the only way to add one under
// /v1, and it panics without a scope. fn runs only for a caller that holds the scope and is within
// its limits, with the query and body read strictly, and under a deadline.
func handle[Query, Body, Reply any](
	h *Handler, pattern string, scope access.Scope, op operation, fn func(*request, Query, Body) (Reply, error),
) {
	if scope == "" {
		panic(fmt.Sprintf("api: %s declares no scope", pattern))
	}
	rt := &route{
		operation: op, scope: scope,
		query: reflect.TypeFor[Query](), body: reflect.TypeFor[Body](), reply: reflect.TypeFor[Reply](),
	}
	rt.method, rt.path, _ = strings.Cut(pattern, " ")
	rt.fillDefaults(h.cfg.Limits)

	run := func(req *request) error {
		var in struct {
			query Query
			body  Body
		}
		if err := req.read(&in.query, &in.body); err != nil {
			return err
		}
		if rt.streams == nil {
			var cancel context.CancelFunc
			req.ctx, cancel = context.WithTimeout(req.ctx, rt.timeout)
			defer cancel()
		}
		reply, err := fn(req, in.query, in.body)
		switch {
		case err != nil || rt.streams != nil:
			return err
		case rt.reply == noneType:
			req.w.WriteHeader(req.status)
			return nil
		}
		return req.writeReply(reply)
	}
	h.routes = append(h.routes, rt)
	if !strings.Contains(rt.path, "{") {
		h.fixed[rt.path] = append(h.fixed[rt.path], rt.method)
	}
	h.router.MethodFunc(rt.method, rt.path, func(w http.ResponseWriter, r *http.Request) { h.serve(w, r, rt, run) })
}

func (rt *route) fillDefaults(limits Limits) {
	if rt.reply == noneType && rt.streams == nil {
		rt.status = cmp.Or(rt.status, http.StatusNoContent)
	}
	rt.status = cmp.Or(rt.status, http.StatusOK)
	rt.maxBody = cmp.Or(rt.maxBody, limits.Body)
	rt.timeout = cmp.Or(rt.timeout, limits.Timeout)
	if rt.readOnly == nil {
		return
	}
	writable := input.Members(rt.body, "json")
	for _, shown := range input.Members(reflect.TypeOf(rt.readOnly), "json") {
		if !slices.ContainsFunc(writable, func(m input.Member) bool { return m.Name == shown.Name }) {
			rt.ignored = append(rt.ignored, shown.Name)
		}
	}
}

func (rt *route) need() access.Need {
	return access.Need{
		Scope:  rt.scope,
		Change: rt.method != "" && rt.method != http.MethodGet && !rt.publish,
		Global: rt.tenant == tenantIgnored,
	}
}
