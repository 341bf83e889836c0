package main

import (
	"context"
	"slices"
)

// growth fills the log through the API, and measures at each size.
func (b *bench) growth(ctx context.Context) error {
	return b.withNode(ctx, 1, func(n *node) error {
		l, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		var first float64
		for _, size := range slices.Sorted(slices.Values(b.Stored)) {
			if _, err := timeEvents(ctx, l, n.receiver, max(1, size-int(l.published.Load())), true); err != nil {
				return err
			}
			heading("With %d stored deliveries", l.published.Load())
			rates, err := n.ratesAtSize(ctx, l)
			if err != nil {
				return err
			}
			if first == 0 {
				first = median(rates)
			}
			report("deliveries a second", "%s, %.0f%% of the first size", spread(rates), 100*median(rates)/first)
		}
		report("peak memory", "%s", mebibytes(n.peakMemory()))
		return nil
	})
}

// ratesAtSize makes short runs, as each one grows the log that it measures.
func (n *node) ratesAtSize(ctx context.Context, l *load) (delivered []float64, err error) {
	err = n.profiled(ctx, func() error {
		for range n.Runs {
			got, err := timeEvents(ctx, l, n.receiver, max(1, n.Deliveries/4), false)
			if err != nil {
				return err
			}
			delivered = append(delivered, got.delivered)
		}
		return nil
	})
	return delivered, err
}
