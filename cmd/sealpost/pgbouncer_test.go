//go:build unix

package main_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// startPgBouncer puts a real PgBouncer in transaction mode before a database, with fewer server
// connections than one node's pool, and returns its URL.
func startPgBouncer(t *testing.T, database string) string {
	program := testkit.Program(t, "pgbouncer", "/usr/sbin/pgbouncer")
	target, err := pgx.ParseConfig(database)
	if err != nil {
		t.Fatal(err)
	}
	dir := openTempDir(t)
	// The private server's own folder is closed to the user that PgBouncer runs as under root.
	forward(t, filepath.Join(dir, ".s.PGSQL.5432"), fmt.Sprintf("%s/.s.PGSQL.%d", target.Host, target.Port))
	settings := fmt.Sprintf("[databases]\nsealpost = host=%[1]s port=5432 dbname=%[2]s user=%[3]s\n"+
		"[pgbouncer]\nlisten_port = 6432\nunix_socket_dir = %[1]s\nauth_type = any\n"+
		"pool_mode = transaction\ndefault_pool_size = 8\nlog_connections = 0\nlog_disconnections = 0\n",
		dir, target.Database, target.User)
	if os.Geteuid() == 0 {
		settings += "user = nobody\n"
	}
	file := filepath.Join(dir, "pgbouncer.ini")
	if err := os.WriteFile(file, []byte(settings), 0o644); err != nil {
		t.Fatal(err)
	}
	bouncer := testnode.Spawn(t, exec.Command(program, file))
	bouncer.WaitFor(t, bouncer.Log, "process up")
	return "postgres://sealpost@/sealpost?sslmode=disable&port=6432&host=" + dir
}

func TestNodesWorkBehindPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	direct := pgtest.URL(t)
	pooled := startPgBouncer(t, direct)
	api := testnode.Launch(t, pooled, "SEALPOST_ROLE=api")
	workers := []*testnode.Process{testnode.Launch(t, pooled, "SEALPOST_ROLE=worker"), testnode.Launch(t, pooled, "SEALPOST_ROLE=worker")}
	nodes := append(workers, api)
	for _, node := range nodes {
		node.WaitUntilServing(t)
		node.WaitFor(t, node.Log, `"pooler":true`)
	}
	root := operator(t, api, pooled)
	root.Want(t, 201, "PUT", "/v1/tenants/limited", object{"plan": "free"})
	limited := root.WithKey(root.With("X-Tenant", "limited").Want(t, 201, "POST", "/v1/keys", object{"name": "k"}).Text("key"))
	limited.Want(t, 200, "GET", "/v1/webhooks", nil)

	acme := root.NewTenant(t, "acme")
	steady, flaky := testkit.NewReceiver(t, nil), testkit.NewReceiver(t, testkit.Statuses(500, 204))
	id := acme.Subscribe(t, steady.URL, nil).Text("id")
	acme.Subscribe(t, flaky.URL, object{"ordered": true, "events": []string{"sql.*"}, "retry": object{"initial_seconds": 1}})

	publishNumbers(t, acme, 1, 500)
	scalar[string](t, direct, `SELECT sealpost.publish(tenant => 'acme', event => 'sql.sent', data => '0')`)
	flaky.Wait(t, 2)
	steady.Wait(t, 501)
	waitUntilNonePending(t, direct)
	acme.Want(t, 202, "POST", "/v1/webhooks/"+id+"/replay", object{"since": "2020-01-01", "statuses": []string{"succeeded"}})
	steady.Wait(t, 2*501)
	waitUntilNonePending(t, direct)
	for _, path := range []string{"/v1/deliveries?status=succeeded", "/v1/events/feed", "/v1/webhooks/" + id + "/stats", "/v1/logs"} {
		acme.Want(t, 200, "GET", path, nil)
	}
	root.Want(t, 204, "DELETE", "/v1/tenants/acme", nil)

	for _, node := range nodes {
		node.Stop(t)
		if log := node.Log.String(); strings.Contains(log, `"level":"ERROR"`) {
			t.Errorf("a node logged an error:\n%s", log)
		}
	}
	if steady.Count() != 2*501 || flaky.Count() != 2 {
		t.Errorf("the receivers got %d and %d requests", steady.Count(), flaky.Count())
	}
}
