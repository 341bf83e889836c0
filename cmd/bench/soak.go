package main

import (
	"context"
	"math"
	"time"
)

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

// stretch is a part of the soak.
type stretch struct {
	length, benchCPU time.Duration
	deliveries       int
}

func (s *stretch) add(next stretch) {
	s.length, s.benchCPU, s.deliveries = s.length+next.length, s.benchCPU+next.benchCPU, s.deliveries+next.deliveries
}

func (s *stretch) rate() float64 { return float64(s.deliveries) / s.length.Seconds() }

// benchLoad is the rate times the benchmark's time per delivery, in which the machine's speed cancels out.
func (s *stretch) benchLoad() float64 { return s.benchCPU.Seconds() / s.length.Seconds() }

func (n *node) watchSoak(ctx context.Context, l *load) error {
	const samples = 10
	var fresh, retaining stretch
	start, step := time.Now(), n.SoakFor/samples
	before, since, cpuBefore := n.receiver.now(), start, n.cpuSince(cpu{})
	for mark := step; mark <= samples*step; mark += step {
		if err := pause(ctx, time.Until(start.Add(mark))); err != nil {
			return err
		}
		after, until, published, used := n.receiver.now(), time.Now(), int(l.published.Load()), n.cpuSince(cpuBefore)
		cpuBefore = n.cpuSince(cpu{})
		tables, err := n.tableBytes(ctx)
		if err != nil {
			return err
		}
		sample := stretch{until.Sub(since), used.bench, after.arrived - before.arrived}
		report("until "+mark.String(), "%.0f deliveries a second, %d waiting, memory %s, tables %s; CPU per delivery: %v",
			sample.rate(), published-after.arrived, mebibytes(n.presentMemory()), mebibytes(tables), used.per(sample.deliveries))
		if mark <= n.SoakRetention {
			fresh.add(sample)
		} else if mark-step >= n.SoakRetention {
			retaining.add(sample)
		}
		before, since = after, until
	}
	if fresh.deliveries == 0 || retaining.deliveries == 0 {
		report("once retention has begun", "not measured: --soak-retention must be from a tenth to nine tenths of --soak-for")
		return nil
	}
	report("once retention has begun", "%.0f deliveries a second, %.0f%% of the first %v", retaining.rate(), 100*retaining.rate()/fresh.rate(), fresh.length.Round(time.Second))
	report("corrected by the benchmark's CPU", "%.0f%%", 100*retaining.benchLoad()/fresh.benchLoad())
	return nil
}
