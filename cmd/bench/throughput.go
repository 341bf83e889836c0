package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
)

// shape is a kind of traffic.
type shape struct {
	tenants, fanOut int
	batched         bool
	// fields are more members of each event's data, and filter and schema are applied to it.
	fields, filter, schema string
	// settings are the subscriptions', and answer is how long the receiver takes.
	settings object
	answer   time.Duration
	// deliveries replaces the option of that name, unless it is 0.
	deliveries int
}

type namedShape struct {
	name string
	shape
}

// compare reports the rate of one subscription in each shape, as a share of the first. It takes them in
// turn, so that a drift of the machine touches them all.
func (b *bench) compare(ctx context.Context, shapes []namedShape) error {
	rates := make([][]float64, len(shapes))
	for range b.Runs {
		for i, s := range shapes {
			s.tenants, s.fanOut = 1, 1
			if err := b.withNode(ctx, 1, func(n *node) error {
				got, _, err := n.measureRates(ctx, s.shape)
				rates[i] = append(rates[i], got.delivered)
				return err
			}); err != nil {
				return err
			}
		}
	}
	for i, s := range shapes {
		report(s.name, "%s a second, %.0f%%", spread(rates[i]), 100*median(rates[i])/median(rates[0]))
	}
	return nil
}

func (b *bench) oneSubscription(ctx context.Context) error {
	heading("One subscription")
	return b.throughput(ctx, shape{tenants: 1, fanOut: 1})
}

func (b *bench) tenSubscriptions(ctx context.Context) error {
	heading("Ten subscriptions per event")
	return b.throughput(ctx, shape{tenants: 1, fanOut: 10})
}

func (b *bench) manyTenants(ctx context.Context) error {
	heading("%d tenants with one subscription each", b.Tenants)
	return b.throughput(ctx, shape{tenants: b.Tenants, fanOut: 1})
}

func (b *bench) batches(ctx context.Context) error {
	heading("One subscription, %d clients with batches of %d", batchClients, batchEvents)
	return b.throughput(ctx, shape{tenants: 1, fanOut: 1, batched: true})
}

// throughput alternates the relay and Sealpost, so that a drift of the machine touches both.
func (b *bench) throughput(ctx context.Context, s shape) error {
	var relayed, delivered, accepted []float64
	var ours, postgres, own, relays []time.Duration
	var stored, written, peaks []int64
	duplicates := 0
	for range b.Runs {
		if !s.batched {
			baseline, used, err := b.relayRates(ctx, s)
			if err != nil {
				return fmt.Errorf("relay: %w", err)
			}
			relayed, relays = append(relayed, baseline.delivered), append(relays, used)
		}
		err := b.withNode(ctx, s.fanOut, func(n *node) error {
			got, used, err := n.measureRates(ctx, s)
			if err != nil {
				return err
			}
			delivered, accepted = append(delivered, got.delivered), append(accepted, got.accepted)
			ours, postgres, own = append(ours, used.sealpost), append(postgres, used.postgres), append(own, used.bench)
			written = append(written, used.wal)
			bytes, err := b.tableBytes(ctx)
			total := n.receiver.now()
			stored, peaks = append(stored, bytes/int64(total.arrived)), append(peaks, n.peakMemory())
			duplicates += total.duplicates
			return err
		})
		if err != nil {
			return err
		}
	}
	report("deliveries a second", "%s", spread(delivered))
	if !s.batched {
		report("the relay's", "%s", spread(relayed))
		report("share of the relay", "%.0f%%", 100*median(delivered)/median(relayed))
	}
	report("events accepted a second", "%s", spread(accepted))
	report("CPU per delivery", "%v", cpu{median(ours), median(postgres), median(own)})
	if !s.batched {
		report("the relay's", "%s", microseconds(median(relays)))
	}
	report("peak memory, highest run", "%s", mebibytes(slices.Max(peaks)))
	report("bytes stored per delivery", "%d", median(stored))
	report("bytes of WAL per delivery", "%d", median(written))
	report("duplicates", "%d", duplicates)
	return nil
}

func spread(rates []float64) string {
	return fmt.Sprintf("%.0f (%.0f to %.0f)", median(rates), slices.Min(rates), slices.Max(rates))
}

// rates are per second, from the first publish to the last answer and to the last arrival.
type rates struct {
	accepted, delivered float64
	deliveries          int
}

// timeEvents publishes events and waits for all their deliveries.
func timeEvents(ctx context.Context, l *load, r *receiver, events int, batched bool) (rates, error) {
	publish := l.publish
	if batched {
		publish = l.inBatches
	}
	start := time.Now()
	if err := publish(ctx, events); err != nil {
		return rates{}, err
	}
	got := rates{accepted: float64(events) / time.Since(start).Seconds(), deliveries: events * r.fanOut}
	end, err := r.awaitAll(ctx, l)
	got.delivered = float64(got.deliveries) / end.last.Sub(start).Seconds()
	return got, err
}

// events returns the sizes of a run and of its warm-up, which reaches every tenant.
func (b *bench) events(s shape) (measured, warmUp int) {
	measured = max(1, cmp.Or(s.deliveries, b.Deliveries)/s.fanOut)
	return measured, max(s.tenants, measured/20)
}

// cost is what one delivery takes.
type cost struct {
	cpu
	wal int64
}

func (n *node) measureRates(ctx context.Context, s shape) (got rates, used cost, err error) {
	n.receiver.answer.Store(int64(s.answer))
	tenants, err := n.addTenantsWith(ctx, s.tenants, func(int) []string { return n.receiver.urls() }, s.settings)
	if err != nil {
		return got, used, err
	}
	if err := n.setLogic(ctx, tenants[0], s.filter, "bench.event", s.schema); err != nil {
		return got, used, err
	}
	l := n.newLoad(n.url, tenants, smallEvent-len(s.fields))
	l.fields = s.fields
	measured, warmUp := n.events(s)
	if _, err := timeEvents(ctx, l, n.receiver, warmUp, s.batched); err != nil {
		return got, used, err
	}
	walBefore, err := n.walBytes(ctx)
	if err != nil {
		return got, used, err
	}
	err = n.profiled(ctx, func() (err error) {
		before := n.cpuSince(cpu{})
		got, err = timeEvents(ctx, l, n.receiver, measured, s.batched)
		used.cpu = n.cpuSince(before).per(got.deliveries)
		return err
	})
	if err != nil {
		return got, used, err
	}
	walAfter, err := n.walBytes(ctx)
	used.wal = (walAfter - walBefore) / int64(got.deliveries)
	return got, used, err
}

// relayRates also returns the relay's processor time per delivery.
func (b *bench) relayRates(ctx context.Context, s shape) (got rates, used time.Duration, err error) {
	// Otherwise PostgreSQL would still be vacuuming the last run's tables, at the relay's expense.
	if err := b.dropDatabase(ctx); err != nil {
		return rates{}, 0, err
	}
	err = b.withRelay(ctx, s.fanOut, 1, func(relay *process, l *load, r *receiver) (err error) {
		measured, warmUp := b.events(s)
		if _, err := timeEvents(ctx, l, r, warmUp, false); err != nil {
			return err
		}
		before := familyTime(relay.pid())
		got, err = timeEvents(ctx, l, r, measured, false)
		used = (familyTime(relay.pid()) - before) / time.Duration(measured*s.fanOut)
		return err
	})
	return got, used, err
}
