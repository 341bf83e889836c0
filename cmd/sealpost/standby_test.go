//go:build unix

package main_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/localdb"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// cancelWaits does what an administrator does to Sealpost's commits that wait for the standby, and
// returns their number. PostgreSQL then reports them as committed.
func cancelWaits(t *testing.T, pair *localdb.Pair) int {
	return scalar[int](t, pair.Primary.URL("postgres"),
		`SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND application_name = 'sealpost'`)
}

func awaitStatus(t *testing.T, caller testkit.API, status int, method, path string, body any) (reply testkit.Reply) {
	t.Helper()
	testkit.Eventually(t, path+" to answer "+http.StatusText(status), func() bool {
		reply = caller.Do(t, method, path, body)
		return reply.Status == status
	})
	return reply
}

func TestNothingIsCalledStoredUntilTheStandbyHasIt(t *testing.T) {
	t.Parallel()
	pair := pgtest.Pair(t)
	database := pair.Address.URL("postgres")
	node := testnode.Serve(t, database, "SEALPOST_ROLE=api")
	root := operator(t, node, database)
	acme := root.NewTenant(t, "acme")
	event := object{"event": "a", "data": 1, "idempotency_key": "k"}
	calls := []struct {
		testkit.API
		method, path string
		body         object
		status       int
	}{
		{acme, "POST", "/v1/events", event, 202},
		{acme, "POST", "/v1/events/batch", object{"events": []object{event}}, 202},
		{root, "PUT", "/v1/tenants/globex", object{}, 201},
	}

	pair.Replication.Cut()
	for _, c := range append(calls, calls...) { // the second time, the primary has it already
		answered := make(chan testkit.Reply, 1)
		go func() { answered <- testkit.Must(c.Try(c.method, c.path, c.body)) }()
		testkit.Eventually(t, "an answer", func() bool { return cancelWaits(t, pair) == 0 && len(answered) > 0 })
		if reply := <-answered; reply.Status != 503 {
			t.Errorf("%s without a standby: %d %s", c.path, reply.Status, reply.Body)
		}
	}
	if n := scalar[int](t, database, `SELECT count(*) FROM sealpost.events`); n != 1 {
		t.Fatalf("the primary has %d events, so no call was a repeat", n)
	}
	acme.Want(t, 503, "GET", "/readyz", nil)
	if got := run(t, []string{"DATABASE_URL=" + database, "SEALPOST_MASTER_KEY=" + testnode.MasterKey}, "doctor"); !strings.Contains(got.stdout, "FAIL  replication") {
		t.Errorf("doctor says:\n%s", got.stdout)
	}

	testkit.Must(0, pair.FailOver(t.Context()))
	acme.Want(t, 503, "GET", "/readyz", nil) // the address leads to a standby now
	acme.Want(t, 503, "POST", "/v1/events", event)
	pair.Address.Move(pair.Primary)
	awaitStatus(t, acme, 200, "GET", "/readyz", nil)
	for _, c := range calls {
		c.Want(t, c.status, c.method, c.path, c.body)
	}
}

func TestACursorFromAHistoryThatAFailoverLostStaysRefused(t *testing.T) {
	t.Parallel()
	pair := pgtest.Pair(t)
	database := pair.Address.URL("postgres")
	node := testnode.Serve(t, database+"&synchronous_commit=local")
	acme := operator(t, node, database).NewTenant(t, "acme")
	cursor := func() string { return acme.Want(t, 200, "GET", "/v1/events/feed", nil).Text("next_cursor") }
	publishNumbers(t, acme, 1, 2)
	kept := cursor()
	scalar[int](t, database, `SELECT setval('sealpost.write_probe', 1)`) // so that the standby has those
	pair.Replication.Cut()
	publishNumbers(t, acme, 3, 4)
	lost := cursor()

	testkit.Must(0, pair.FailOver(t.Context()))
	pair.Address.Move(pair.Primary)
	awaitStatus(t, acme, 200, "GET", "/readyz", nil)
	acme.Want(t, 400, "GET", "/v1/events/feed?cursor="+lost, nil)
	publishNumbers(t, acme, 5, 9)
	acme.Want(t, 400, "GET", "/v1/events/feed?cursor="+lost, nil)
	if got := acme.Want(t, 200, "GET", "/v1/events/feed?cursor="+kept, nil); got.Len("data") != 5 || got.Int("data.0.data") != 5 {
		t.Errorf("an older cursor gives %s", got.Body)
	}
}

func TestAllWorkResumesAfterTheConnectionsGoSilent(t *testing.T) {
	t.Parallel()
	link := testkit.Must(localdb.NewLink(pgtest.Server(t)))
	defer link.Close()
	database, receiver := link.URL("postgres"), testkit.NewReceiver(t, nil)
	node := testnode.Serve(t, database)
	acme := operator(t, node, database).NewTenant(t, "acme")
	id := acme.Subscribe(t, receiver.URL, nil).Text("id")
	scalar[int](t, database, `SELECT count(sealpost.publish('acme', 'a', n::text)) FROM generate_series(1, 2000) n`)
	receiver.Wait(t, 1)

	link.Silence()
	scalar[string](t, database, `SELECT sealpost.publish('acme', 'a', '0')`)
	awaitStatus(t, acme, 202, "POST", "/v1/events", object{"event": "a", "data": 0, "idempotency_key": "k"})
	testkit.Eventually(t, "the deliveries, and the chore that counts them", func() bool {
		return scalar[int](t, database, `SELECT coalesce(sum(count), 0) FROM sealpost.stats WHERE metric = 'succeeded' AND seconds = 86400`) == 2002
	})
	acme.Want(t, 202, "POST", "/v1/webhooks/"+id+"/replay", object{"since": "2026-01-01", "statuses": []string{"succeeded"}})
	receiver.Wait(t, 2*2002)
	node.Stop(t)
}
