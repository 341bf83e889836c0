package api

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Extension is an API with paths, bodies and errors of its own. Its requests are admitted, limited, read
// and recorded exactly as those under /v1 are. It is not in the OpenAPI document.
type Extension struct {
	// Prefix starts all of its paths, as in "/api/v1".
	Prefix string
	Routes []Route
	// NoRoute is the fault for a request that no route takes, once its caller has been admitted.
	NoRoute *fault.Error
	// Refusal returns the status and the JSON body that stand for a fault.
	Refusal func(*fault.Error) (status int, body any)
}

// Route is one operation of an Extension.
type Route struct {
	// Pattern is a method and a path below the prefix, as in "GET /things/{id}". A request may add a slash.
	Pattern string
	// Scope is what the caller must hold. It is empty if, and only if, the route is Open.
	Scope access.Scope
	// Open marks a route that takes no key. Its Call has no caller.
	Open bool
	// Publishes gives it the limits of POST /v1/events, and Sends the time that a test event may take.
	// Erases gives it the time to erase a tenant.
	Publishes, Sends, Erases bool
	// Run returns the status and the reply. A nil reply is no body.
	Run func(*Call) (status int, reply any, err error)
}

// Call is a request to an Extension, with its caller admitted and its body read. The operator acts for no
// tenant until [Call.ActFor], whatever its X-Tenant says.
type Call struct {
	// Context has the route's deadline.
	Context context.Context
	Request *http.Request
	// Body is UTF-8 text. It must not be kept after the call.
	Body []byte

	req *request
}

// Caller returns who made the request.
func (c *Call) Caller() *access.Caller { return c.req.caller }

// Param returns a parameter of the path, unescaped.
func (c *Call) Param(name string) string { return c.req.param(name) }

// ActFor moves the caller to the tenant, in whose history the request then is, and returns what the
// route's scope lets it touch there.
func (c *Call) ActFor(tenant string) (tenancy.Space, error) {
	caller, err := c.req.h.cfg.Access.ActFor(c.Context, c.req.caller, tenant)
	if err != nil {
		return tenancy.Space{}, err
	}
	c.req.caller = caller
	return caller.Space(c.req.route.scope)
}

// extensionOf returns the extension whose path r has, or nil.
func (h *Handler) extensionOf(r *http.Request) *Extension {
	if e := h.cfg.Extension; e != nil {
		if rest, ok := strings.CutPrefix(r.URL.Path, e.Prefix); ok && (rest == "" || rest[0] == '/') {
			return e
		}
	}
	return nil
}

// mount returns the handler of the extension's routes. It panics for one without a scope.
func (h *Handler) mount(e *Extension) http.Handler {
	router := chi.NewRouter()
	for _, declared := range e.Routes {
		if declared.Open != (declared.Scope == "") {
			panic(fmt.Sprintf("api: %s must either declare a scope or be open", declared.Pattern))
		}
		rt := h.extensionRoute(e, declared)
		serve := func(w http.ResponseWriter, r *http.Request) {
			h.serve(w, r, rt, func(req *request) error { return req.call(declared.Run) })
		}
		router.MethodFunc(rt.method, rt.path, serve)
		router.MethodFunc(rt.method, rt.path+"/", serve)
	}
	unknown := &route{scope: access.AnyKey, operation: operation{tenant: tenantIgnored}, extension: e}
	noRoute := func(w http.ResponseWriter, r *http.Request) {
		h.serve(w, r, unknown, func(*request) error { return e.NoRoute })
	}
	router.NotFound(noRoute)
	router.MethodNotAllowed(noRoute)
	return router
}

func (h *Handler) extensionRoute(e *Extension, declared Route) *route {
	rt := &route{scope: declared.Scope, extension: e, open: declared.Open, operation: operation{tenant: tenantIgnored}}
	method, path, _ := strings.Cut(declared.Pattern, " ")
	rt.method, rt.path = method, e.Prefix+path
	switch {
	case declared.Publishes:
		rt.publish, rt.maxBody = true, h.cfg.Limits.Data+envelopeRoom
	case declared.Sends:
		rt.timeout = pingTime
	case declared.Erases:
		rt.timeout = eraseTime
	}
	rt.fillDefaults(h.cfg.Limits)
	return rt
}

// call runs a route of an extension. An open one gets no body, so that only callers with a key can make
// the node hold one.
func (req *request) call(run func(*Call) (int, any, error)) (err error) {
	call := &Call{Request: req.r, req: req}
	if req.r.Method != http.MethodGet && !req.route.open {
		if call.Body, err = req.readBody(req.route.maxBody); err != nil {
			return err
		}
	}
	var cancel context.CancelFunc
	call.Context, cancel = context.WithTimeout(req.ctx, req.route.timeout)
	defer cancel()
	var reply any
	if req.status, reply, err = run(call); err != nil {
		return err
	}
	if reply == nil {
		req.w.WriteHeader(req.status)
		return nil
	}
	return req.writeReply(reply)
}

// writeFault sends f in the extension's words, or in this API's if e is nil, and returns its status.
func (e *Extension) writeFault(w http.ResponseWriter, f *fault.Error) int {
	if e == nil {
		return writeFault(w, f)
	}
	f, _ = startFault(w, f)
	status, refusal := e.Refusal(f)
	body, _ := encode(refusal) // a refusal is plain data
	writeJSON(w, status, body)
	return status
}
