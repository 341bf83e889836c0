package api_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/sandbox"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestMain(m *testing.M) { os.Exit(testnode.Main(m)) }

type object = testkit.Object

var extraScopes = []string{"tasks:read", "tasks:write"}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// node is the API in this process, on real services. Each reply that root and acme get is checked
// against the OpenAPI document.
type node struct {
	root, acme testkit.API
	handler    *api.Handler
	access     *access.Service
	db         *db.DB
}

func start(t testing.TB, configure ...func(*api.Config)) *node {
	t.Helper()
	if t, ok := t.(*testing.T); ok {
		t.Parallel()
	}
	n := &node{db: pgtest.DB(t)}
	quiet := slog.New(slog.DiscardHandler)
	keyring, err := seal.Parse(seal.NewMasterKey())
	check(t, err)
	guard, err := netguard.New(netguard.Config{AllowNetworks: testkit.Loopback})
	check(t, err)
	pool := sandbox.New(sandbox.Config{})
	t.Cleanup(pool.Close)
	cfg := api.Config{Catalogue: catalogue.New(n.db, pool), Ready: n.db.Ping, Logger: quiet}
	cfg.Delivery, err = delivery.New(delivery.Config{
		DB: n.db, Keyring: keyring, Guard: guard, Catalogue: cfg.Catalogue, Sandbox: pool, Worker: true, Logger: quiet,
	})
	check(t, err)
	check(t, cfg.Delivery.Start(t.Context()))
	t.Cleanup(func() { check(t, cfg.Delivery.Stop(context.Background())) })
	n.access, err = access.New(n.db, cfg.Delivery, access.Config{
		PublicURL: "https://hooks.test", ExtraScopes: extraScopes, Logger: quiet,
	})
	check(t, err)
	cfg.Access, cfg.Subscriptions = n.access, cfg.Delivery.Subscriptions()
	for _, fn := range configure {
		fn(&cfg)
	}
	n.handler = api.New(cfg)
	server := httptest.NewServer(n.handler)
	t.Cleanup(server.Close)
	t.Cleanup(n.handler.Shutdown)

	root, err := n.access.Bootstrap(t.Context(), "root")
	check(t, err)
	client := &http.Client{Transport: conformance{t, server.Client().Transport}}
	n.root = testkit.API{URL: server.URL, Key: root.Secret, Client: client}
	n.acme = n.root.NewTenant(t, "acme")
	return n
}

// keyFor has the operator make a key for the tenant.
func keyFor(t testing.TB, root testkit.API, tenant string, fields object) (caller testkit.API, id string) {
	t.Helper()
	fields["name"] = "test"
	key := root.With("X-Tenant", tenant).Want(t, 201, "POST", "/v1/keys", fields)
	return root.WithKey(key.Text("key")), key.Text("id")
}

func wantError(t testing.TB, reply testkit.Reply, status int, code, field string) {
	t.Helper()
	if reply.Status != status || reply.Text("error.code") != code || reply.Text("error.field") != field ||
		reply.Text("error.message") == "" || reply.Text("error.request_id") != reply.Header.Get("X-Request-ID") {
		t.Errorf("got %d %.300s, want %d %s at %q", reply.Status, reply.Body, status, code, field)
	}
}

// spec is the OpenAPI document, ready to judge replies.
type spec struct {
	document testkit.Reply
	paths    *chi.Mux
	mu       sync.Mutex
	compiler *jsonschema.Compiler
}

var theSpec = sync.OnceValue(func() *spec {
	gate, _ := access.New(nil, nil, access.Config{ExtraScopes: extraScopes})
	w := httptest.NewRecorder()
	api.New(api.Config{Access: gate}).ServeHTTP(w, httptest.NewRequest("GET", "https://hooks.test/openapi.json", nil))
	s := &spec{document: testkit.Reply{Body: w.Body.Bytes()}, paths: chi.NewRouter(), compiler: jsonschema.NewCompiler()}
	parsed, err := jsonschema.UnmarshalJSON(w.Body)
	if err == nil {
		err = s.compiler.AddResource("urn:api", parsed)
	}
	if err != nil {
		panic(err)
	}
	s.compiler.AssertFormat()
	for _, op := range s.operations() {
		s.paths.Method(op.method, op.path, http.NotFoundHandler())
	}
	return s
})

type operation struct {
	method, path string
	// scope is "" if any key will do, or if the route is public and needs none.
	scope  string
	public bool
	// required lists the fields that its body must have.
	required []string
}

func (s *spec) operations() (all []operation) {
	for path, item := range s.document.Value("paths").(object) {
		for method, described := range item.(object) {
			op := operation{method: strings.ToUpper(method), path: path}
			security, secured := described.(object)["security"].([]any)
			if op.public = !secured; secured {
				for _, scope := range security[0].(object)["apiKey"].([]any) {
					op.scope = scope.(string)
				}
			}
			id := described.(object)["operationId"].(string)
			required, _ := s.document.Value("components.schemas." + strings.ToUpper(id[:1]) + id[1:] + "Body.required").([]any)
			for _, name := range required {
				op.required = append(op.required, name.(string))
			}
			all = append(all, op)
		}
	}
	return all
}

// judge returns why a JSON reply breaks the document.
func (s *spec) judge(r *http.Request, status int, body []byte) error {
	place := "/components/responses/" + strconv.Itoa(status)
	if status < 400 {
		path := s.paths.Find(chi.NewRouteContext(), r.Method, r.URL.EscapedPath())
		place = "/paths/" + strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace(path) +
			"/" + strings.ToLower(r.Method) + "/responses/" + strconv.Itoa(status)
	}
	s.mu.Lock()
	schema, err := s.compiler.Compile("urn:api#" + place + "/content/application~1json/schema")
	s.mu.Unlock()
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

type conformance struct {
	t    testing.TB
	next http.RoundTripper
}

func (c conformance) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := c.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	if resp.Header.Get("X-Request-ID") == "" {
		c.t.Errorf("%s %s: no X-Request-ID", r.Method, r.URL.Path)
	}
	if resp.Header.Get("Content-Type") != "application/json" || r.Method == http.MethodHead {
		return resp, nil
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if fault := theSpec().judge(r, resp.StatusCode, body); err == nil && fault != nil {
		c.t.Errorf("%s %s: the reply %d %.300s breaks the document: %v", r.Method, r.URL.Path, resp.StatusCode, body, fault)
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, err
}
