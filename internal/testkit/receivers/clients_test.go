package receivers

import (
	"bytes"
	"encoding/json"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// sender is an installed client.
type sender struct {
	install func() (string, error)
	// kind is node, sync or async.
	kind string
}

// script runs one of testdata/clients, and returns what it printed.
func (s sender) script(t *testing.T, name string, env ...string) []byte {
	t.Helper()
	dir := need(t, s.install)
	cmd := command(dir, "node", name+".mjs")
	if s.kind != "node" {
		cmd = command(dir, python(dir), name+".py", s.kind)
		env = append(env, "PYTHONPATH="+pythonClientTests(t))
	}
	var complaint bytes.Buffer
	cmd.Env, cmd.Stderr = slices.Concat(cmd.Env, env, []string{"DATA=" + data, "no_proxy=*"}), &complaint
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, &complaint)
	}
	return out
}

func pythonClientTests(t *testing.T) string {
	return filepath.Join(need(t, pythonPackage), "tests/client")
}

// eachSender runs a test once its client is installed, so that no node waits for that.
func eachSender(t *testing.T, senders map[string]sender, test func(*testing.T, sender)) {
	t.Parallel()
	for name, s := range senders {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			need(t, s.install)
			test(t, s)
		})
	}
}

// inFront starts a proxy of a node. Its handler decides what reaches the node and what comes back.
func inFront(t *testing.T, nodeURL string, handle func(w http.ResponseWriter, r *http.Request, node http.Handler)) string {
	target, _ := url.Parse(nodeURL)
	node := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, ErrorLog: log.New(io.Discard, "", 0)}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handle(w, r, node) }))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

func TestEachInstalledClientPublishesOnceThroughALostReplyAndA503(t *testing.T) {
	eachSender(t, map[string]sender{
		"node from the tarball": {nodeSender, "node"}, "node from git": {nodeSenderFromGit, "node"},
		"python from the wheel": {pythonSender, "sync"}, "python from git": {pythonSenderFromGit, "sync"},
		"async python from the wheel": {pythonSender, "async"}, "async python from git": {pythonSenderFromGit, "async"},
	}, func(t *testing.T, s sender) {
		api, receiver := startSender(t), testkit.NewReceiver(t, nil)
		api.Subscribe(t, receiver.URL, testkit.Object{"format": "raw", "ordered": true})
		var mu sync.Mutex
		var notBefore time.Time
		// The first three are for the single event and the rest for the batch.
		faults := []string{"503", "stored, lost", "none", "stored, lost", "stored, 503", "none"}
		proxy := inFront(t, api.URL, func(w http.ResponseWriter, r *http.Request, node http.Handler) {
			mu.Lock()
			defer mu.Unlock()
			if len(faults) == 0 || time.Now().Before(notBefore) {
				t.Errorf("%s came too often, or before its Retry-After", r.URL.Path)
				return
			}
			fault, stored := strings.CutPrefix(faults[0], "stored, ")
			if faults = faults[1:]; stored {
				unseen := httptest.NewRecorder()
				if node.ServeHTTP(unseen, r); unseen.Code != http.StatusAccepted {
					t.Errorf("the node answers %d %s", unseen.Code, unseen.Body)
				}
			}
			switch fault {
			case "lost":
				panic(http.ErrAbortHandler)
			case "503":
				notBefore = time.Now().Add(time.Second)
				w.Header().Set("Retry-After", "1")
				w.WriteHeader(http.StatusServiceUnavailable)
			default:
				node.ServeHTTP(w, r)
			}
		})

		var receipts []struct {
			ID       string
			Repeated bool
		}
		if err := json.Unmarshal(s.script(t, "once", "SEALPOST_URL="+proxy, "SEALPOST_API_KEY="+api.Key), &receipts); err != nil {
			t.Fatal(err)
		}
		events, deliveries := api.Want(t, 200, "GET", "/v1/events", nil).Len("data"), api.Want(t, 200, "GET", "/v1/deliveries", nil).Len("data")
		if len(receipts) != 3 || events != 3 || deliveries != 3 {
			t.Fatalf("%d receipts, %d events and %d deliveries, want 3 of each", len(receipts), events, deliveries)
		}
		for i, got := range receiver.Wait(t, 3) {
			if got.EventID() != receipts[i].ID || string(got.Body) != data || !receipts[i].Repeated {
				t.Errorf("the receiver got %s %s for the receipt %+v", got.EventID(), got.Body, receipts[i])
			}
		}
	})
}

func TestEachClientCallsEveryRoute(t *testing.T) {
	eachSender(t, map[string]sender{
		"node": {nodeSender, "node"}, "python": {pythonSender, "sync"}, "async python": {pythonSender, "async"},
	}, func(t *testing.T, s sender) {
		database := pgtest.MigratedURL(t)
		operator := testkit.API{URL: testnode.Serve(t, database).URL, Key: testnode.OperatorKey(t, database)}
		routes := chi.NewRouter()
		var uncalled sync.Map
		for path, item := range operator.Want(t, 200, "GET", "/openapi.json", nil).Value("paths").(testkit.Object) {
			for method := range item.(testkit.Object) {
				routes.Method(method, path, http.NotFoundHandler())
				uncalled.Store(strings.ToUpper(method)+" "+path, true)
			}
		}
		proxy := inFront(t, operator.URL, func(w http.ResponseWriter, r *http.Request, node http.Handler) {
			if strings.HasPrefix(r.UserAgent(), "sealpost-") {
				uncalled.Delete(r.Method + " " + routes.Find(chi.NewRouteContext(), r.Method, r.URL.EscapedPath()))
			}
			node.ServeHTTP(w, r)
		})
		s.script(t, "routes", "SEALPOST_URL="+proxy, "SEALPOST_API_KEY="+operator.Key, "RECEIVER="+testkit.NewReceiver(t, nil).URL)
		for route := range uncalled.Range {
			t.Errorf("nothing called %s; run `go run ./internal/clientgen`, and call it in testdata/clients/routes.*", route)
		}
	})
}

func TestAnEventInATransactionIsSentOnlyIfThatCommits(t *testing.T) {
	eachSender(t, map[string]sender{"node": {nodeSender, "node"}, "python": {pythonSender, "sync"}}, func(t *testing.T, s sender) {
		database, receiver := pgtest.MigratedURL(t), testkit.NewReceiver(t, nil)
		api := testkit.API{URL: testnode.Serve(t, database).URL, Key: testnode.OperatorKey(t, database)}.NewTenant(t, "acme")
		api.Subscribe(t, receiver.URL, testkit.Object{"format": "raw", "ordered": true})
		conn, err := pgx.Connect(t.Context(), database)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close(t.Context())
		at, role := conn.Config(), "app_"+conn.Config().Database
		if _, err := conn.Exec(t.Context(), "CREATE ROLE "+role+" LOGIN PASSWORD 'app'; GRANT EXECUTE ON FUNCTION sealpost.publish TO "+role); err != nil {
			t.Fatal(err)
		}

		var committed []string
		if err := json.Unmarshal(s.script(t, "transactions", "PGHOST="+at.Host, "PGPORT="+strconv.Itoa(int(at.Port)),
			"PGDATABASE="+at.Database, "PGUSER="+role, "PGPASSWORD=app", "PGSSLMODE=disable"), &committed); err != nil || len(committed) == 0 {
			t.Fatalf("committed %v: %v", committed, err)
		}
		// Each commit follows its rollback, so an event that outlived one would arrive ahead of it.
		for i, got := range receiver.Wait(t, len(committed))[:len(committed)] {
			event := api.Want(t, 200, "GET", "/v1/events/"+got.EventID(), nil)
			fields := []string{event.Text("account"), event.Text("ordering_key"), event.Text("tags.0"), event.Text("tags.1")}
			if got.EventID() != committed[i] || string(got.Body) != data || !slices.Equal(fields, []string{"eu", "k", `a,"b}`, "100%"}) {
				t.Errorf("commit %d was %s, and the receiver got %s of %s", i, committed[i], got.Body, event.Body)
			}
		}
		t.Logf("%d transactions committed, and as many rolled back", len(committed))
	})
}

// The Node client's own tests need no library, so TestNodePackage runs them.
func TestPythonClient(t *testing.T) {
	t.Parallel()
	app := need(t, pythonSender)
	passes(t, `Ran [1-9]\d* tests`, app, "env", "no_proxy=*", python(app), "-m", "unittest", "discover", "--start-directory", pythonClientTests(t))
}

func TestThePythonClientNamesItsMissingExtra(t *testing.T) {
	t.Parallel()
	out, _ := command(need(t, pythonPackage), "python3", "-S", "-c", "import sealpost.outbox, sealpost.client").CombinedOutput()
	if !strings.Contains(string(out), "needs the package's client extra") {
		t.Errorf("got %s", out)
	}
}

func TestTheNodeClientsTypesCatchMistakes(t *testing.T) {
	t.Parallel()
	app := need(t, nodeSender)
	for _, name := range []string{"typed.mts", "typed.cts"} {
		if err := os.Link(filepath.Join(app, "typed.txt"), filepath.Join(app, name)); err != nil && !os.IsExist(err) {
			t.Fatal(err)
		}
	}
	if err := run(app, "node", filepath.Join(need(t, nodePackage), "node_modules/typescript/bin/tsc"), "--noEmit", "--strict",
		"--exactOptionalPropertyTypes", "--skipLibCheck", "--module", "node16", "--target", "es2022", "--lib", "es2022", "typed.mts", "typed.cts"); err != nil {
		t.Error(err)
	}
}
