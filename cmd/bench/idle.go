package main

import (
	"context"
	"time"
)

// idle gives every subscription one delivery first, as a lane that has never run may cost less.
func (b *bench) idle(ctx context.Context) error {
	heading("%d idle subscriptions, for %v (one run)", b.Subscriptions, b.IdleFor)
	return b.withManySubscriptions(ctx, func(n *node, l *load) error {
		if _, err := timeEvents(ctx, l, n.receiver, len(l.tenants), false); err != nil {
			return err
		}
		if err := pause(ctx, 2*b.IdleFor); err != nil { // for the lanes to be released, and the tables vacuumed
			return err
		}
		if err := n.reportIdle(ctx, "share of a core"); err != nil {
			return err
		}
		report("memory", "%s", mebibytes(n.presentMemory()))
		if err := n.query(ctx, database, `SELECT sealpost.publish('tenant-0', 'unheard', '1')`); err != nil {
			return err
		}
		return n.reportIdle(ctx, "once sealpost.publish is in use")
	})
}

// withManySubscriptions gives fn a load in which one event for each tenant reaches every subscription.
// Their number is rounded down to whole tenants.
func (b *bench) withManySubscriptions(ctx context.Context, fn func(*node, *load) error) error {
	const mostPerTenant = 100
	perTenant := min(mostPerTenant, b.Subscriptions)
	return b.withNode(ctx, perTenant, func(n *node) error {
		tenants, err := n.addTenants(ctx, b.Subscriptions/perTenant, n.receiver.urls())
		if err != nil {
			return err
		}
		return fn(n, n.newLoad(n.url, tenants, smallEvent))
	})
}

func (n *node) reportIdle(ctx context.Context, label string) error {
	before := n.cpuSince(cpu{})
	if err := n.profiled(ctx, func() error { return pause(ctx, n.IdleFor) }); err != nil {
		return err
	}
	used := n.cpuSince(before)
	share := func(d time.Duration) float64 { return 100 * d.Seconds() / n.IdleFor.Seconds() }
	report(label, "%.2f%% (Sealpost %.2f%%, PostgreSQL %.2f%%)", share(used.sealpost+used.postgres), share(used.sealpost), share(used.postgres))
	return nil
}
