package main

import (
	"context"
	"net"
	"time"
)

const latencyGap = time.Second / 50

func (b *bench) latency(ctx context.Context) error {
	heading("Publish to arrival at 50 events a second")
	var p50s, p99s []time.Duration
	for range b.Runs {
		err := b.withNode(ctx, 1, func(n *node) error {
			healthy, err := n.healthyLoad(ctx)
			if err != nil {
				return err
			}
			latencies, err := n.measureLatencies(ctx, healthy)
			if err == nil {
				p50s, p99s = append(p50s, median(latencies)), append(p99s, quantile(latencies, 0.99))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	report("p50", "%s", milliseconds(median(p50s)))
	report("p99", "%s", milliseconds(median(p99s)))
	return nil
}

// healthyLoad adds a tenant whose subscription has had one delivery.
func (n *node) healthyLoad(ctx context.Context) (*load, error) {
	tenants, err := n.addTenants(ctx, 1, n.receiver.urls())
	if err != nil {
		return nil, err
	}
	l := n.newLoad(n.url, tenants, smallEvent)
	_, err = timeEvents(ctx, l, n.receiver, 1, false)
	return l, err
}

// measureLatencies keeps to its timetable when an answer is slow, so that a stall counts against
// every event that it delays.
func (n *node) measureLatencies(ctx context.Context, l *load) ([]time.Duration, error) {
	n.receiver.swapLatencies([]time.Duration{})
	err := n.profiled(ctx, func() error {
		start := time.Now()
		return inParallel(ctx, n.Clients, int(n.LatencyFor/latencyGap), func(ctx context.Context, i int) error {
			if err := pause(ctx, time.Until(start.Add(time.Duration(i)*latencyGap))); err != nil {
				return err
			}
			return l.request(ctx, i, 1)
		})
	})
	if err == nil {
		_, err = n.receiver.awaitAll(ctx, l)
	}
	return n.receiver.swapLatencies(nil), err
}

func (b *bench) hangingSmall(ctx context.Context) error {
	const eventsEach = 5
	heading("%d hanging receivers, one of them %d events behind (one run)", b.Hanging, b.Backlog)
	return b.beside(ctx, func(n *node, hanging []tenant) error {
		if err := n.newLoad(n.url, hanging, smallEvent).publish(ctx, eventsEach*len(hanging)); err != nil {
			return err
		}
		return n.newLoad(n.url, hanging[:1], smallEvent).inBatches(ctx, b.Backlog)
	})
}

func (b *bench) hangingLarge(ctx context.Context) error {
	heading("%d hanging receivers with a 1 MiB event each, one of them %d behind (one run)", b.Hanging, b.LargeBacklog)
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
		latencies, err := n.measureLatencies(ctx, healthy)
		if err != nil {
			return err
		}
		report("the healthy receiver's p50", "%s", milliseconds(median(latencies)))
		report("its p99", "%s", milliseconds(quantile(latencies, 0.99)))
		report("its slowest", "%s", milliseconds(quantile(latencies, 1)))
		report("peak memory", "%s", mebibytes(n.peakMemory()))
		return nil
	})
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
