package main

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"
)

// growth fills the log through the API, and measures at each size.
func (b *bench) growth(ctx context.Context) error {
	return b.withNode(ctx, 1, func(n *node) error {
		l, err := n.healthyLoad(ctx)
		if err != nil {
			return err
		}
		owner := l.tenants[0]
		filters, err := n.plantRarities(ctx, owner)
		if err != nil {
			return err
		}
		var first float64
		for _, size := range slices.Sorted(slices.Values(b.Stored)) {
			if _, err := timeEvents(ctx, l, n.receiver, max(1, size-int(l.published.Load())), true); err != nil {
				return err
			}
			heading("With %d stored deliveries", l.published.Load())
			if err := n.timePages(ctx, n.client, owner.admin, filters); err != nil {
				return err
			}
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

// plantRarities makes the oldest delivery one that differs from all later ones, which is the hard
// case for a filter, and returns the calls to time.
func (n *node) plantRarities(ctx context.Context, t tenant) ([]string, error) {
	rare, err := n.call(ctx, t.admin, http.MethodPost, "/v1/webhooks",
		object{"url": n.receiver.url + refusingPath, "events": []string{"rare.event"}, "retry": object{"max_attempts": 1}}, "id")
	if err != nil {
		return nil, err
	}
	event, err := n.call(ctx, t.admin, http.MethodPost, "/v1/events", object{"event": "rare.event", "data": 1}, "id")
	busy, early := t.subscriptions[0], time.Now().UTC().Format(time.RFC3339Nano)
	paths := []string{
		"/v1/events", "/v1/events?event=rare.event", "/v1/events?until=" + early, "/v1/events/feed", "/v1/events/" + event,
		"/v1/webhooks/" + busy + "/deliveries", "/v1/webhooks/" + busy + "/stats",
	}
	for _, query := range []string{
		"", "webhook_id=" + busy, "webhook_id=" + rare, "event_id=" + event, "event=bench.event", "event=rare.event",
		"status=succeeded", "status=failed", "status=pending", "status=skipped",
		"response_status=204", "response_status=200", "response_status=500", "since=" + early, "until=" + early,
		"webhook_id=" + busy + "&status=failed", "webhook_id=" + busy + "&event=rare.event", "event=bench.event&response_status=500",
	} {
		paths = append(paths, strings.TrimSuffix("/v1/deliveries?"+query, "?"))
	}
	return paths, err
}

// timePages reports the median time of each path.
func (n *node) timePages(ctx context.Context, client *http.Client, header http.Header, paths []string) error {
	for _, path := range paths {
		var times []time.Duration
		for range n.Runs {
			start := time.Now()
			if _, err := fetch(ctx, client, http.MethodGet, n.url+path, header.Clone(), nil); err != nil {
				return err
			}
			times = append(times, time.Since(start))
		}
		report(milliseconds(median(times)), "%s", path)
	}
	return nil
}
