package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

// eventFilters narrow both events and deliveries. Each kind comes with a common value, with one that only the
// oldest event has, and with one that none has. The last pairs are each common, and never true together.
var eventFilters = []string{
	"", "event=order.paid", "event=rare.event", "event=none", "event=order.*", "event=rare.*", "since={middle}", "until={middle}",
	"tag=region_0", "tag=order_0", "tag=none", "account=big", "account=rare", "account=none", "idempotency_key=key-0", "idempotency_key=none",
	"tag=region_0&account=big", "tag=order_0&account=rare", "tag=region_0&account=rare", "tag=region_0&event=rare.event",
	"account=big&event=rare.event", "tag=region_0&idempotency_key=key-0", "tag=region_0&until={middle}",
	"tag=region_1&account=big", "tag=region_1&event=order.paid", "account=big&event=order.shipped",
}

var deliveryFilters = []string{
	"webhook_id={busy}", "webhook_id={rare}", "event_id={event}",
	"status=succeeded", "status=failed", "status=pending", "status=retrying", "status=skipped",
	"response_status=204", "response_status=200", "response_status=500", "response_status=410",
	"webhook_id={busy}&status=failed", "webhook_id={busy}&event=rare.event", "webhook_id={rare}&status=succeeded",
	"webhook_id={failing}&status=retrying", "webhook_id={paused}&status=retrying", "webhook_id={paused}&status=pending",
	"webhook_id={busy}&status=pending", "event=order.paid&response_status=500", "event=order.paid&status=failed",
	"event=rare.event&status=pending", "tag=region_0&status=failed", "tag=region_0&status=retrying", "tag=order_0&status=pending",
	"tag=region_0&webhook_id={busy}", "tag=region_0&webhook_id={rare}", "account=big&status=skipped", "account=big&response_status=410",
}

var otherPages = []string{
	"/v1/events/feed", "/v1/events/{event}", "/v1/deliveries/{delivery}", "/v1/webhooks", "/v1/webhooks/{busy}/deliveries",
	"/v1/webhooks/{busy}/deliveries?tag=order_0", "/v1/webhooks/{busy}/stats", "/v1/webhooks/{paused}/stats", "/v1/webhooks/{failing}/stats", "/v1/logs",
	"/console", "/console?period=30d", "/console/subscriptions", "/console/subscriptions/{busy}", "/console/subscriptions/{paused}",
	"/console/subscriptions/{failing}", "/console/subscriptions/{failing}/replay", "/console/subscriptions/{busy}/edit",
	"/console/deliveries", "/console/deliveries?status=failed", "/console/deliveries?status=retrying", "/console/deliveries?event_id={event}",
	"/console/deliveries?q=order_0", "/console/deliveries?q=big", "/console/events?q=order_0", "/console/events?q=key-0",
	"/console/deliveries/{delivery}", "/console/events", "/console/events/{event}", "/console/event-types", "/console/keys", "/console/requests",
}

// searchPages may read payloads.
var searchPages = []string{
	"/v1/events?q=order-", "/v1/events?tag=region_0&q=no-such-text", "/v1/deliveries?q=order-", "/v1/deliveries?status=failed&q=no-such-text",
	"/v1/deliveries?status=retrying&q=no-such-text", "/v1/deliveries?webhook_id={busy}&q=no-such-text",
	"/console/deliveries?q=no-such-text", "/console/events?q=no-such-text",
}

// signIn returns a client with a console session, which the API accepts too.
func (n *node) signIn(ctx context.Context, t tenant) (*http.Client, error) {
	link, err := n.call(ctx, t.admin, http.MethodPost, "/v1/portal-links",
		object{"scopes": []string{"webhooks:write", "events:read", "keys:read", "logs:read"}}, "url")
	if err != nil {
		return nil, err
	}
	jar, _ := cookiejar.New(nil) // never fails
	client := &http.Client{Transport: n.client.Transport, Jar: jar}
	_, err = fetch(ctx, client, http.MethodPost, link, http.Header{"Origin": {n.url}}, nil)
	// A page that leads elsewhere would be timed in its place.
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return client, err
}

func (n *node) timePages(ctx context.Context, log filledLog, over *verdict) error {
	client, err := n.signIn(ctx, log.tenant)
	if err != nil {
		return err
	}
	withEach := func(path string, queries []string) (paths []string) {
		for _, query := range queries {
			paths = append(paths, strings.TrimSuffix(path+"?"+query, "?"))
		}
		return paths
	}
	for _, group := range []struct {
		name  string
		paths []string
		limit time.Duration
	}{
		{"Filters of events", withEach("/v1/events", eventFilters), pageLimit},
		{"Filters of deliveries", withEach("/v1/deliveries", slices.Concat(eventFilters, deliveryFilters)), pageLimit},
		{"Other routes and the console", otherPages, pageLimit},
		{"First pages of searches", searchPages, searchLimit},
	} {
		heading("%s", group.name)
		var all []time.Duration
		for _, path := range group.paths {
			times, found, err := n.timePage(ctx, client, log.names.Replace(path))
			if err != nil {
				return err
			}
			report(medianAndSlowest(times), "%s%s", path, found)
			over.judge(fmt.Sprintf("%s (median %s), the slowest", path, milliseconds(median(times))), quantile(times, 1), group.limit)
			all = append(all, times...)
		}
		report(medianAndSlowest(all), "all %d of these", len(group.paths))
	}
	return nil
}

// timePage also says what a list held, because a page that gives up early is quick too.
func (n *node) timePage(ctx context.Context, client *http.Client, path string) (times []time.Duration, found string, err error) {
	var body []byte
	for range n.Runs {
		start := time.Now()
		if body, err = fetch(ctx, client, http.MethodGet, n.url+path, http.Header{}, nil); err != nil {
			return nil, "", err
		}
		times = append(times, time.Since(start))
	}
	if page, ok := readPage(body); ok && page.NextCursor != "" {
		found = fmt.Sprintf("  (%d and a cursor)", len(page.Data))
	} else if ok {
		found = fmt.Sprintf("  (%d)", len(page.Data))
	}
	return times, found, nil
}

func readPage(body []byte) (page sdk.Page[json.RawMessage], isList bool) {
	err := json.Unmarshal(body, &page)
	return page, err == nil && page.Data != nil
}

func medianAndSlowest(times []time.Duration) string {
	return fmt.Sprintf("median %s, slowest %s", milliseconds(median(times)), milliseconds(quantile(times, 1)))
}
