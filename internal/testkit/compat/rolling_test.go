//go:build compat

package compat_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// cluster is nodes of two builds on one database, and what was published through them.
type cluster struct {
	admin, app *pgx.Conn
	// nodes are all that were started, by name, and apis call those that take publishes.
	nodes  map[string]*testnode.Process
	apis   []testkit.API
	events []event
	// hooks are ordered subscriptions, each with the number of events that came before it.
	hooks map[*hook]int
}

func TestNodesOfTheLastReleaseRunBesideNewOnes(t *testing.T) {
	t.Parallel()
	old, database := released[len(released)-1], pgtest.URL(t)
	operator := testkit.API{Key: old.run(t, database, "bootstrap")}
	c := &cluster{
		admin: connect(t, database), app: newRole(t, database, true),
		nodes: map[string]*testnode.Process{}, hooks: map[*hook]int{},
	}
	start := func(name string, b *build, flags ...string) *testnode.Process {
		c.nodes[name] = b.serve(t, database, flags...)
		return c.nodes[name]
	}

	oldAPI := operator.At(start("the old API node", old, "--role=api").URL).NewTenant(t, "acme")
	worker := start("the old worker", old, "--role=worker")
	c.join(t, oldAPI)
	c.deliver(t, "before the migration")

	// The old nodes keep their connections and prepared statements, and work on through the migration.
	migration := current.launch(t, database, "migrate")
	testkit.Eventually(t, "the migration to end", func() bool {
		c.publish(t, 1)
		return migration.Log.String() != ""
	})
	if code := migration.Wait(t); code != 0 {
		t.Fatalf("the migration beside old nodes ended with exit code %d", code)
	}
	// What a new node makes, the old ones must read: a key here, and a subscription in join.
	newNode := start("the new API node", current, "--role=api").URL
	key := operator.At(newNode).With("X-Tenant", "acme").Want(t, 201, "POST", "/v1/keys",
		object{"name": "new", "scopes": []string{"webhooks:write", "events:write"}}).Text("key")
	c.join(t, testkit.API{URL: newNode, Key: key})
	c.deliver(t, "the old worker alone, running since before the migration")

	// Each worker in turn inherits a backlog.
	worker.Stop(t)
	c.publish(t, 3)
	worker = start("the new worker", current, "--role=worker")
	c.deliver(t, "the new worker alone")

	worker.Stop(t)
	c.publish(t, 3)
	c.join(t, testkit.API{URL: start("the restarted old node", old).URL, Key: key})
	c.deliver(t, "an old node alone, started after the migration")
	c.await(t, "the restarted old node to do its chores", func() bool {
		return holds(t, c.admin, `NOT EXISTS (SELECT FROM sealpost.queue) AND NOT EXISTS (SELECT FROM sealpost.stat_changes)`)
	})
	c.checkReads(t, oldAPI, newNode)

	start("the second new worker", current, "--role=worker")
	start("the old worker that does not migrate", old, "--role=worker", "--no-migrate")
	c.deliver(t, "old and new workers together")
}

// join publishes through a node from now on, and makes a subscription through it.
func (c *cluster) join(t *testing.T, api testkit.API) {
	t.Helper()
	// An event in the outbox would be matched against the new subscription too.
	c.await(t, "the outbox to empty", func() bool { return holds(t, c.admin, `NOT EXISTS (SELECT FROM sealpost.outbox)`) })
	c.apis = append(c.apis, api)
	c.hooks[subscribeWithSecrets(t, api, nil, object{"ordered": true, "filter": "data.number >= 0"})] = len(c.events)
}

// publish publishes rounds of events through each node and in SQL, one after the other.
func (c *cluster) publish(t *testing.T, rounds int) {
	t.Helper()
	for range rounds {
		for _, api := range c.apis {
			c.events = append(c.events, publishOrder(t, api, len(c.events)))
		}
		c.events = append(c.events, publishOrderInSQL(t, c.app, len(c.events)))
	}
}

// deliver publishes, and ends the test unless every subscription then has all its events in order.
func (c *cluster) deliver(t *testing.T, stage string) {
	t.Helper()
	t.Log(stage)
	c.publish(t, 5)
	var breaks []string
	for h, first := range c.hooks {
		c.await(t, "the deliveries of "+stage, func() bool { return h.has(c.events[first:]) })
		breaks = append(breaks, h.inOrder(stage, c.events[first:])...)
	}
	if report(t, breaks); t.Failed() {
		t.FailNow()
	}
}

// await is Eventually, but ends the test as soon as a node logs an error.
func (c *cluster) await(t *testing.T, what string, done func() bool) {
	t.Helper()
	testkit.Eventually(t, what, func() bool {
		finished := done()
		for name, node := range c.nodes {
			for line := range strings.Lines(node.Log.String()) {
				if strings.Contains(line, `"level":"ERROR"`) {
					t.Fatalf("%s logged an error: %s", name, line)
				}
			}
		}
		return finished
	})
}

// checkReads compares an old and a new node's view of the rows that both builds have written.
func (c *cluster) checkReads(t *testing.T, oldAPI testkit.API, newNode string) {
	t.Helper()
	var readings []reading
	for _, route := range []string{"/v1/webhooks", "/v1/keys", "/v1/events", "/v1/events/feed", "/v1/deliveries"} {
		readings = slices.Concat(readings, readPages(t, "GET "+route+" beside an old node", oldAPI, route+"?limit=250"))
	}
	for h := range c.hooks {
		for _, r := range h.Requests() {
			path := "/v1/deliveries/" + r.Header.Get("X-Ariftly-Delivery")
			readings = append(readings, readPages(t, "GET /v1/deliveries/{id} beside an old node", oldAPI, path)...)
		}
	}
	for _, r := range readings {
		if r.reply.Status != 200 {
			t.Fatalf("the old node answers GET %s with %d: %s", r.path, r.reply.Status, r.reply.Body)
		}
	}
	report(t, readAgain(t, newNode, readings))
}

// A node of data format 1 would send the event as it is, where a script may be there to take something out.
func TestAnOldNodeNeitherSendsToNorEditsASubscriptionWithNewSettings(t *testing.T) {
	t.Parallel()
	database, receiver := pgtest.URL(t), testkit.NewReceiver(t, nil)
	key := current.run(t, database, "bootstrap")
	api := testkit.API{Key: key, URL: current.serve(t, database, "--role=api").URL}.NewTenant(t, "acme")
	path := "/v1/webhooks/" + api.Subscribe(t, receiver.URL, object{"transform": "const handler = () => ({payload: 'redacted'})"}).Text("id")
	old := released[0].serve(t, database)
	api.Publish(t, "a", `"private"`)
	old.WaitFor(t, old.Log, "stored secrets cannot be read")
	api.At(old.URL).Want(t, 200, "GET", path, nil)
	api.At(old.URL).Want(t, 500, "PATCH", path, object{"description": "a"})

	old.Stop(t)
	current.serve(t, database, "--role=worker")
	testkit.Equal(t, "what arrived first", string(receiver.Wait(t, 1)[0].Body), `"redacted"`)
}
