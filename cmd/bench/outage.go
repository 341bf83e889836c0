package main

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// outageOnset is the part of an outage that is reported apart, in which lanes find out that they hang.
	outageOnset = 8 * time.Second
	// outageGrace is how long after the last publish an event may still arrive.
	outageGrace = 3 * time.Second
	// outageEvents wait for each hanging subscription.
	outageEvents = 3
	// never is the latency of an event that did not arrive.
	never = time.Duration(math.MaxInt64)
)

func (b *bench) outage(ctx context.Context) error {
	perTenant := min(10, b.OutageHanging)
	count := b.OutageHanging / perTenant
	heading("%d healthy receivers, idle between events, beside %d that begin to hang (one run)", idleLanes, count*perTenant)
	provider, err := launchSelf(ctx, "--provider")
	if err != nil {
		return err
	}
	defer provider.kill()
	ports := strings.Split(provider.url, ",")
	return b.withNode(ctx, 1, func(n *node) error {
		tenants, err := n.addTenantsWith(ctx, count, func(i int) []string {
			return slices.Repeat([]string{ports[i%len(ports)]}, perTenant)
		}, object{"description": "hanging"})
		if err != nil {
			return err
		}
		hanging := n.newLoad(n.url, tenants, smallEvent)
		hanging.clients = batchClients
		if err := hanging.publish(ctx, count); err != nil {
			return err
		}
		healthy, err := n.servedLoad(ctx, idleLanes)
		if err != nil {
			return err
		}
		if err := n.awaitReleased(ctx); err != nil {
			return err
		}
		if _, err := fetch(ctx, n.client, http.MethodPost, ports[0]+outagePath, http.Header{}, nil); err != nil {
			return err
		}
		began := time.Now()
		if err := n.profiled(ctx, func() error { return n.watchOutage(ctx, healthy, hanging) }); err != nil {
			return err
		}
		report("peak memory", "%s", mebibytes(n.peakMemory()))
		return n.reportCharged(ctx, began)
	})
}

// watchOutage publishes for both kinds of tenant. A publish that fails is a result, and not an error.
func (n *node) watchOutage(ctx context.Context, healthy, hanging *load) error {
	length := outageOnset + n.OutageFor
	limited, cancel := context.WithTimeout(ctx, length+outageGrace)
	defer cancel()
	n.receiver.keep()
	start := time.Since(epoch)

	var queued, accepted, early atomic.Int64
	var queuing sync.WaitGroup
	var queuedAfter time.Duration
	queuing.Go(func() {
		_ = inParallel(limited, hanging.clients, outageEvents*len(hanging.tenants), func(ctx context.Context, i int) error {
			if hanging.request(ctx, i, 1) == nil {
				queued.Add(1)
			}
			return nil
		})
		queuedAfter = time.Since(epoch) - start
	})
	_ = paced(limited, length, func(ctx context.Context, i int) error {
		if time.Since(epoch)-start < outageOnset {
			early.Add(1)
		}
		if healthy.request(ctx, i, 1) == nil {
			accepted.Add(1)
		}
		return nil
	})
	total := int(length / latencyGap)
	_, _ = eventually(limited, outageGrace, latencyGap, func() (bool, error) { return len(n.receiver.kept()) == total, nil })
	arrivals := n.receiver.kept()
	if queuing.Wait(); ctx.Err() != nil {
		return ctx.Err()
	}

	var onset, rest []arrival
	for _, a := range arrivals {
		if a.sent-start < outageOnset {
			onset = append(onset, a)
		} else {
			rest = append(rest, a)
		}
	}
	report(fmt.Sprintf("from %v to %v", outageOnset, length), "%s", describeArrivals(rest, total-int(early.Load())))
	report("the first "+outageOnset.String(), "%s", describeArrivals(onset, int(early.Load())))
	report("publishes accepted", "%d of %d for the healthy; %d of %d for the hanging, within %.1f s",
		accepted.Load(), total, queued.Load(), outageEvents*len(hanging.tenants), queuedAfter.Seconds())
	return nil
}

// describeArrivals ranks the events that did not arrive as the slowest.
func describeArrivals(arrivals []arrival, published int) string {
	missing := max(0, published-len(arrivals))
	latencies := append(latenciesOf(arrivals), slices.Repeat([]time.Duration{never}, missing)...)
	at := func(share float64) string {
		if len(arrivals) == 0 || quantile(latencies, share) == never {
			return "never"
		}
		return milliseconds(quantile(latencies, share))
	}
	return fmt.Sprintf("p50 %s, p99 %s, slowest %s; %d of %d did not arrive", at(0.5), at(0.99), at(1), missing, published)
}

// reportCharged sorts the failed attempts in the log. Only a hanging receiver's full timeout is its own fault.
func (n *node) reportCharged(ctx context.Context, began time.Time) error {
	var timeouts, tried, healthy, short, other int
	var codes string
	err := n.query(ctx, database, fmt.Sprintf(`
		SELECT count(*) FILTER (WHERE kind = 'timeout'), count(DISTINCT subscription_id) FILTER (WHERE kind <> 'healthy' AND during),
			count(*) FILTER (WHERE kind = 'healthy'), count(*) FILTER (WHERE kind = 'short'), count(*) FILTER (WHERE kind = 'other'),
			coalesce(string_agg(DISTINCT error_code, ', ') FILTER (WHERE kind <> 'timeout'), 'none')
		FROM (
			SELECT subscription_id, error_code, started_at >= to_timestamp(%d / 1000.0) AS during, CASE
				WHEN description <> 'hanging' THEN 'healthy'
				WHEN error_code <> 'TIMEOUT' THEN 'other'
				WHEN duration_ms < timeout_seconds * 990 THEN 'short' -- the deadline is set a moment before the start is noted
				ELSE 'timeout' END AS kind
			FROM sealpost.attempts JOIN sealpost.subscriptions s ON s.id = subscription_id WHERE error_code IS NOT NULL) failed`,
		began.UnixMilli()), &timeouts, &tried, &healthy, &short, &other, &codes)
	if err != nil {
		return err
	}
	report("hanging, with a logged attempt", "%d subscriptions; %d full timeouts", tried, timeouts)
	report("attempts wrongly charged", "%d: %d to healthy receivers, %d short timeouts, %d other errors (codes: %s)",
		healthy+short+other, healthy, short, other, codes)
	return nil
}
