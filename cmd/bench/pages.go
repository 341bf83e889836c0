package main

import (
	"context"
	"errors"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"time"
)

// plantRarities makes the oldest delivery one that differs from all later ones, which is the hard
// case for a filter, and returns the pages to time.
func (n *node) plantRarities(ctx context.Context, t tenant) ([]string, error) {
	rare, err := n.call(ctx, t.admin, http.MethodPost, "/v1/webhooks",
		object{"url": n.receiver.url + refusingPath, "events": []string{"rare.event"}, "retry": object{"max_attempts": 1}}, "id")
	if err != nil {
		return nil, err
	}
	event, err := n.call(ctx, t.admin, http.MethodPost, "/v1/events", object{"event": "rare.event", "data": 1}, "id")
	delivery, pingErr := n.call(ctx, t.admin, http.MethodPost, "/v1/webhooks/"+rare+"/test", object{}, "id")
	busy, early := t.subscriptions[0], time.Now().UTC().Format(time.RFC3339Nano)
	paths := []string{
		"/v1/events", "/v1/events?event=rare.event", "/v1/events?event=bench.*", "/v1/events?until=" + early, "/v1/events/feed",
		"/v1/events/" + event, "/v1/deliveries/" + delivery, "/v1/webhooks/" + busy + "/deliveries", "/v1/webhooks/" + busy + "/stats", "/v1/logs",
		"/console", "/console?period=30d", "/console/subscriptions", "/console/subscriptions/" + busy, "/console/subscriptions/" + busy + "/edit",
		"/console/deliveries", "/console/deliveries?status=failed", "/console/deliveries?event_id=" + event, "/console/deliveries/" + delivery,
		"/console/events", "/console/events/" + event, "/console/event-types", "/console/keys", "/console/requests",
	}
	for _, query := range []string{
		"", "webhook_id=" + busy, "webhook_id=" + rare, "event_id=" + event,
		"event=bench.event", "event=rare.event", "event=bench.*", "event=rare.*",
		"status=succeeded", "status=failed", "status=pending", "status=skipped",
		"response_status=204", "response_status=200", "response_status=500", "since=" + early, "until=" + early,
		"webhook_id=" + busy + "&status=failed", "webhook_id=" + busy + "&event=rare.event", "webhook_id=" + rare + "&status=succeeded",
		"event=bench.event&response_status=500", "event=bench.event&status=failed",
	} {
		paths = append(paths, strings.TrimSuffix("/v1/deliveries?"+query, "?"))
	}
	return paths, errors.Join(err, pingErr)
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

// timePages reports the median time of each path.
func (n *node) timePages(ctx context.Context, t tenant, paths []string) error {
	client, err := n.signIn(ctx, t)
	if err != nil {
		return err
	}
	for _, path := range paths {
		var times []time.Duration
		for range n.Runs {
			start := time.Now()
			if _, err := fetch(ctx, client, http.MethodGet, n.url+path, http.Header{}, nil); err != nil {
				return err
			}
			times = append(times, time.Since(start))
		}
		report(milliseconds(median(times)), "%s", path)
	}
	return nil
}
