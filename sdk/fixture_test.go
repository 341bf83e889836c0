package sdk_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/localdb"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/sdk"
)

func TestMain(m *testing.M) { os.Exit(testnode.Main(m)) }

var madeUpKey = "ak_live_" + strings.Repeat("c4", 32)

// must takes a call's results, as in must(client.Me(ctx))(t).
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func clientOf(t testing.TB, api testkit.API) *sdk.Client {
	return must(sdk.New(sdk.Config{URL: api.URL, APIKey: api.Key}))(t)
}

// newTenant starts a node and returns a caller with a tenant's key.
func newTenant(t *testing.T) testkit.API {
	t.Parallel()
	return testnode.Start(t).Operator.NewTenant(t, "acme")
}

func all[T any](t testing.TB, list sdk.List[T]) (items []T) {
	t.Helper()
	for item, err := range list.All(t.Context()) {
		items = append(items, must(item, err)(t))
	}
	return items
}

func proxyTo(t testing.TB, target string) *httputil.ReverseProxy {
	to := must(url.Parse(target))(t)
	return &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(to) }}
}

// inTurn answers with each handler once, and with the last from then on.
func inTurn(handlers ...http.HandlerFunc) http.HandlerFunc {
	queue := make(chan http.HandlerFunc, len(handlers))
	for _, h := range handlers {
		queue <- h
	}
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case h := <-queue:
			h(w, r)
		default:
			handlers[len(handlers)-1](w, r)
		}
	}
}

// awkwardData is what a decoder, an encoder or the stream's framing would change.
var awkwardData = []string{
	`{"z":1, "a":1.10,"z":2}`, `{"id":9007199254740993}`, `"a\u0000b"`, `"<b>&</b>"`, "\"\u2028é😀\"", `null`, `1e400`,
	"{\n  \"a\": [\n\n 1 ]\n}", "{\r\n\t\"a\": 1\r\n}", `"\ud800"`, `"` + strings.Repeat("x", 900<<10) + `"`,
}

// exampleServer starts a node for an example, which has no testing.T to give to package testnode.
func exampleServer() (url, operatorKey string, stop func()) {
	ctx := context.Background()
	postgres := orPanic(localdb.Start(ctx, localdb.Config{Fast: true}))
	node := orPanic(server.Start(ctx, server.Config{
		DatabaseURL: postgres.URL("postgres"), Keyring: orPanic(seal.Parse(testnode.MasterKey)),
		Listen: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler),
	}))
	return node.URL, orPanic(node.Access.Bootstrap(ctx, "example")).Secret, func() {
		node.Stop()
		postgres.Close()
	}
}

func exampleClient() (_ *sdk.Client, stop func()) {
	url, key, stop := exampleServer()
	client := orPanic(sdk.New(sdk.Config{URL: url, APIKey: key, Tenant: "globex"}))
	orPanic(client.PutTenant(context.Background(), "globex", sdk.TenantChange{}))
	return client, stop
}

func orPanic[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
