package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

type object = map[string]any

// tenant is how one tenant is called for.
type tenant struct {
	// admin and publisher are the headers of its set-up and of its publishes.
	admin, publisher http.Header
	// subscriptions are the ids of those that addTenants made.
	subscriptions []string
}

// call sends JSON, and returns the named text field of the answer.
func (n *node) call(ctx context.Context, header http.Header, method, path string, body object, field string) (string, error) {
	content, err := json.Marshal(body)
	if err != nil {
		return "", err
	}
	answer, err := fetch(ctx, n.client, method, n.url+path, header, bytes.NewReader(content))
	if err != nil {
		return "", err
	}
	var fields object
	err = json.Unmarshal(answer, &fields)
	text, _ := fields[field].(string)
	return text, err
}

// addTenants creates tenants that each subscribe every one of the URLs to the benchmark's events.
func (n *node) addTenants(ctx context.Context, count int, urls []string) ([]tenant, error) {
	return n.addTenantsWith(ctx, count, func(int) []string { return urls }, nil)
}

// addTenantsWith gives the i-th tenant URLs of its own, and every subscription the settings.
func (n *node) addTenantsWith(ctx context.Context, count int, urls func(i int) []string, settings object) ([]tenant, error) {
	const setUpClients = 8
	tenants, first := make([]tenant, count), n.tenants
	n.tenants += count
	return tenants, inParallel(ctx, setUpClients, count, func(ctx context.Context, i int) error {
		id := "tenant-" + strconv.Itoa(first+i)
		operator := http.Header{"X-Api-Key": {n.operatorKey}}
		if _, err := n.call(ctx, operator, http.MethodPut, "/v1/tenants/"+id, object{"plan": "enterprise"}, "id"); err != nil {
			return err
		}
		t := &tenants[i]
		t.admin = http.Header{"X-Api-Key": {n.operatorKey}, "X-Tenant": {id}}
		t.publisher = t.admin
		for _, url := range urls(i) {
			subscription := object{"url": url, "events": []string{"bench.*"}}
			maps.Copy(subscription, settings)
			made, err := n.call(ctx, t.admin, http.MethodPost, "/v1/webhooks", subscription, "id")
			if err != nil {
				return err
			}
			t.subscriptions = append(t.subscriptions, made)
		}
		if !n.TenantKeys {
			return nil
		}
		key, err := n.call(ctx, t.admin, http.MethodPost, "/v1/keys", object{"name": "bench", "scopes": []string{"events:write"}}, "key")
		t.publisher = http.Header{"X-Api-Key": {key}}
		return err
	})
}

// change changes the settings of the tenant's first subscription.
func (n *node) change(ctx context.Context, t tenant, settings object) error {
	_, err := n.call(ctx, t.admin, http.MethodPatch, "/v1/webhooks/"+t.subscriptions[0], settings, "id")
	return err
}

// inParallel calls fn with each number below count from several goroutines, until the first error.
func inParallel(ctx context.Context, workers, count int, fn func(context.Context, int) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next atomic.Int64
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			for i := int(next.Add(1)) - 1; i < count && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				if err := fn(ctx, i); err != nil {
					fail(err)
				}
			}
		})
	}
	running.Wait()
	return context.Cause(ctx)
}

// paced calls fn 50 times a second. It keeps to its timetable when a call is slow, so that a stall
// counts against every event that it delays.
func paced(ctx context.Context, length time.Duration, fn func(context.Context, int) error) error {
	start, count := time.Now(), int(length/latencyGap)
	return inParallel(ctx, count, count, func(ctx context.Context, i int) error {
		if err := pause(ctx, time.Until(start.Add(time.Duration(i)*latencyGap))); err != nil {
			return err
		}
		return fn(ctx, i)
	})
}

// eventually polls until done, and reports whether that happened within patience.
func eventually(ctx context.Context, patience, gap time.Duration, done func() (bool, error)) (bool, error) {
	for end := time.Now().Add(patience); ; {
		if ok, err := done(); ok || err != nil || time.Now().After(end) {
			return ok, err
		}
		if err := pause(ctx, gap); err != nil {
			return false, err
		}
	}
}

// during runs fn beside a load that goes on until then. An early end of the load ends fn too.
func during(ctx context.Context, load, fn func(context.Context) error) error {
	loaded, stop := context.WithCancelCause(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop(nil)
	running.Go(func() { stop(load(loaded)) })
	err := fn(loaded)
	return cmp.Or(context.Cause(loaded), err)
}

// load publishes numbered events to Sealpost or the relay, for each tenant in turn.
type load struct {
	client  *http.Client
	url     string
	tenants []tenant
	clients int
	// batch is the number of events in a request; at 1 they go to the route for single events.
	batch         int
	event, fields string
	padding       []byte
	// members, if set, returns more members of the event with a number, each followed by a comma.
	members func(number int64) string
	// published is the number of events handed out so far.
	published atomic.Int64
}

const (
	smallEvent = 1 << 10
	largeEvent = 1 << 20
	// Each event's data starts with its number and the time it was sent, as digits of this width.
	digits = 19
)

// newLoad makes events whose data has the given size and does not compress.
func (b *bench) newLoad(url string, tenants []tenant, size int) *load {
	padding := noise(size - len(`{"n":"","at":"","text":""}`) - 2*digits)
	return &load{client: b.client, url: url, tenants: tenants, clients: b.Clients, batch: 1, event: "bench.event", padding: padding}
}

func noise(size int) (text []byte) {
	for len(text) < size {
		text = append(text, rand.Text()...)
	}
	return text[:size]
}

var epoch = time.Now()

func (l *load) appendEvent(body []byte) []byte {
	number, members := l.published.Add(1)-1, ""
	if l.members != nil {
		members = l.members(number)
	}
	body = fmt.Appendf(body, `{"event":"%s",%s"data":{"n":"%0*d","at":"%0*d",%s"text":"`,
		l.event, members, digits, number, digits, time.Since(epoch).Nanoseconds(), l.fields)
	return append(append(body, l.padding...), `"}}`...)
}

// request makes the i-th request, with the given number of events.
func (l *load) request(ctx context.Context, i, events int) error {
	const framing = 128
	path, body := "/v1/events", make([]byte, 0, events*(len(l.padding)+framing))
	if l.batch == 1 {
		body = l.appendEvent(body)
	} else {
		path, body = "/v1/events/batch", append(body, `{"events":[`...)
		for range events {
			body = append(l.appendEvent(body), ',')
		}
		body = append(body[:len(body)-1], "]}"...)
	}
	_, err := fetch(ctx, l.client, http.MethodPost, l.url+path, l.tenants[i%len(l.tenants)].publisher, bytes.NewReader(body))
	return err
}

// publish sends events as fast as they are accepted. Any refusal ends the measure.
func (l *load) publish(ctx context.Context, events int) error {
	return inParallel(ctx, l.clients, (events+l.batch-1)/l.batch, func(ctx context.Context, i int) error {
		return l.request(ctx, i, min(l.batch, events-i*l.batch))
	})
}

// inBatches publishes events by the hundred, from few enough clients to stay within the server's
// budget for large bodies.
func (l *load) inBatches(ctx context.Context, events int) error {
	defer func(clients int) { l.batch, l.clients = 1, clients }(l.clients)
	l.batch, l.clients = batchEvents, batchClients
	return l.publish(ctx, events)
}

const batchEvents, batchClients = 100, 8
