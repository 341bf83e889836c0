package api

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
)

const overview = "Publish events, manage the subscriptions that receive them, and read the delivery log.\n\n" +
	"A body is read as JSON whatever its Content-Type. It may have Content-Encoding: gzip, and size limits count " +
	"the inflated bytes. An unknown field or query parameter is refused by name, " +
	"and read-only fields are ignored. A time is sent as RFC 3339, a date or Unix seconds.\n\n" +
	"A later version may add fields to a reply, and words to a list of words."

const environmentEnum = "EnvironmentHeader"

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

// serveOpenAPI builds the document when it is first asked for.
func (h *Handler) serveOpenAPI() http.HandlerFunc {
	document := sync.OnceValues(func() ([]byte, error) { return json.MarshalIndent(h.openAPI(), "", "  ") })
	return func(w http.ResponseWriter, _ *http.Request) {
		body, err := document()
		if err != nil {
			h.log.Error("could not write the OpenAPI document", "request_id", access.RequestID(w), "error", err)
			writeFault(w, errInternal)
			return
		}
		w.Header()["Content-Type"] = jsonType
		_, _ = w.Write(body)
	}
}

// document is an OpenAPI document under construction.
type document struct {
	*huma.OpenAPI
	requests, replies schemas
	// timeout is that of a route which has none of its own.
	timeout time.Duration
}

// untaggedEnums returns the lists of words that no field's tag gives.
func (h *Handler) untaggedEnums() map[string][]string {
	enums := map[string][]string{"Scope": h.cfg.Access.Scopes(), environmentEnum: {"live", "sandbox"}}
	for _, code := range fault.Codes() {
		enums["ErrorCode"] = append(enums["ErrorCode"], string(code))
	}
	return enums
}

func (h *Handler) openAPI() *huma.OpenAPI {
	registry, named := huma.NewMapRegistry(schemaPrefix, huma.DefaultSchemaNamer), map[string]reflect.Type{}
	found := surveyOf(h.routes, h.untaggedEnums())
	doc := document{
		timeout:  h.cfg.Limits.Timeout,
		requests: schemas{Registry: registry, survey: found, named: named, request: true},
		replies:  schemas{Registry: registry, survey: found, named: named},
		OpenAPI: &huma.OpenAPI{
			OpenAPI: "3.1.0",
			Info:    &huma.Info{Title: cmp.Or(h.cfg.Product, "Sealpost"), Version: cmp.Or(h.cfg.Version, "dev"), Description: overview},
			Components: &huma.Components{
				Schemas: registry,
				SecuritySchemes: map[string]*huma.SecurityScheme{
					"apiKey": {Type: "apiKey", In: "header", Name: "X-API-Key"},
					"bearer": {Type: "http", Scheme: "bearer", Description: "The same key as a bearer token."},
				},
			},
		},
	}
	if prefix := h.cfg.Access.PathPrefix(); prefix != "" {
		doc.Servers = []*huma.Server{{URL: prefix}}
	}
	doc.addShared()
	for _, rt := range h.routes {
		op := doc.operation(rt)
		op.Responses[strconv.Itoa(rt.status)].Links = links(rt, h.routes)
		doc.AddOperation(op)
	}
	doc.addPublic()
	doc.Webhooks = map[string]*huma.PathItem{"delivery": {Post: doc.outgoing(cmp.Or(h.cfg.Brand, "Ariftly"))}}
	return doc.OpenAPI
}

// addShared adds the components that most operations refer to.
func (d document) addShared() {
	for name, words := range d.replies.enums {
		enum := &huma.Schema{Type: huma.TypeString}
		for _, word := range words {
			enum.Enum = append(enum.Enum, word)
		}
		d.replies.Map()[name], d.replies.named[name] = enum, reflect.TypeFor[string]()
	}
	number := &huma.Schema{Type: huma.TypeInteger}
	d.Components.Headers = map[string]*huma.Header{
		"X-Request-ID":          {Schema: &huma.Schema{Type: huma.TypeString}, Required: true},
		"X-RateLimit-Limit":     {Schema: number, Description: "Requests a minute, if the key has a limit."},
		"X-RateLimit-Remaining": {Schema: number},
		"X-RateLimit-Reset":     {Schema: number, Description: "When the minute ends, in Unix seconds."},
	}
	codes := map[int][]string{}
	for _, code := range fault.Codes() {
		codes[code.Status()] = append(codes[code.Status()], string(code))
	}
	d.Components.Responses = map[string]*huma.Response{}
	for status, names := range codes {
		response := d.response(strings.Join(names, ", "), reflect.TypeFor[errorReply]())
		if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
			response.Headers["Retry-After"] = &huma.Header{Schema: number, Required: true, Description: "Seconds."}
		}
		d.Components.Responses[strconv.Itoa(status)] = response
	}
}

func (d document) response(description string, body reflect.Type) *huma.Response {
	response := &huma.Response{Description: description, Headers: map[string]*huma.Header{}}
	for name := range d.Components.Headers {
		response.Headers[name] = &huma.Header{Ref: "#/components/headers/" + name}
	}
	if body != noneType {
		response.Content = jsonContent(d.replies.Schema(body, true, ""))
	}
	return response
}

func jsonContent(schema *huma.Schema) map[string]*huma.MediaType {
	return map[string]*huma.MediaType{"application/json": {Schema: schema}}
}

func failures(statuses ...int) map[string]*huma.Response {
	responses := map[string]*huma.Response{}
	for _, status := range statuses {
		responses[strconv.Itoa(status)] = &huma.Response{Ref: "#/components/responses/" + strconv.Itoa(status)}
	}
	return responses
}

func (d document) operation(rt *route) *huma.Operation {
	scopes, needs := []string{string(rt.scope)}, "Needs the scope `"+string(rt.scope)+"`."
	if rt.scope == access.AnyKey {
		scopes, needs = []string{}, "Any valid key may call it."
	}
	op := &huma.Operation{
		Method:      rt.method,
		Path:        rt.path,
		OperationID: rt.id,
		Summary:     rt.summary,
		Description: strings.TrimSpace(rt.description + " " + needs),
		Tags:        []string{strings.Split(rt.path, "/")[2]},
		Security:    []map[string][]string{{"apiKey": scopes}, {"bearer": scopes}},
		Parameters:  d.parameters(rt),
		Responses:   failures(400, 401, 403, 404, 429, 500, 503),
	}
	if rt.timeout > d.timeout {
		op.Extensions = map[string]any{"x-timeout-seconds": rt.timeout.Seconds()}
	}
	if rt.method != http.MethodGet {
		maps.Copy(op.Responses, failures(409, 413))
	}
	if rt.body != noneType {
		body := d.requests.object(rt.body, rt.required)
		for _, name := range rt.ignored {
			body.Properties[name] = &huma.Schema{ReadOnly: true, Description: "Ignored."}
		}
		name := strings.ToUpper(rt.id[:1]) + rt.id[1:] + "Body"
		d.requests.Map()[name] = body
		op.RequestBody = &huma.RequestBody{
			Required: body.Required != nil, Content: jsonContent(&huma.Schema{Ref: schemaPrefix + name}),
		}
		if rt.example != "" {
			op.RequestBody.Content["application/json"].Example = json.RawMessage(rt.example)
		}
	}
	success := d.response(http.StatusText(rt.status), rt.reply)
	if rt.reveals != nil {
		success.Content = jsonContent(d.replies.revealing(rt.reply, rt.reveals))
	}
	for name, description := range rt.replyHeaders {
		success.Headers[name] = &huma.Header{Schema: &huma.Schema{Type: huma.TypeString}, Description: description}
	}
	if rt.streams != nil {
		success.Content = map[string]*huma.MediaType{}
		for _, mediaType := range rt.streams {
			success.Content[mediaType] = &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString}}
		}
	}
	op.Responses[strconv.Itoa(rt.status)] = success
	if rt.upsert {
		op.Responses["201"] = d.response(http.StatusText(http.StatusCreated), rt.reply)
	}
	return op
}

// links leads from a route that creates a thing to those that take its id.
func links(from *route, routes []*route) map[string]*huma.Link {
	found := map[string]*huma.Link{}
	for _, to := range routes {
		if from.method == http.MethodPost && strings.HasPrefix(to.path, from.path+"/{id}") {
			found[to.id] = &huma.Link{OperationID: to.id, Parameters: map[string]any{"id": "$response.body#/id"}}
		}
	}
	return found
}

func (d document) parameters(rt *route) []*huma.Param {
	var params []*huma.Param
	for _, match := range pathParameter.FindAllStringSubmatch(rt.path, -1) {
		params = append(params, &huma.Param{
			Name: match[1], In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString},
		})
	}
	for _, m := range input.Members(rt.query, "query") {
		schema := withNull(d.requests.field(rt.query, m.Field), false)
		required := m.Field.Tag.Get("required") == "true"
		params = append(params, &huma.Param{Name: m.Name, In: "query", Description: schema.Description, Required: required, Schema: schema})
		schema.Description = ""
	}
	for _, name := range slices.Sorted(maps.Keys(rt.headers)) {
		params = append(params, header(name, rt.headers[name], false))
	}
	if rt.body != noneType {
		params = append(params, header(encodingHeader, "gzip if the body is compressed. Size limits count the inflated bytes.", false))
	}
	if rt.tenant != tenantIgnored {
		environment := header(access.EnvironmentHeader, "With an operator key, sandbox selects the test environment.", false)
		environment.Schema = &huma.Schema{Ref: schemaPrefix + environmentEnum}
		params = append(params, header(access.TenantHeader, "The tenant that an operator key acts for.", false), environment)
	}
	return params
}

func header(name, description string, required bool) *huma.Param {
	return &huma.Param{
		Name: name, In: "header", Description: description, Required: required, Schema: &huma.Schema{Type: huma.TypeString},
	}
}

// addPublic adds the routes that need no key.
func (d document) addPublic() {
	add := func(path, id, summary string, reply reflect.Type, errors ...int) {
		responses := failures(errors...)
		responses["200"] = d.response("OK", reply)
		d.AddOperation(&huma.Operation{
			Method: http.MethodGet, Path: path, OperationID: id, Summary: summary, Tags: []string{"node"}, Responses: responses,
		})
	}
	add("/healthz", "checkHealth", "Check that the process is alive", reflect.TypeFor[health]())
	add("/readyz", "checkReadiness", "Check that the node can serve requests", reflect.TypeFor[health](), 503)
	add("/openapi.json", "getOpenAPI", "Get this document", reflect.TypeFor[map[string]any](), 400)
}
