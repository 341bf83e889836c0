package main

import (
	"context"
	"math"
	"time"
)

// idle gives every subscription one delivery first, as a lane that has never run may cost less.
func (b *bench) idle(ctx context.Context) error {
	const mostPerTenant = 100
	perTenant := min(mostPerTenant, b.Subscriptions)
	count := b.Subscriptions / perTenant
	heading("%d idle subscriptions, for %v (one run)", count*perTenant, b.IdleFor)
	return b.withNode(ctx, perTenant, func(n *node) error {
		tenants, err := n.addTenants(ctx, count, n.receiver.urls())
		if err != nil {
			return err
		}
		if _, err := timeEvents(ctx, n.newLoad(n.url, tenants, smallEvent), n.receiver, count, false); err != nil {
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

func (b *bench) soak(ctx context.Context) error {
	heading("%v at full load on one subscription, with a retention of %v (one run)", b.SoakFor, b.SoakRetention)
	return b.withNode(ctx, 1, func(n *node) error {
		l, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		return during(ctx,
			func(ctx context.Context) error { return l.publish(ctx, math.MaxInt32) },
			func(ctx context.Context) error { return n.profiled(ctx, func() error { return n.watchSoak(ctx, l) }) })
	}, "SEALPOST_RETENTION="+b.SoakRetention.String())
}

func (n *node) watchSoak(ctx context.Context, l *load) error {
	const samples = 10
	start := time.Now()
	before, since := n.receiver.now(), start
	for i := 1; i <= samples; i++ {
		mark := n.SoakFor * time.Duration(i) / samples
		if err := pause(ctx, time.Until(start.Add(mark))); err != nil {
			return err
		}
		after, until, published := n.receiver.now(), time.Now(), int(l.published.Load())
		tables, err := n.tableBytes(ctx)
		if err != nil {
			return err
		}
		report("until "+mark.String(), "%.0f deliveries a second, %d waiting, memory %s, tables %s",
			float64(after.arrived-before.arrived)/until.Sub(since).Seconds(), published-after.arrived,
			mebibytes(n.presentMemory()), mebibytes(tables))
		before, since = after, until
	}
	return nil
}
