//go:build unix

package main_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func psql(t *testing.T, database, commands string) {
	output(t, exec.Command(pgtest.Tool(t, "psql"), "--no-psqlrc", "--command", commands, database))
}

func TestTwoNodesServeTheWholeAPIOnTenConnectionsUnderAPublication(t *testing.T) {
	t.Parallel()
	admin := pgtest.URL(t)
	role := "small_" + scalar[string](t, admin, `SELECT current_database()`) // roles outlive a test's database
	psql(t, admin, strings.ReplaceAll(`
		CREATE ROLE small LOGIN CONNECTION LIMIT 10;
		CREATE SCHEMA sealpost AUTHORIZATION small;
		CREATE PUBLICATION cdc FOR ALL TABLES;
		ALTER ROLE small SET client_encoding = 'LATIN1';
		ALTER ROLE small SET standard_conforming_strings = off;
		ALTER ROLE small SET statement_timeout = '500ms';
		ALTER ROLE small SET lock_timeout = '1ms';
		ALTER ROLE small SET idle_session_timeout = '700ms';
		ALTER ROLE small SET array_nulls = off`, "small", role))
	c := startCluster(t, admin+"&user="+role)
	c.database = admin // the application has a role of its own
	c.settle(t, c.publish(t, 1500))

	root, receiver := operator(t, c.nodes[0], admin), testkit.NewReceiver(t, nil)
	calls := 0
	call := func(caller testkit.API, request string, body any) testkit.Reply {
		t.Helper()
		method, path, _ := strings.Cut(request, " ")
		calls++
		reply := caller.At(c.nodes[calls%2].URL).Do(t, method, path, body)
		if reply.Status/100 != 2 {
			t.Fatalf("%s: %d %s", request, reply.Status, reply.Body)
		}
		return reply
	}
	call(root, "PUT /v1/tenants/acme", object{"plan": "pro"})
	acme := root.With("X-Tenant", "acme")
	for range 2 {
		call(root, "PUT /v1/event-types/a", object{"description": fmt.Sprint(calls), "schema": object{"type": "integer"}})
	}
	webhook := "/v1/webhooks/" + call(acme, "POST /v1/webhooks", object{"url": receiver.URL, "events": []string{"*"}, "description": `é\ж`}).Text("id")
	if stored := scalar[string](t, admin, `SELECT max(description) FROM sealpost.subscriptions`); stored != `é\ж` {
		t.Errorf("the description was stored as %q", stored)
	}
	event := "/v1/events/" + call(acme, "POST /v1/events", object{"event": "a", "data": 1, "tags": []string{`é\"`}}).Text("id")
	delivery := "/v1/deliveries/" + call(acme, "GET /v1/deliveries", nil).Text("data.0.id")
	key := "/v1/keys/" + call(acme, "POST /v1/keys", object{"name": "k"}).Text("id")
	call(acme, "PATCH "+webhook, object{"filter": `data > 0`})
	call(acme, "POST /v1/transforms/try", object{"transform": "const handler = (webhook) => webhook", "event": "a"})
	replay := "/v1/replays/" + call(acme, "POST "+webhook+"/replay", object{"since": "2026-01-01", "statuses": []string{"pending", "missing"}}).Text("id")
	for _, request := range []string{
		"GET /v1/me", "GET /v1/logs", "GET /v1/tenants", "GET /v1/tenants/acme", "GET /v1/event-types", "GET /v1/webhooks", "GET " + webhook,
		"GET " + webhook + "/stats", "GET " + webhook + "/deliveries", "POST " + webhook + "/test", "POST " + webhook + "/rotate-secret",
		"DELETE " + webhook + "/old-secrets", "GET " + delivery, "POST " + delivery + "/retry", "GET /v1/events", "GET /v1/events/feed",
		"GET " + replay, "POST " + webhook + "/cancel", "GET " + webhook + "/secret", "GET /v1/deliveries/export?q=1", "DELETE /v1/portal-sessions?user=u",
		"GET " + event, "POST /v1/portal-links", "GET /v1/keys", "GET " + key, "POST " + key + "/rotate", "DELETE " + key,
		"DELETE " + event, "DELETE " + webhook, "DELETE /v1/event-types/a", "DELETE /v1/tenants/acme",
	} {
		call(acme, request, nil)
	}
	testkit.Eventually(t, "statistics and the erasure", func() bool {
		return scalar[bool](t, admin, `SELECT EXISTS (TABLE sealpost.stats) AND NOT EXISTS (TABLE sealpost.erasures)`)
	})

	var document struct{ Paths map[string]map[string]any }
	json.Unmarshal(root.Want(t, 200, "GET", "/openapi.json", nil).Body, &document)
	var metrics string
	for _, node := range c.nodes {
		metrics += string(testkit.API{URL: node.MetricsURL}.Want(t, 200, "GET", "/metrics", nil).Body)
		if log := node.Log.String(); strings.Contains(log, `"level":"ERROR"`) {
			t.Errorf("a node logged an error:\n%s", log)
		}
	}
	for path, methods := range document.Paths {
		for method := range methods {
			series := fmt.Sprintf(`method=%q,route=%q,status="2`, strings.ToUpper(method), path)
			if strings.HasPrefix(path, "/v1/") && path != "/v1/events/stream" && !strings.Contains(metrics, series) {
				t.Errorf("%s %s was not called", method, path)
			}
		}
	}
	if strings.Contains(metrics, `status="5`) {
		t.Error("a call got a 5xx")
	}
}

func TestAStartWaitsForItsDatabaseAndReadsSecretsFromFiles(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Server(t)
	testkit.Must(0, postgres.Stop())
	file := func(content string) string {
		path := filepath.Join(t.TempDir(), "secret")
		testkit.Must(0, os.WriteFile(path, []byte(content), 0o600))
		return path
	}
	url := strings.Replace(postgres.URL("postgres"), "postgres://", "postgresql+psycopg2://", 1) + "&schema=public&pool_recycle=60"
	node := testnode.Spawn(t, testnode.Command(t, []string{
		"SEALPOST_DATABASE_URL_FILE=" + file("\ufeff"+url+"\r\n"), "SEALPOST_LISTEN=127.0.0.1:0", "HTTPS_PROXY=http://user:CANARY@proxy.test",
		"OTEL_TRACES_EXPORTER=otlp,zipkin,console", "OTEL_EXPORTER_OTLP_PROTOCOL=grpc", "OTEL_EXPORTER_OTLP_ENDPOINT=" + testkit.NewReceiver(t, nil).URL,
		"OTEL_BSP_SCHEDULE_DELAY=10", "OTEL_EXPORTER_OTLP_TIMEOUT=100",
	}, "serve", "--master-key-file", file(testnode.MasterKey+"\n")))
	node.WaitFor(t, node.Log, "waiting for the database")
	testkit.Must(0, postgres.Restart(t.Context()))
	node.WaitUntilServing(t)
	for _, warning := range []string{`"option":"pool_recycle"`, `"ignored":"HTTPS_PROXY"`, `zipkin`} {
		if log := node.Log.String(); !strings.Contains(log, warning) || strings.Contains(log, "CANARY") || strings.Contains(log, "not one of") {
			t.Errorf("no warning with %s:\n%s", warning, log)
		}
	}
	acme := operator(t, node, postgres.URL("postgres")).NewTenant(t, "acme")
	acme.Publish(t, "a", "1")
	node.WaitFor(t, node.Stdout, `"Name":"publish"`)
	if got := run(t, []string{"SEALPOST_URL=" + node.URL, "SEALPOST_API_KEY_FILE=" + file(acme.Key+"\n")}, "webhooks", "list"); got.code != 0 {
		t.Error(got.stderr)
	}
}

func TestDoctorSaysWhatToChangeAndChangesNothing(t *testing.T) {
	t.Parallel()
	database, receiver := pgtest.URL(t), testkit.NewReceiver(t, testkit.Statuses(204, 404))
	role := "weak_" + scalar[string](t, database, `SELECT current_database()`)
	psql(t, database, `CREATE ROLE `+role+` LOGIN CONNECTION LIMIT 10`)
	good := []string{"SEALPOST_DATABASE_URL=" + database, "SEALPOST_MASTER_KEY=" + testnode.MasterKey, "SEALPOST_ALLOW_NETWORKS=127.0.0.0/8"}
	says := func(code int, want string, setting string, args ...string) {
		t.Helper()
		got := run(t, append(good, setting), append([]string{"doctor"}, args...)...)
		if text := strings.Join(strings.Fields(got.stdout), " "); got.code != code || !strings.Contains(text, want) || strings.Contains(text+got.stderr, "CANARY") {
			t.Errorf("with %s %v: exit code %d, want %d and %q:\n%s%s", setting, args, got.code, code, want, got.stdout, got.stderr)
		}
	}
	says(0, "warn tables there are none yet", "A=")
	says(1, "run CREATE SCHEMA sealpost AUTHORIZATION", "SEALPOST_DATABASE_URL="+database+"&user="+role)
	says(1, "warn connections the server allows 10", "SEALPOST_DATABASE_URL="+database+"&user="+role)
	if scalar[bool](t, database, `SELECT to_regnamespace('sealpost') IS NOT NULL`) {
		t.Error("it made the schema")
	}
	testnode.Serve(t, database).Stop(t)
	says(0, "ok master key it opens the stored secrets", "A=")
	says(0, "did you mean: SEALPOST_RETENTION", "SEALPOST_RETENTON=7d")
	says(1, "FAIL master key", "SEALPOST_MASTER_KEY="+strings.TrimSpace(run(t, nil, "master-key", "new").stdout))
	says(1, "FAIL settings --brand", "SEALPOST_BRAND=a b")
	says(1, "FAIL database", "SEALPOST_DATABASE_URL=postgres://u:CANARY@/x?host="+t.TempDir())
	says(1, "FAIL proxy", "SEALPOST_OUTBOUND_PROXY=http://u:CANARY@"+closedPort(t))
	says(1, "FAIL receiver nothing was sent", "SEALPOST_ALLOW_NETWORKS=", receiver.URL)
	says(0, "ok receiver it answered 204", "A=", receiver.URL)
	says(1, "FAIL receiver HTTP_STATUS", "A=", receiver.URL)
	says(1, "FAIL receiver CONNECTION_REFUSED", "A=", "http://u:CANARY@"+closedPort(t))
}

func TestAProxyThatIsDownSpendsNoAttemptAndIsReported(t *testing.T) {
	t.Parallel()
	database, receiver := pgtest.MigratedURL(t), testkit.NewReceiver(t, nil)
	proxy := "SEALPOST_OUTBOUND_PROXY=http://u:CANARY@" + closedPort(t)
	node := testnode.Serve(t, database, withMetrics, proxy)
	acme := operator(t, node, database).NewTenant(t, "acme")
	acme.Subscribe(t, receiver.URL, object{"retry": object{"max_attempts": 1}})
	acme.Publish(t, "a", "1")
	testkit.Eventually(t, "a second try", func() bool { return metric(t, node, "sealpost_attempts_postponed_total") >= 2 })
	if log := node.Log.String(); strings.Count(log, "spend no attempt") != 1 || strings.Contains(log, "CANARY") {
		t.Error(log)
	}
	node.Stop(t)
	testnode.Serve(t, database, proxy, "SEALPOST_OUTBOUND_NO_PROXY=example.test,127.0.0.0/8")
	if number := receiver.Wait(t, 1)[0].Header.Get("X-Ariftly-Attempt"); number != "1" {
		t.Errorf("it arrived as attempt %s", number)
	}
}
