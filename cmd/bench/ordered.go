package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const nearby = 2 * time.Millisecond

func (b *bench) ordered(ctx context.Context) error {
	heading("An ordered subscription with a backlog")
	for _, d := range []time.Duration{0, nearby} {
		var rates []float64
		for range b.Runs {
			err := b.away(d).withOrderedBacklog(ctx, func(n *node, l *load) error {
				return n.profiled(ctx, func() error {
					rate, err := n.drainRate(ctx, l)
					rates = append(rates, rate)
					return err
				})
			})
			if err != nil {
				return err
			}
		}
		roundTrip, err := b.away(d).roundTrip(ctx)
		if err != nil {
			return err
		}
		report(fmt.Sprintf("at a round trip of %.2f ms", roundTrip.Seconds()*1000), "%s deliveries a second", spread(rates))
	}
	return nil
}

// withOrderedBacklog gives fn a node that has begun to work through the load's events.
func (b *bench) withOrderedBacklog(ctx context.Context, fn func(*node, *load) error) error {
	const backlog = 20_000
	return b.withNode(ctx, 1, func(n *node) error {
		tenants, err := n.addTenantsWith(ctx, 1, func(int) []string { return n.receiver.urls() }, object{"ordered": true})
		if err != nil {
			return err
		}
		l := n.newLoad(n.url, tenants, smallEvent)
		if err := l.inBatches(ctx, backlog); err != nil {
			return err
		}
		return fn(n, l)
	})
}

// drainRate returns the deliveries a second that a backlog gives.
func (n *node) drainRate(ctx context.Context, l *load) (float64, error) {
	const settle, length = 500 * time.Millisecond, 3 * time.Second
	if err := pause(ctx, settle); err != nil {
		return 0, err
	}
	before := n.receiver.now()
	if err := pause(ctx, length); err != nil {
		return 0, err
	}
	after := n.receiver.now()
	if before.arrived == 0 || after.arrived == before.arrived || after.arrived == int(l.published.Load()) {
		return 0, errors.New("the backlog stood still or ran out")
	}
	return float64(after.arrived-before.arrived) / after.last.Sub(before.last).Seconds(), nil
}
