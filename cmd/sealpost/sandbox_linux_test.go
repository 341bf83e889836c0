package main_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/hostile"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestHostileFiltersAndSchemasGetAnAnswerAndLeaveTheNodeServing(t *testing.T) {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	node := testnode.Serve(t, database, withMetrics)
	root, receiver := operator(t, node, database), testkit.NewReceiver(t, nil)
	for i, c := range append(hostile.Known(), hostile.Generate(1, 4)...) {
		name := fmt.Sprint("case", i)
		tenant := root.NewTenant(t, name)
		var saved testkit.Reply
		if c.Filter != "" {
			saved = tenant.Do(t, "POST", "/v1/webhooks", object{"url": receiver.URL, "events": []string{"*"}, "filter": c.Filter})
		} else {
			saved = root.Do(t, "PUT", "/v1/event-types/"+name, `{"schema":`+c.Schema+`}`)
		}
		published := tenant.Do(t, "POST", "/v1/events", `{"event":"`+name+`","data":`+c.Data+`}`)
		failed := tenant.Want(t, 200, "GET", "/v1/deliveries?status=failed", nil).Len("data")
		got := fmt.Sprint(saved.Status, published.Status, failed)
		if got != "400 202 0" && got != map[bool]string{true: "201 202 1", false: "201 400 0"}[c.Filter != ""] {
			t.Errorf("%s gave %s: %s %s", c.Name, got, saved.Body, published.Body)
		}
	}
	stops, faults := metric(t, node, "sealpost_sandbox_stops_total"), metric(t, node, "sealpost_sandbox_faults_total")
	node.Stop(t)
	// In a build with cgo, a thread that starts near the memory cap may find no room for its stack. That
	// need not be the program's doing, so it counts as a fault, and the work is done again.
	if stops < 5 || int(faults) != strings.Count(node.Log.String(), "pthread_create failed") {
		t.Errorf("%v stops and %v faults", stops, faults)
	}
}

func TestStoredFiltersAndAnSQLPublishCannotEndANodeAtItsStart(t *testing.T) {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	first := testnode.Serve(t, database)
	acme, receiver := operator(t, first, database).NewTenant(t, "acme"), testkit.NewReceiver(t, nil)
	for _, filter := range []string{hostile.HugeValue, hostile.Endless, hostile.EndlessCompile, `true`} {
		acme.Subscribe(t, receiver.URL, object{"description": filter})
	}
	first.Stop(t)
	scalar[string](t, database, `WITH stored AS (UPDATE sealpost.subscriptions SET filter = description)
		SELECT sealpost.publish('acme', 'a', '1')`)

	second := testnode.Serve(t, database)
	receiver.Wait(t, 1)
	if n := scalar[int](t, database, `SELECT count(*) FROM sealpost.attempts WHERE error_code = 'FILTER_ERROR'`); n != 3 {
		t.Errorf("%d filters were logged as failed", n)
	}
	second.Stop(t)
}

func TestTheSandboxEndsWithAKilledNode(t *testing.T) {
	t.Parallel()
	database := pgtest.MigratedURL(t)
	node := testnode.Serve(t, database)
	operator(t, node, database).NewTenant(t, "acme").Subscribe(t, "https://receiver.test", object{"filter": `true`, "status": "paused"})
	state := func(pid int) (state string, parent int) {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		fmt.Sscan(string(stat[strings.LastIndexByte(string(stat), ')')+1:]), &state, &parent)
		return state, parent
	}
	var child int
	folders, _ := filepath.Glob("/proc/[0-9]*")
	for _, folder := range folders {
		var pid int
		fmt.Sscan(filepath.Base(folder), &pid)
		if _, parent := state(pid); parent == node.PID() {
			child = pid
		}
	}
	if child == 0 {
		t.Fatal("the node has no child")
	}
	node.Signal(t, syscall.SIGKILL)
	testkit.Eventually(t, "the child to end", func() bool {
		now, _ := state(child)
		return now == "" || now == "Z"
	})
}
