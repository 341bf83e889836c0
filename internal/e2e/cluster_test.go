package e2e

import (
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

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
	urls    [2]atomic.Pointer[string]
	tenants []testkit.API
	next    atomic.Int64
}

func startCluster(t *testing.T, database string, settings ...string) *cluster {
	c := &cluster{ledger: newLedger(), database: database, settings: append(settings, withMetrics)}
	c.start(t, 0)
	c.start(t, 1)
	root, receiver := operator(t, c.nodes[0], database), testkit.NewReceiver(t, c.receive)
	client := &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: publishers}}
	t.Cleanup(client.CloseIdleConnections)
	for i := range 8 {
		tenant := root.NewTenant(t, "tenant-"+strconv.Itoa(i))
		tenant.Subscribe(t, receiver.URL, nil)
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

const publishers = 16

// publish starts publishing count events as a careful application does: each is sent again, with
// its idempotency key, until a node accepts it. The channel gets the first refusal, or nil.
func (c *cluster) publish(t *testing.T, count int) <-chan error {
	var left atomic.Int64
	var running sync.WaitGroup
	left.Store(int64(count))
	done := make(chan error, publishers+1)
	for range publishers {
		running.Go(func() {
			for left.Add(-1) >= 0 && t.Context().Err() == nil {
				if err := c.publishOne(t, int(c.next.Add(1))); err != nil {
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

func (c *cluster) publishOne(t *testing.T, n int) error {
	tenant := c.tenants[n/2%len(c.tenants)].With("Idempotency-Key", strconv.Itoa(n))
	for try := n; t.Context().Err() == nil; try++ {
		url := c.urls[try%2].Load()
		if url == nil {
			continue
		}
		reply, err := tenant.At(*url).Try("POST", "/v1/events", object{"event": "number", "data": n})
		switch {
		case err != nil, reply.Status == http.StatusServiceUnavailable:
			<-time.After(50 * time.Millisecond)
		case reply.Status == http.StatusAccepted:
			c.accept(reply.Text("id"))
			return nil
		default:
			return fmt.Errorf("a publish got %d: %s", reply.Status, reply.Body)
		}
	}
	return t.Context().Err()
}

func (c *cluster) waitForAccepted(t *testing.T, count int) {
	t.Helper()
	testkit.Eventually(t, "publishes", func() bool { return c.balance().accepted >= count })
}

// settle waits until the publishers have finished and every delivery is logged.
func (c *cluster) settle(t *testing.T, published <-chan error) {
	t.Helper()
	if err := testkit.Receive(t, "the publishers", published); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "every accepted event", func() bool { return c.balance().missing == 0 })
	waitUntilNonePending(t, c.database)
}

// wantWholeLog checks that each event was stored once and succeeded at its first logged attempt.
func (c *cluster) wantWholeLog(t *testing.T) {
	t.Helper()
	b := c.balance()
	if b.arrived != b.accepted {
		t.Errorf("%d events were accepted and %d arrived", b.accepted, b.arrived)
	}
	for _, rows := range []string{"events", "deliveries WHERE status = 'succeeded' AND attempt_count = 1", "attempts"} {
		if got := scalar[int](t, c.database, `SELECT count(*) FROM sealpost.`+rows); got != b.accepted {
			t.Errorf("%d %s, want %d", got, rows, b.accepted)
		}
	}
}
