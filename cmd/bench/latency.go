package main

import (
	"context"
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
