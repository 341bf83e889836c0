package main_test

import (
	"bytes"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/signing"
)

func TestNodesAndBootstrapCanStartTogetherOnAnEmptyDatabase(t *testing.T) {
	t.Parallel()
	database := pgtest.URL(t)
	if early := testnode.Launch(t, database, "SEALPOST_NO_MIGRATE=true"); early.Wait(t) == 0 || !strings.Contains(early.Log.String(), "sealpost migrate") {
		t.Errorf("--no-migrate on an empty database: %s", early.Log)
	}
	nodes := []*testnode.Process{testnode.Launch(t, database), testnode.Launch(t, database), testnode.Launch(t, database)}
	printed := run(t, []string{"DATABASE_URL=" + database}, "bootstrap").stdout
	if !regexp.MustCompile(`^ak_root_[0-9a-f]{64}\n$`).MatchString(printed) {
		t.Fatalf("bootstrap printed %q", printed)
	}
	for _, node := range append(nodes, testnode.Launch(t, database, "SEALPOST_NO_MIGRATE=true")) {
		node.WaitUntilServing(t)
		testkit.API{URL: node.URL, Key: strings.TrimSpace(printed)}.Want(t, 200, "GET", "/v1/tenants", nil)
	}
}

func TestAnAPINodeStoresAndAWorkerSends(t *testing.T) {
	t.Parallel()
	const oldestDue = `sealpost_oldest_due_delivery_age_seconds{health="healthy"}`
	database, receiver := pgtest.MigratedURL(t), testkit.NewReceiver(t, nil)
	api := testnode.Serve(t, database, "SEALPOST_ROLE=api", withMetrics)
	acme := operator(t, api, database).NewTenant(t, "acme")
	acme.Subscribe(t, receiver.URL, nil)
	id := acme.Publish(t, "a", "1")
	acme.Want(t, 200, "GET", "/v1/events/"+id, nil)
	testkit.Eventually(t, "the delivery to age", func() bool { return metric(t, api, oldestDue) > 1 })
	if receiver.Count() != 0 || metric(t, api, `sealpost_http_requests_total{method="GET",route="/v1/events/{id}",status="200"}`) != 1 {
		t.Errorf("with no worker, %d requests arrived, or the call was not counted by its route", receiver.Count())
	}

	worker := testnode.Serve(t, database, "SEALPOST_ROLE=worker", withMetrics)
	waitUntilNonePending(t, database)
	if age, sent := metric(t, api, oldestDue), metric(t, worker, `sealpost_attempts_total{result="succeeded"}`); age != 0 || sent != 1 {
		t.Errorf("the age is %v and the worker sent %v", age, sent)
	}
	acme.At(worker.URL).Want(t, 200, "GET", "/readyz", nil)
	acme.At(worker.URL).Want(t, 404, "GET", "/v1/webhooks", nil)
	acme.Want(t, 404, "GET", "/metrics", nil)
	testkit.API{URL: api.MetricsURL}.Want(t, 404, "GET", "/debug/pprof/", nil)

	manual, _ := os.ReadFile("../../docs/operations.md")
	scrape := testkit.API{URL: api.MetricsURL}.Want(t, 200, "GET", "/metrics", nil).Body
	for _, name := range regexp.MustCompile(`# TYPE (sealpost_\w+)`).FindAllSubmatch(scrape, -1) {
		if !bytes.Contains(manual, name[1]) {
			t.Errorf("the manual lacks %s", name[1])
		}
	}
}

func wantSignedWith(t *testing.T, secret string, r testkit.Request) {
	t.Helper()
	parsed, err := signing.ParseSecret(secret)
	if err != nil || r.Header.Get("X-Ariftly-Signature") != parsed.SignBody(r.Body) {
		t.Fatalf("the request is not signed with the subscription's secret (%v)", err)
	}
}

func TestARestoredDumpDeliversWhatWasPending(t *testing.T) {
	t.Parallel()
	const pending = 100
	original, restored := pgtest.MigratedURL(t), pgtest.URL(t)
	receiver := testkit.NewReceiver(t, testkit.Hang)
	node := testnode.Serve(t, original)
	acme := operator(t, node, original).NewTenant(t, "acme")
	secret := acme.Subscribe(t, receiver.URL, object{"timeout_seconds": 60}).Text("secret")
	publishNumbers(t, acme, 1, pending)
	receiver.Wait(t, 1) // so the dump has a running job and a lease whose holder never comes back

	dump := filepath.Join(t.TempDir(), "sealpost.dump")
	output(t, exec.Command(pgtest.Tool(t, "pg_dump"), "--format=custom", "--schema=sealpost", "--file="+dump, original))
	publishNumbers(t, acme, 0, 0)
	afterTheDump := "/v1/events/feed?cursor=" + acme.Want(t, 200, "GET", "/v1/events/feed?limit=250", nil).Text("next_cursor")
	node.Kill()
	output(t, exec.Command(pgtest.Tool(t, "pg_restore"), "--no-owner", "--exit-on-error", "--dbname="+restored, dump))

	arrivals := newLedger()
	receiver.Answer(arrivals.receive)
	acme = acme.At(testnode.Serve(t, restored, "SEALPOST_NO_MIGRATE=true").URL)
	publishNumbers(t, acme, pending+1, pending+2)
	acme.Want(t, 400, "GET", afterTheDump, nil)
	waitUntilNonePending(t, restored)
	if b := arrivals.balance(); b.arrived != pending+2 || b.duplicates != 0 {
		t.Errorf("%+v", b)
	}
	wantSignedWith(t, secret, receiver.Requests()[receiver.Count()-1])
	if scalar[bool](t, restored, `SELECT has_function_privilege('public', oid, 'execute') FROM pg_proc WHERE proname = 'publish'`) {
		t.Error("after the restore, anyone may publish")
	}
}

func TestTheMasterKeyIsRotatedUnderARunningNode(t *testing.T) {
	t.Parallel()
	database, receiver := pgtest.MigratedURL(t), testkit.NewReceiver(t, nil)
	node := testnode.Serve(t, database)
	acme := operator(t, node, database).NewTenant(t, "acme")
	secret := acme.Subscribe(t, receiver.URL, object{"headers": object{"Authorization": "Bearer token"}}).Text("secret")
	node.Stop(t)
	wantRefused := func(key string) {
		t.Helper()
		if p := testnode.Launch(t, database, "SEALPOST_MASTER_KEY="+key); p.Wait(t) == 0 || !strings.Contains(p.Log.String(), "master key") {
			t.Fatalf("a start with the wrong master key: %s", p.Log)
		}
	}
	wantDelivery := func(node *testnode.Process) {
		t.Helper()
		before := receiver.Count()
		acme.At(node.URL).Publish(t, "a", "1")
		got := receiver.Wait(t, before+1)[before]
		if wantSignedWith(t, secret, got); got.Header.Get("Authorization") != "Bearer token" {
			t.Fatal("the custom header is lost")
		}
		node.Stop(t)
	}

	next := strings.TrimSpace(run(t, nil, "master-key", "new").stdout)
	wantRefused(next)
	node = testnode.Serve(t, database, "SEALPOST_MASTER_KEY="+testnode.MasterKey+","+next)
	if got := run(t, []string{"DATABASE_URL=" + database, "SEALPOST_MASTER_KEY=" + next + "," + testnode.MasterKey}, "master-key", "rotate"); got.code != 0 {
		t.Fatal(got.stderr)
	}
	wantDelivery(node)
	wantRefused(testnode.MasterKey)
	wantDelivery(testnode.Serve(t, database, "SEALPOST_MASTER_KEY="+next))
}

func TestATraceRunsFromThePublisherToTheReceiver(t *testing.T) {
	t.Parallel()
	const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
	database, receiver, collector := pgtest.MigratedURL(t), testkit.NewReceiver(t, nil), testkit.NewReceiver(t, testkit.Statuses(200))
	node := testnode.Serve(t, database)
	acme := operator(t, node, database).NewTenant(t, "acme").With("traceparent", "00-"+traceID+"-00f067aa0ba902b7-01").With("tracestate", "a=1 2,b=3")
	acme.Subscribe(t, receiver.URL, nil)
	acme.Publish(t, "a", "1")
	if header := receiver.Wait(t, 1)[0].Header.Get("traceparent"); header != "" {
		t.Errorf("with tracing off, the receiver got %q", header)
	}
	node.Stop(t)

	node = testnode.Serve(t, database, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL, "OTEL_BSP_SCHEDULE_DELAY=10")
	acme.At(node.URL).Publish(t, "a", "2")
	if header := receiver.Wait(t, 2)[1].Header.Get("traceparent"); !strings.Contains(header, traceID) {
		t.Errorf("the receiver got %q", header)
	}
	if header := receiver.Requests()[1].Header.Get("tracestate"); header != "a=1 2,b=3" {
		t.Errorf("the receiver got the state %q", header)
	}
	id, _ := hex.DecodeString(traceID)
	for _, span := range []string{"publish", "attempt"} {
		testkit.Eventually(t, "the span "+span, func() bool {
			return slices.ContainsFunc(collector.Requests(), func(r testkit.Request) bool {
				return r.URI == "/v1/traces" && bytes.Contains(r.Body, id) && bytes.Contains(r.Body, []byte(span))
			})
		})
	}
}

func TestANodeServesHTTPSAndTrustsAPrivateAuthority(t *testing.T) {
	t.Parallel()
	receiver := httptest.NewTLSServer(nil) // answers 404, which takes a completed handshake
	defer receiver.Close()
	pair := receiver.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	save := func(kind string, content []byte) string {
		file := filepath.Join(t.TempDir(), "file.pem")
		asNotepadDoes := "\ufeff" + strings.ReplaceAll(string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content})), "\n", "\r\n")
		if err := os.WriteFile(file, []byte(asNotepadDoes), 0o600); err != nil {
			t.Fatal(err)
		}
		return file
	}
	database, certificate := pgtest.MigratedURL(t), save("CERTIFICATE", pair.Certificate[0])
	node := testnode.Serve(t, database, "SEALPOST_TLS_CERT="+certificate, "SEALPOST_TLS_KEY="+save("PRIVATE KEY", key), "SEALPOST_OUTBOUND_CA="+certificate)
	root := operator(t, node, database).With("X-Forwarded-For", "203.0.113.7") // not a local caller
	root.Client = receiver.Client()
	acme := root.NewTenant(t, "acme")
	ping := acme.Want(t, 200, "POST", "/v1/webhooks/"+acme.Subscribe(t, receiver.URL, nil).Text("id")+"/test", nil)
	if !strings.HasPrefix(node.URL, "https://") || ping.Int("last_response_status") != 404 {
		t.Errorf("%s: %s", node.URL, ping.Body)
	}
}

func TestASlowClientCannotHoldAConnection(t *testing.T) {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	node := testnode.Serve(t, database, "SEALPOST_READ_TIMEOUT=1s")
	head := "PUT /v1/tenants/acme HTTP/1.1\r\nHost: localhost\r\nX-API-Key: " + testnode.OperatorKey(t, database) + "\r\n"
	for _, sent := range []string{"", head, head + "Content-Length: 100\r\n\r\n{"} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(node.URL, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		conn.SetDeadline(time.Now().Add(testkit.Patience))
		io.WriteString(conn, sent)
		if _, err := io.ReadAll(conn); os.IsTimeout(err) {
			t.Errorf("after %d bytes the connection stayed open", len(sent))
		}
	}
}

// An application's own database comes with its own defaults, and gives Sealpost little.
func TestANodeWorksAsAPlainRoleWithFourConnectionsInAStrictDatabase(t *testing.T) {
	t.Parallel()
	const prepare = `
		CREATE ROLE plain LOGIN;
		CREATE SCHEMA sealpost AUTHORIZATION plain;
		ALTER ROLE plain SET default_transaction_isolation = 'serializable';
		ALTER ROLE plain SET search_path = '';
		ALTER ROLE plain SET timezone = 'Asia/Kolkata';
		ALTER ROLE plain SET datestyle = 'German';
		ALTER ROLE plain SET intervalstyle = 'iso_8601';
		ALTER ROLE plain SET bytea_output = 'escape'`
	database := pgtest.URL(t)
	role := "plain_" + scalar[string](t, database, `SELECT current_database()`) // roles outlive a test's database
	output(t, exec.Command(pgtest.Tool(t, "psql"), "--no-psqlrc", "--command", strings.ReplaceAll(prepare, "plain", role), database))
	c := startCluster(t, database+"&user="+role, "SEALPOST_DATABASE_CONNECTIONS=4")
	slow := c.tenants[orderedTenants].At(c.nodes[0].URL)
	hanging := testkit.NewReceiver(t, testkit.Hang)
	var paths []string
	for range 10 {
		paths = append(paths, "/v1/webhooks/"+slow.Subscribe(t, hanging.URL, nil).Text("id"))
	}
	published := c.publish(t, 2000)
	if err := testkit.Receive(t, "the publishers", published); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "every accepted event", func() bool { return c.balance().missing == 0 })
	slow.Want(t, 200, "GET", paths[0]+"/stats", nil)
	for _, node := range c.nodes {
		if refused := metric(t, node, `sealpost_http_requests_total{method="POST",route="/v1/events",status="503"}`); refused > 0 {
			t.Errorf("%v publishes were refused", refused)
		}
		if log := node.Log.String(); strings.Contains(log, `"level":"ERROR"`) {
			t.Errorf("a node logged an error:\n%s", log)
		}
	}
}
