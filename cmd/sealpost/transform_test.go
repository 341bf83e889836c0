package main_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestScriptsAreStoppedAtTheirLimitsAndOrdinaryOnesAreNot(t *testing.T) {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	node := testnode.Serve(t, database, withMetrics, "SEALPOST_MAX_BODY_SIZE=2MiB")
	root, tenants := operator(t, node, database), 0
	try := func(statements, data string) testkit.Reply {
		tenants++ // so that none waits out another's debt
		return root.NewTenant(t, fmt.Sprint("tenant-", tenants)).Do(t, "POST", "/v1/transforms/try", object{
			"transform": "function handler(w) {\n" + statements + "\nreturn w }", "event": "a", "format": "raw", "data": json.RawMessage(data),
		})
	}
	for statements, want := range map[string]string{
		`for (;;) Math.abs(1)`:                                    "line 2: it ran for more than",
		`for (;;) try { for (;;) {} } catch {}`:                   "it ran for more than",
		`/(a+)+$/.test("a".repeat(99) + "!")`:                     "it ran for more than",
		`(function again() { Promise.resolve().then(again) })()`:  "it ran for more than",
		`new Array(2 ** 32 - 1).indexOf(1)`:                       "it ran for more than",
		`const a = []; for (;;) a.push(new ArrayBuffer(1 << 20))`: "line 2: it needed more than 32 MiB",
		`"x".repeat(1 << 29)`:                                     "it needed more than 32 MiB",
		`(function f() { f() })()`:                                "line 2: it called itself too deeply",
		`JSON.parse("[".repeat(1e5))`:                             "stack overflow",
		`w.payload = "x".repeat(1 << 20)`:                         "larger than 1 MiB",
	} {
		if got := try(statements, `{}`); got.Status != 400 || !strings.Contains(got.Text("error.message"), want) {
			t.Errorf("%s gave %s, want %q", statements, got.Body, want)
		}
	}
	var manyNumbers []byte
	for n := range 40_000 {
		manyNumbers = fmt.Appendf(manyNumbers, ",%d,%[1]d.50", n)
	}
	for _, data := range []string{
		strings.Repeat("[", 500) + "1.0" + strings.Repeat("]", 500),
		"[" + strings.Repeat(`{"id":12345,"text":"`+strings.Repeat("word ", 40)+`","sum":10.50},`, 4400) + "0]",
		"[" + strings.Repeat("0.0,", 240_000) + "1]",
		`[{"a":1.0},{"a":1}` + string(manyNumbers) + "]",
	} {
		got := try(`const copy = (v) => Array.isArray(v) ? v.map((item) => copy(item)) : v; w.payload = copy(w.payload)`, data)
		if got.Text("body") != data {
			t.Errorf("%.40s gave %.200s", data, got.Body)
		}
	}
	testkit.Equal(t, "the sandbox's own faults", metric(t, node, "sealpost_sandbox_faults_total"), 0)
}

func TestLargeOutputsWaitForMemoryInTheirOwnLane(t *testing.T) {
	t.Parallel()
	database, release := pgtest.MigratedURL(t), make(chan struct{})
	acme := operator(t, testnode.Serve(t, database), database).NewTenant(t, "acme")
	large := object{"transform": `const handler = () => ({payload: "x".repeat(1e6)})`, "timeout_seconds": 60}
	stalled, other := testkit.NewReceiver(t, testkit.Hold(release)), testkit.NewReceiver(t, nil)
	acme.Subscribe(t, stalled.URL, large)
	publishNumbers(t, acme, 1, 12)
	stalled.Wait(t, 4)

	acme.Subscribe(t, other.URL, large)
	acme.Publish(t, "a", `"`+strings.Repeat("y", 100_000)+`"`)
	other.Wait(t, 1)
	testkit.Eventually(t, "all attempts to have started", func() bool {
		return scalar[bool](t, database, `SELECT EXISTS (SELECT FROM sealpost.lanes WHERE (state->>'window')::int >= 12)`)
	})
	testkit.Equal(t, "the requests that hold memory", stalled.Count(), 4)
	close(release)
	waitUntilNonePending(t, database)
	testkit.Equal(t, "the deliveries that succeeded", scalar[int](t, database, `SELECT count(*) FROM sealpost.deliveries WHERE status = 'succeeded'`), 14)
}
