package rig

import (
	"fmt"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

// Log returns every delivery that passes the filter.
func (r *Rig) Log(f delivery.Filter) (all []delivery.Delivery) {
	r.T.Helper()
	for request := (page.Request{Limit: page.MaxLimit}); ; {
		got, err := r.Deliveries(r.Ctx, r.Space, f, request)
		r.OK(err)
		if all = append(all, got.Data...); got.NextCursor == nil {
			return all
		}
		request.Cursor = *got.NextCursor
	}
}

// Await waits until exactly n deliveries of the subscription have the status.
func (r *Rig) Await(sub subscriptions.Subscription, status string, n int) (found []delivery.Delivery) {
	r.T.Helper()
	testkit.Eventually(r.T, fmt.Sprintf("%d %s deliveries", n, status), func() bool {
		found = r.Log(delivery.Filter{WebhookID: sub.ID, Status: status})
		return len(found) == n
	})
	return found
}

// AwaitAttempts waits until the event's only delivery has n logged attempts.
func (r *Rig) AwaitAttempts(eventID string, n int) (d delivery.Detail) {
	r.T.Helper()
	testkit.Eventually(r.T, fmt.Sprintf("attempt %d in the log", n), func() bool {
		d = testkit.Must(r.Delivery(r.Ctx, r.Space, r.Log(delivery.Filter{EventID: eventID})[0].ID))
		return len(d.Attempts) >= n
	})
	return d
}

func (r *Rig) AwaitSubscription(sub subscriptions.Subscription, status, health string) (now subscriptions.Subscription) {
	r.T.Helper()
	testkit.Eventually(r.T, "the subscription to be "+status+" and "+health, func() bool {
		now = testkit.Must(r.Subs.Get(r.Ctx, r.Space, sub.ID))
		return now.Status == status && now.Health == health
	})
	return now
}

// AwaitRest waits until every lane has been released, after which nothing more is sent unless its
// time comes or something wakes it.
func (r *Rig) AwaitRest() {
	r.T.Helper()
	testkit.Eventually(r.T, "the lanes to be released", func() bool {
		return r.Rows(`lanes WHERE lease IS NOT NULL OR job_id IS NOT NULL`)+r.Rows(`outbox`)+r.Rows(`replays`) == 0
	})
}

// AwaitAlerts is Alerts once there is one. An alert is raised a moment after its cause is in the log.
func (r *Rig) AwaitAlerts() string {
	r.T.Helper()
	testkit.Eventually(r.T, "an alert", func() bool { return r.Alerts() != "" })
	return r.Alerts()
}

// Alerts returns the names of the operator's events, oldest first.
func (r *Rig) Alerts() string {
	r.T.Helper()
	testkit.Eventually(r.T, "the outbox to drain", func() bool { return r.Rows(`outbox`) == 0 })
	var names []string
	for _, e := range testkit.Must(r.Feed(r.Ctx, r.Tenant(tenancy.Operator).Space, page.Request{})).Data {
		names = append(names, e.Event)
	}
	return strings.Join(names, " ")
}
