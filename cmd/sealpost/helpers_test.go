// These tests run the real binary as an operator would: several nodes, signals, a database that
// crashes, PgBouncer and backups.
package main_test

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestMain(m *testing.M) { os.Exit(testnode.Main(m)) }

type object = testkit.Object

const withMetrics = "SEALPOST_METRICS_LISTEN=127.0.0.1:0"

// operator calls the node with a new operator key.
func operator(t *testing.T, node *testnode.Process, database string) testkit.API {
	return testkit.API{URL: node.URL, Key: testnode.OperatorKey(t, database)}
}

type outcome struct {
	stdout, stderr string
	code           int
}

// run runs the binary to its end.
func run(t *testing.T, env []string, args ...string) outcome {
	t.Helper()
	p := testnode.Spawn(t, testnode.Command(t, env, args...))
	code := p.Wait(t)
	return outcome{p.Stdout.String(), p.Log.String(), code}
}

// output runs a program that must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd.Path, err, &stderr)
	}
	return string(out)
}

// scalar runs a query on a connection of its own, and so outlives a restart of the database.
func scalar[T any](t *testing.T, database, sql string, args ...any) (value T) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), database)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	if err := conn.QueryRow(t.Context(), sql, args...).Scan(&value); err != nil {
		t.Fatal(err)
	}
	return value
}

func waitUntilNonePending(t *testing.T, database string) {
	t.Helper()
	testkit.Eventually(t, "no delivery to be pending", func() bool {
		return scalar[int](t, database, `SELECT count(*) FROM sealpost.queue`) == 0
	})
}

// metric returns one series, named with its labels, or -1 if the node does not have it.
func metric(t *testing.T, node *testnode.Process, series string) float64 {
	t.Helper()
	for line := range strings.Lines(string(testkit.API{URL: node.MetricsURL}.Want(t, 200, "GET", "/metrics", nil).Body)) {
		if text, ok := strings.CutPrefix(strings.TrimSpace(line), series+" "); ok {
			value, _ := strconv.ParseFloat(text, 64)
			return value
		}
	}
	return -1
}

// publishNumbers publishes the numbers from first up to last, in order.
func publishNumbers(t *testing.T, caller testkit.API, first, last int) {
	t.Helper()
	for first <= last {
		var events []object
		for ; first <= last && len(events) < 1000; first++ {
			events = append(events, object{"event": "number", "data": first})
		}
		caller.Want(t, 202, "POST", "/v1/events/batch", object{"events": events})
	}
}

func numberIn(t *testing.T, r testkit.Request) int {
	var envelope struct{ Data int }
	if err := json.Unmarshal(r.Body, &envelope); err != nil {
		t.Fatal(err)
	}
	return envelope.Data
}
