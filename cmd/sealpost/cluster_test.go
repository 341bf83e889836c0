package main_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// cluster is two nodes, and tenants whose events all go to one ledger.
type cluster struct {
	*ledger
	database string
	settings []string
	nodes    [2]*testnode.Process
	// urls are where publishers go; nil for a node that a balancer would have taken out.
	urls [2]atomic.Pointer[string]
	// The first orderedTenants have an ordered subscription, and the last keyedTenants one that is
	// ordered by key. Each of those has one publisher, so that its numbers are its publish order.
	tenants []testkit.API
	next    atomic.Int64
}

const orderedTenants, otherTenants, keyedTenants = 2, 8, 3

func isKeyed(tenant int) bool { return tenant >= orderedTenants+otherTenants }

func tenantID(i int) string { return "tenant-" + strconv.Itoa(i) }

func startCluster(t *testing.T, database string, settings ...string) *cluster {
	c := &cluster{ledger: newLedger(), database: database, settings: append(settings, withMetrics)}
	receiver := httptest.NewServer(http.HandlerFunc(c.receive))
	t.Cleanup(receiver.Close)
	c.start(t, 0)
	c.start(t, 1)
	root := operator(t, c.nodes[0], database)
	client := &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: len(publishers)}}
	t.Cleanup(client.CloseIdleConnections)
	for i := range orderedTenants + otherTenants + keyedTenants {
		tenant, url := root.NewTenant(t, tenantID(i)), receiver.URL
		if i < orderedTenants {
			url += orderedPath + tenantID(i)
		} else if isKeyed(i) {
			url += keyedPath + tenantID(i)
		}
		settings := object{"ordered": i < orderedTenants, "ordered_by_key": isKeyed(i)}
		if i%5 == 1 { // one tenant of each kind at least
			settings["batch"], settings["transform"] = object{"max_events": 10, "max_wait_ms": 50}, "const handler = (webhook) => webhook"
		}
		tenant.Subscribe(t, url, settings)
		tenant.Client = client
		c.tenants = append(c.tenants, tenant)
	}
	return c
}

func (c *cluster) start(t *testing.T, i int) {
	c.nodes[i] = testnode.Serve(t, c.database, c.settings...)
	c.urls[i].Store(&c.nodes[i].URL)
}

// busier returns the node that holds more lanes, so that a fault has work to interrupt.
func busier(t *testing.T, nodes [2]*testnode.Process) int {
	if metric(t, nodes[0], "sealpost_lanes_held") >= metric(t, nodes[1], "sealpost_lanes_held") {
		return 0
	}
	return 1
}

// route is how a publisher's events reach Sealpost.
type route int

const (
	byHTTP route = iota
	bySQL
	byTurns // a request must then not overtake what is still in the outbox
)

// publisher is one way in which an application publishes.
type publisher struct {
	route route
	// batch is the number of events in a request or a transaction.
	batch int
}

// The first publish for the ordered tenants, and the last for the keyed ones.
var publishers = []publisher{
	{byHTTP, 1}, {bySQL, 1},
	{byHTTP, 1}, {byHTTP, 1}, {byHTTP, 1}, {byHTTP, 1}, {byHTTP, 1}, {byHTTP, 1}, {byHTTP, 1}, {byHTTP, 1},
	{byHTTP, 20}, {byHTTP, 20}, {bySQL, 1}, {bySQL, 10},
	{byHTTP, 5}, {bySQL, 5}, {byTurns, 2},
}

// publish starts publishing count events as a careful application does: each is sent again, with
// its idempotency key, until it is accepted. The channel gets the first refusal, or nil.
func (c *cluster) publish(t *testing.T, count int) <-chan error {
	var left atomic.Int64
	var running sync.WaitGroup
	left.Store(int64(count))
	done := make(chan error, len(publishers)+1)
	for i, p := range publishers {
		running.Go(func() {
			app := application{database: c.database}
			defer app.close()
			for round := 0; t.Context().Err() == nil; round++ {
				size := min(p.batch, int(left.Add(-int64(p.batch)))+p.batch)
				if size <= 0 {
					return
				}
				tenant, first := i, int(c.next.Add(int64(size)))-size+1
				if keyed := i - (len(publishers) - keyedTenants); keyed >= 0 {
					tenant = orderedTenants + otherTenants + keyed
				} else if i >= orderedTenants {
					tenant = orderedTenants + (i+round)%otherTenants
				}
				try := func(n int) ([]string, error) { return c.overHTTP(tenant, n, first, size) }
				if p.route == bySQL || p.route == byTurns && round%2 == 0 {
					try = func(int) ([]string, error) { return app.publish(t.Context(), tenant, first, size), nil }
				}
				if err := c.insist(t, first, try); err != nil {
					done <- err
					return
				}
			}
		})
	}
	go func() {
		running.Wait()
		done <- nil
	}()
	return done
}

// insist calls try until it returns the ids of accepted events.
func (c *cluster) insist(t *testing.T, n int, try func(n int) ([]string, error)) error {
	for ; t.Context().Err() == nil; n++ {
		ids, err := try(n)
		for _, id := range ids {
			c.accept(id)
		}
		if ids != nil || err != nil {
			return err
		}
		<-time.After(25 * time.Millisecond)
	}
	return t.Context().Err()
}

// overHTTP publishes numbers through the n-th node. It returns no ids and no error if it should be tried again.
func (c *cluster) overHTTP(tenant, n, first, size int) (ids []string, err error) {
	url := c.urls[n%2].Load()
	if url == nil {
		url = c.urls[(n+1)%2].Load()
	}
	var events []object
	for number := first; number < first+size; number++ {
		event := object{"event": "number", "data": number, "idempotency_key": strconv.Itoa(number)}
		if isKeyed(tenant) {
			event["ordering_key"] = orderingKey(number)
		}
		events = append(events, event)
	}
	path, body := "/v1/events", events[0]
	if size > 1 {
		path, body = "/v1/events/batch", object{"events": events}
	}
	switch reply, err := c.tenants[tenant].At(*url).Try("POST", path, body); {
	case err != nil, reply.Status == http.StatusServiceUnavailable:
		return nil, nil
	case reply.Status != http.StatusAccepted:
		return nil, fmt.Errorf("a publish got %d: %s", reply.Status, reply.Body)
	case size == 1:
		return []string{reply.Text("id")}, nil
	default:
		for _, receipt := range reply.Value("data").([]any) {
			ids = append(ids, receipt.(object)["id"].(string))
		}
		return ids, nil
	}
}

// application publishes in SQL, and connects again after any failure.
type application struct {
	database string
	conn     *pgx.Conn
}

func (a *application) publish(ctx context.Context, tenant, first, size int) (ids []string) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	var err error
	if a.conn == nil {
		if a.conn, err = pgx.Connect(ctx, a.database); err != nil {
			return nil
		}
	}
	rows, _ := a.conn.Query(ctx, `SELECT sealpost.publish($1, 'number', n::text, idempotency_key => n::text,
			ordering_key => CASE WHEN $4 THEN (n % $5)::text END)
		FROM generate_series($2::int, $3::int) n`, tenantID(tenant), first, first+size-1, isKeyed(tenant), orderingKeys)
	if ids, err = pgx.CollectRows(rows, pgx.RowTo[string]); err != nil {
		a.close()
		return nil
	}
	return ids
}

func (a *application) close() {
	if a.conn != nil {
		a.conn.Close(context.Background())
		a.conn = nil
	}
}

// await waits for as long as events are being accepted or are arriving.
func (c *cluster) await(t *testing.T, what string, done func(balance) bool) {
	t.Helper()
	for last := c.balance(); !done(last); last = c.balance() {
		testkit.Eventually(t, fmt.Sprintf("%s, at %+v", what, last), func() bool { return c.balance() != last || done(last) })
		<-time.After(10 * time.Millisecond)
	}
}

func (c *cluster) waitForAccepted(t *testing.T, count int) {
	t.Helper()
	c.await(t, "publishes", func(b balance) bool { return b.accepted >= count })
}

// settle waits until the publishers have finished and every delivery is logged.
func (c *cluster) settle(t *testing.T, published <-chan error) {
	t.Helper()
	c.await(t, "the publishers", func(balance) bool { return len(published) > 0 })
	if err := <-published; err != nil {
		t.Fatal(err)
	}
	c.await(t, "every accepted event", func(b balance) bool { return b.missing == 0 })
	waitUntilNonePending(t, c.database)
}

// wantWholeLog checks that each event was stored once, kept its order, and succeeded at its first logged attempt.
func (c *cluster) wantWholeLog(t *testing.T) {
	t.Helper()
	b := c.balance()
	if b.arrived != b.accepted || b.ordered.outOfOrder+b.keyed.outOfOrder > 0 || b.ordered.inOrder == 0 || b.keyed.inOrder == 0 {
		t.Errorf("%+v", b)
	}
	for _, rows := range []string{"events", "deliveries WHERE status = 'succeeded' AND attempt_count = 1", "attempts"} {
		if got := scalar[int](t, c.database, `SELECT count(*) FROM sealpost.`+rows); got != b.accepted {
			t.Errorf("%d %s, want %d", got, rows, b.accepted)
		}
	}
}
