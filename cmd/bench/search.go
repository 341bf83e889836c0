package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

const (
	// pageLimit is for a page that an index serves, and for another tenant's p99.
	pageLimit = 50 * time.Millisecond
	// searchLimit is for a page of a payload search.
	searchLimit = 500 * time.Millisecond
)

// verdict collects what was slower than its limit.
type verdict []string

func (v *verdict) judge(what string, took, limit time.Duration) {
	if took > limit {
		*v = append(*v, fmt.Sprintf("%s: %s against %v", what, milliseconds(took), limit))
	}
}

func (b *bench) search(ctx context.Context) error {
	return b.withNode(ctx, 1, func(n *node) error {
		heading("A log of %d deliveries of 1 KiB events, a tenth of them pending", b.LogSize)
		start := time.Now()
		log, err := n.fillLog(ctx)
		if err != nil {
			return err
		}
		size, err := n.tableBytes(ctx)
		if err != nil {
			return err
		}
		report("filled", "in %.0f s, with %s", time.Since(start).Seconds(), mebibytes(size))
		var over verdict
		for _, step := range []func(context.Context, filledLog, *verdict) error{n.timePages, n.timeExports, n.timeSearches, n.timeNeighbour} {
			if err := step(ctx, log, &over); err != nil {
				return err
			}
		}
		heading("Over their limits: %d", len(over))
		for _, item := range over {
			fmt.Println("  " + item)
		}
		return nil
	})
}

// fruitless are searches that have to read every event.
var fruitless = []string{"/v1/events?q=no-such-text", "/v1/deliveries?q=no-such-text"}

// searchToTheEnd passes on the time of each page.
func (n *node) searchToTheEnd(ctx context.Context, t tenant, path string, took func(time.Duration)) error {
	for cursor := ""; ; {
		start := time.Now()
		body, err := fetch(ctx, n.client, http.MethodGet, n.url+path+"&cursor="+cursor, t.admin, nil)
		if err != nil {
			return err
		}
		took(time.Since(start))
		page, ok := readPage(body)
		if !ok || len(page.Data) > 0 {
			return fmt.Errorf("%s should find nothing, and gave %.300s", path, body)
		}
		if cursor = page.NextCursor; cursor == "" {
			return nil
		}
	}
}

func (n *node) timeSearches(ctx context.Context, log filledLog, over *verdict) error {
	heading("Every page of a search that finds nothing (one run)")
	for _, path := range fruitless {
		var times []time.Duration
		start := time.Now()
		if err := n.searchToTheEnd(ctx, log.tenant, path, func(d time.Duration) { times = append(times, d) }); err != nil {
			return err
		}
		report(path, "%d pages in %.1f s; %s", len(times), time.Since(start).Seconds(), medianAndSlowest(times))
		over.judge("the slowest page of "+path, quantile(times, 1), searchLimit)
	}
	return nil
}

// timeNeighbour measures another tenant's deliveries, alone and while the log's tenant searches.
func (n *node) timeNeighbour(ctx context.Context, log filledLog, over *verdict) error {
	heading("Another tenant's publish to arrival at 50 events a second (one run)")
	healthy, err := n.healthyLoad(ctx)
	if err != nil {
		return err
	}
	measure := func(ctx context.Context, label string) error {
		latencies, err := timeSteadyEvents(ctx, healthy, n.receiver, n.LatencyFor)
		if err == nil {
			report(label, "p50 %s, p99 %s", milliseconds(median(latencies)), milliseconds(quantile(latencies, 0.99)))
			over.judge("another tenant's p99 "+label, quantile(latencies, 0.99), pageLimit)
		}
		return err
	}
	if err := measure(ctx, "alone"); err != nil {
		return err
	}
	var mu sync.Mutex
	var pages []time.Duration
	var refused int
	searches := func(ctx context.Context) error {
		return inParallel(ctx, n.Searches, n.Searches, func(ctx context.Context, i int) (err error) {
			for err == nil {
				err = n.searchToTheEnd(ctx, log.tenant, fruitless[i%len(fruitless)], func(d time.Duration) {
					mu.Lock()
					defer mu.Unlock()
					pages = append(pages, d)
				})
				if busy, ok := errors.AsType[busyError](err); ok {
					mu.Lock()
					refused++
					mu.Unlock()
					err = pause(ctx, time.Duration(busy))
				}
			}
			return err
		})
	}
	if err := during(ctx, searches, func(ctx context.Context) error {
		return n.profiled(ctx, func() error { return measure(ctx, fmt.Sprint("beside ", n.Searches, " searches")) })
	}); err != nil {
		return err
	}
	if len(pages) == 0 {
		return errors.New("no search got a page meanwhile")
	}
	report("their pages", "%d, and %d told to wait; %s", len(pages), refused, medianAndSlowest(pages))
	return nil
}

func (n *node) timeExports(ctx context.Context, log filledLog, _ *verdict) error {
	heading("Exporting all of it (one run)")
	api, err := sdk.New(sdk.Config{URL: n.url, APIKey: n.operatorKey, Tenant: log.admin.Get("X-Tenant"), Retries: -1})
	if err != nil {
		return err
	}
	for _, format := range []string{"csv", "jsonl"} {
		var got rowCounter
		before, start, peak := n.presentMemory(), time.Now(), n.watchFamilyMemory(ctx)
		err := api.ExportDeliveries(ctx, &got, sdk.DeliveryFilter{}, format)
		took, highest := time.Since(start), peak()
		if err != nil {
			return err
		}
		if format == "csv" {
			got.rows-- // the header
		}
		if got.rows != n.LogSize {
			return fmt.Errorf("the %s export has %d rows, and the log %d", format, got.rows, n.LogSize)
		}
		report(format, "%d rows, %s, in %.1f s; the node's memory %s before, %s at its peak",
			got.rows, mebibytes(got.size), took.Seconds(), mebibytes(before), mebibytes(highest))
	}
	return nil
}

// rowCounter counts the line breaks outside quotes, because a CSV cell has each tag on a line of its own.
type rowCounter struct {
	rows   int
	size   int64
	quoted bool
}

func (c *rowCounter) Write(p []byte) (int, error) {
	for _, b := range p {
		if b == '"' {
			c.quoted = !c.quoted
		} else if b == '\n' && !c.quoted {
			c.rows++
		}
	}
	c.size += int64(len(p))
	return len(p), nil
}
