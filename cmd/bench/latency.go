package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	latencyGap = time.Second / 50
	// idleLanes that take those events in turn get one every idleGap, which is longer than a lane is held.
	idleLanes = 400
	idleGap   = idleLanes * latencyGap
)

func (b *bench) latency(ctx context.Context) error {
	heading("Publish to arrival at 50 events a second")
	for _, kind := range []struct {
		name  string
		lanes int
	}{{"a busy lane", 1}, {fmt.Sprint(idleLanes, " idle lanes in turn"), idleLanes}} {
		var ours, relays percentiles
		for range b.Runs {
			if err := b.latencyOnce(ctx, kind.lanes, &ours, &relays); err != nil {
				return err
			}
		}
		report(kind.name, "%v", ours)
		report("the relay's", "%v", relays)
	}
	return nil
}

// percentiles has those of each run, and prints their medians.
type percentiles struct{ p50s, p99s []time.Duration }

func (p percentiles) String() string {
	return fmt.Sprintf("p50 %s, p99 %s", milliseconds(median(p.p50s)), milliseconds(median(p.p99s)))
}

// latencyOnce puts the relay's events midway between Sealpost's, so that both meet the same machine
// and neither waits for the other.
func (b *bench) latencyOnce(ctx context.Context, lanes int, ours, relays *percentiles) error {
	return b.withRelay(ctx, 1, lanes, func(_ *process, relayed *load, relayReceiver *receiver) error {
		if _, err := timeEvents(ctx, relayed, relayReceiver, lanes, false); err != nil {
			return err
		}
		return b.withNode(ctx, 1, func(n *node) error {
			l, err := n.servedLoad(ctx, lanes)
			if err == nil && lanes > 1 {
				err = n.awaitReleased(ctx)
			}
			if err != nil {
				return err
			}
			return n.profiled(ctx, func() error {
				relayErr := make(chan error)
				time.AfterFunc(latencyGap/2, func() { relayErr <- relays.measure(ctx, relayed, relayReceiver, n.LatencyFor) })
				if err := errors.Join(ours.measure(ctx, l, n.receiver, n.LatencyFor), <-relayErr); err != nil || lanes == 1 {
					return err
				}
				return n.checkReleased(ctx)
			})
		})
	})
}

func (p *percentiles) measure(ctx context.Context, l *load, r *receiver, length time.Duration) error {
	latencies, err := timeSteadyEvents(ctx, l, r, length)
	if err == nil {
		p.p50s, p.p99s = append(p.p50s, median(latencies)), append(p.p99s, quantile(latencies, 0.99))
	}
	return err
}

// healthyLoad adds a tenant whose subscription has had one delivery.
func (n *node) healthyLoad(ctx context.Context) (*load, error) { return n.servedLoad(ctx, 1) }

// servedLoad adds tenants whose subscriptions each have a port of their own, and have had one delivery.
func (n *node) servedLoad(ctx context.Context, count int) (*load, error) {
	urls, err := n.receiver.ports(count)
	if err != nil {
		return nil, err
	}
	tenants, err := n.addTenantsWith(ctx, count, func(i int) []string { return urls[i : i+1] }, nil)
	if err != nil {
		return nil, err
	}
	l := n.newLoad(n.url, tenants, smallEvent)
	_, err = timeEvents(ctx, l, n.receiver, count, false)
	return l, err
}

// timeSteadyEvents publishes 50 events a second, and returns the time from each publish to its arrival.
func timeSteadyEvents(ctx context.Context, l *load, r *receiver, length time.Duration) ([]time.Duration, error) {
	r.keep()
	err := paced(ctx, length, func(ctx context.Context, i int) error { return l.request(ctx, i, 1) })
	if err == nil {
		_, err = r.awaitAll(ctx, l)
	}
	return latenciesOf(r.kept()), err
}
