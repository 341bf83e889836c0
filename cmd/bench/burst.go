package main

import "context"

func (b *bench) burst(ctx context.Context) error {
	heading("One event for each of %d subscriptions at once (one run)", b.Subscriptions)
	return b.withManySubscriptions(ctx, func(n *node, l *load) error {
		report("memory before", "%s", mebibytes(n.presentMemory()))
		got, err := timeEvents(ctx, l, n.receiver, len(l.tenants), false)
		if err != nil {
			return err
		}
		report("all had arrived after", "%.1f s", float64(got.deliveries)/got.delivered)
		if err := pause(ctx, b.IdleFor); err != nil {
			return err
		}
		report("peak memory", "%s", mebibytes(n.peakMemory()))
		report("memory "+b.IdleFor.String()+" later", "%s", mebibytes(n.presentMemory()))
		if b.Profile != "" {
			return n.saveProfile(ctx, "heap", "heap")
		}
		return nil
	})
}
