package main

import (
	"bytes"
	"context"
	"errors"
	"math"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

func (b *bench) hangingSmall(ctx context.Context) error {
	const eventsEach = 5
	heading("%d hanging receivers, one of them %d events behind (each run)", b.Hanging, b.Backlog)
	return b.beside(ctx, func(n *node, hanging []tenant) error {
		if err := n.newLoad(n.url, hanging, smallEvent).publish(ctx, eventsEach*len(hanging)); err != nil {
			return err
		}
		return n.newLoad(n.url, hanging[:1], smallEvent).inBatches(ctx, b.Backlog)
	})
}

func (b *bench) hangingLarge(ctx context.Context) error {
	heading("%d hanging receivers with a 1 MiB event each, one of them %d behind (each run)", b.Hanging, b.LargeBacklog)
	return b.beside(ctx, func(n *node, hanging []tenant) error {
		each, behind := n.newLoad(n.url, hanging, largeEvent), n.newLoad(n.url, hanging[:1], largeEvent)
		each.clients, behind.clients = batchClients, batchClients
		if err := each.publish(ctx, len(hanging)); err != nil {
			return err
		}
		return behind.publish(ctx, b.LargeBacklog)
	})
}

// beside measures a healthy receiver once burden has published for hanging ones, a tenant each.
func (b *bench) beside(ctx context.Context, burden func(*node, []tenant) error) error {
	for range b.Runs {
		if err := b.besideOnce(ctx, burden); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) besideOnce(ctx context.Context, burden func(*node, []tenant) error) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	url, err := startHanging(ctx)
	if err != nil {
		return err
	}
	return b.withNode(ctx, 1, func(n *node) error {
		healthy, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		hanging, err := n.addTenants(ctx, b.Hanging, []string{url})
		if err != nil {
			return err
		}
		if err := burden(n, hanging); err != nil {
			return err
		}
		return n.reportHealthy(ctx, healthy)
	})
}

func (n *node) reportHealthy(ctx context.Context, healthy *load) error {
	var latencies []time.Duration
	err := n.profiled(ctx, func() (err error) {
		latencies, err = timeSteadyEvents(ctx, healthy, n.receiver, n.LatencyFor)
		return err
	})
	if err != nil {
		return err
	}
	report("a healthy receiver", "p50 %s, p99 %s, slowest %s; peak memory %s", milliseconds(median(latencies)),
		milliseconds(quantile(latencies, 0.99)), milliseconds(quantile(latencies, 1)), mebibytes(n.peakMemory()))
	return nil
}

// startHanging accepts connections until ctx ends, and neither reads nor answers.
func startHanging(ctx context.Context) (url string, err error) {
	const pastTheTimeout = 20 * time.Second
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	go func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			go func() {
				_ = pause(ctx, pastTheTimeout)
				_ = conn.Close()
			}()
		}
	}()
	return "http://" + socket.Addr().String(), nil
}

func (b *bench) costlyFilter(ctx context.Context) error {
	heading("%d clients whose every event drives a filter to its cost limit (one run)", b.Clients)
	return b.duringFlood(ctx, b.Clients, "["+strings.Repeat("1,", 999)+"1]", "data.exists(a, data.exists(b, a + b < 0))")
}

func (b *bench) overload(ctx context.Context) error {
	heading("%d clients that publish 1 MiB events (one run)", b.FloodClients)
	return b.duringFlood(ctx, b.FloodClients, `"`+string(noise(largeEvent-2))+`"`, "event == 'none'")
}

// duringFlood measures a healthy tenant while another, with one filtered subscription, publishes
// data as fast as it is allowed to.
func (b *bench) duringFlood(ctx context.Context, clients int, data, filter string) error {
	return b.withNode(ctx, 1, func(n *node) error {
		healthy, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		flooding, err := n.addTenants(ctx, 1, []string{n.receiver.url + refusingPath})
		if err != nil {
			return err
		}
		t := flooding[0]
		if err := n.setLogic(ctx, t, filter, "", ""); err != nil {
			return err
		}
		var accepted, refused atomic.Int64
		body := []byte(`{"event":"bench.event","data":` + data + `}`)
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}}
		defer client.CloseIdleConnections()
		flood := func(ctx context.Context) error {
			return inParallel(ctx, clients, math.MaxInt32, func(ctx context.Context, _ int) error {
				_, err := fetch(ctx, client, http.MethodPost, n.url+"/v1/events", t.publisher, bytes.NewReader(body))
				if busy, ok := errors.AsType[busyError](err); ok {
					refused.Add(1)
					return pause(ctx, time.Duration(busy))
				}
				if err == nil {
					accepted.Add(1)
				}
				return err
			})
		}
		if err := during(ctx, flood, func(ctx context.Context) error { return n.reportHealthy(ctx, healthy) }); err != nil {
			return err
		}
		report("the other tenant's publishes", "%d accepted, %d told to wait", accepted.Load(), refused.Load())
		return nil
	})
}
