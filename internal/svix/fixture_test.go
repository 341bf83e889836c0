package svix_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestMain(m *testing.M) { os.Exit(testnode.Main(m)) }

type object = testkit.Object

// secret is the base64 of 24 bytes, as Svix makes them.
const secret = "whsec_YWJjZGVmZ2hpamtsbW5vcHFyc3R1dnd4"

// node is a Sealpost in this process with Svix's API, and the application acme.
type node struct {
	*testnode.Node
	// svix calls below /api/v1, and own is our API for acme. Both have the operator's key.
	svix, own testkit.API
}

func start(t *testing.T, changes ...func(*server.Config)) node {
	t.Helper()
	t.Parallel()
	n := node{Node: testnode.Start(t, append(changes, withSvix)...)}
	n.svix, n.own = svixOf(t, n.Operator), n.Operator.With("X-Tenant", "acme")
	n.svix.Want(t, 201, "POST", "/app", object{"name": "Acme", "uid": "acme"})
	return n
}

func withSvix(cfg *server.Config) { cfg.SvixAPI = true }

// svixOf returns a caller that sends the key as Svix's SDKs do.
func svixOf(t *testing.T, caller testkit.API) testkit.API {
	return testkit.API{URL: caller.URL + "/api/v1", Client: &http.Client{Transport: described(t)}}.With("Authorization", "Bearer "+caller.Key)
}

// keyWith returns a caller with a new key: the tenant's, or the operator's if tenant is empty.
func (n node) keyWith(t *testing.T, tenant string, fields object) testkit.API {
	fields["name"] = "test"
	return svixOf(t, n.Operator.WithKey(n.Operator.With("X-Tenant", tenant).Want(t, 201, "POST", "/v1/keys", fields).Text("key")))
}

// endpoint makes one of acme's for a new receiver, and returns its path.
func (n node) endpoint(t *testing.T, answer http.HandlerFunc, fields object) (string, *testkit.Receiver) {
	t.Helper()
	receiver := testkit.NewReceiver(t, answer)
	fields["url"] = receiver.URL
	return "/app/acme/endpoint/" + n.svix.Want(t, 201, "POST", "/app/acme/endpoint", fields).Text("id"), receiver
}

// send makes a message of acme's, and returns its id.
func (n node) send(t *testing.T, eventType string, fields object) string {
	t.Helper()
	fields["eventType"], fields["payload"] = eventType, object{"n": 1}
	return n.svix.Want(t, 202, "POST", "/app/acme/msg", fields).Text("id")
}

// await returns a list once it has that many items.
func (n node) await(t *testing.T, path string, count int) (list testkit.Reply) {
	t.Helper()
	testkit.Eventually(t, "the list "+path, func() bool {
		list = n.svix.Want(t, 200, "GET", path, nil)
		return list.Len("data") == count
	})
	return list
}

// has takes paths and values in turn, and compares them as JSON.
func has(t *testing.T, reply testkit.Reply, pairs ...any) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		got, want := testkit.Must(json.Marshal(reply.Value(pairs[i].(string)))), testkit.Must(json.Marshal(pairs[i+1]))
		if !bytes.Equal(got, want) {
			t.Errorf("%s is %s, want %s in %.600s", pairs[i], got, want, reply.Body)
		}
	}
}

// refuses wants a 422 whose loc is the place, with dots between its steps.
func refuses(t *testing.T, caller testkit.API, method, path string, body any, place string) {
	t.Helper()
	has(t, caller.Want(t, 422, method, path, body), "detail.0.loc", strings.Split(place, "."))
}

// column returns one field of each item of a list.
func column(list testkit.Reply, field string) (values []string) {
	for _, item := range list.Value("data").([]any) {
		text, _ := item.(object)[field].(string)
		values = append(values, text)
	}
	return values
}

// proxyTo adds no X-Forwarded-For, which would make the node ask for HTTPS.
func proxyTo(address string) *httputil.ReverseProxy {
	return &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(testkit.Must(url.Parse(address))) }}
}
