package lane

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/subscriptions"
)

const (
	failingAlert   = "webhook.failing"
	recoveredAlert = "webhook.recovered"
	disabledAlert  = "webhook.disabled"
	exhaustedAlert = "delivery.exhausted"
)

// Alerts lists the names of the events that Sealpost publishes about a subscription.
var Alerts = []string{failingAlert, recoveredAlert, disabledAlert, exhaustedAlert}

// alert is the data of the events that Sealpost publishes about a subscription.
type alert struct {
	Tenant       string    `json:"tenant"`
	Environment  string    `json:"environment"`
	WebhookID    string    `json:"webhook_id"`
	FailingSince time.Time `json:"failing_since,omitzero"`
	Reason       string    `json:"reason,omitempty"`
	DeliveryID   string    `json:"delivery_id,omitempty"`
	EventID      string    `json:"event_id,omitempty"`
	Event        string    `json:"event,omitempty"`
}

// reporter does the lanes' reports, one at a time. Those of slow lanes, at index 1, have a line of their
// own, because an outage brings thousands.
type reporter struct {
	lines [2]group.Group[*schedule.Report]
}

var errLeaseLost = errors.New("the lease was lost")

func newReporter(r *Runner) *reporter {
	var p reporter
	for i := range p.lines {
		p.lines[i].Limit, p.lines[i].Gentle = 1, i == 1
		p.lines[i].Run = shared(r, func(one []*schedule.Report) error {
			return r.cfg.DB.Tx(r.ctx, func(tx pgx.Tx) error { return r.storeReport(tx, one[0]) })
		}, func(one []*schedule.Report, err error) {
			result := resultOf(true, err)
			if errors.Is(err, errLeaseLost) {
				result = schedule.Refused
			} else if err != nil {
				r.laneFailed(one[0].Lane, err)
			}
			r.tell(func(s *schedule.Scheduler, now time.Time) { s.Reported(now, one[0], result) })
		})
	}
	return &p
}

// Report implements schedule.World.
func (p *reporter) Report(report *schedule.Report) { p.lines[slowIndex(&report.State)].Add(report) }

// storeReport stores a change of the subscription's health, or that it is disabled, and publishes the
// alerts that are due. It fails unless the node still has the lease.
func (r *Runner) storeReport(tx pgx.Tx, report *schedule.Report) error {
	ctx, t := r.ctx, targetOf(report.Rules)
	raise := func(event string, a alert, changed bool, err error) error {
		if err != nil || !changed || t.Space.Tenant == tenancy.Operator {
			return err
		}
		a.Tenant, a.Environment, a.WebhookID = t.Space.Tenant, t.Space.Environment, t.ID
		return r.cfg.Alert(ctx, tx, event, a)
	}
	var err error
	switch {
	case report.Disable != nil:
		reason := disabledReason(report.Disable)
		changed, failure := r.cfg.Subscriptions.Disable(ctx, tx, t.Route, reason)
		err = raise(disabledAlert, alert{Reason: reason}, changed, failure)
	case report.HealthChanged:
		health, event := subscriptions.Healthy, recoveredAlert
		if report.State.Failing() {
			health, event = subscriptions.Failing, failingAlert
		}
		changed, failure := r.cfg.Subscriptions.SetHealth(ctx, tx, report.Lane, health)
		err = raise(event, alert{FailingSince: clock.Wall(report.State.FailingSince).UTC()}, changed, failure)
	}
	if report.Exhausted != nil {
		w := workOf(report.Exhausted)
		failed := w.entries[slices.IndexFunc(w.entries, func(e entry) bool { return e.status == Failed })]
		err = raise(exhaustedAlert, alert{
			DeliveryID: ids.Delivery(failed.ID, w.Lane), EventID: ids.Event(failed.ID), Event: failed.Name, Reason: failed.result.ErrorMessage,
		}, true, err)
	}
	if err != nil {
		return err
	}
	// The lane's row is updated last to avoid deadlocks: every writer locks a space, then a
	// subscription, then a lane.
	tag, err := tx.Exec(ctx, `UPDATE sealpost.lanes SET state = $3 WHERE subscription_id = $1 AND lease = $2`,
		report.Lane, report.Lease, encodeState(report.State))
	if err == nil && tag.RowsAffected() == 0 {
		return errLeaseLost
	}
	return err
}

func disabledReason(cause *schedule.Disable) string {
	if cause.Gone != 0 {
		return fmt.Sprintf("The receiver answered %d %s.", cause.Gone, http.StatusText(cause.Gone))
	}
	return "Every attempt has failed for five days, since " + clock.Wall(cause.FailingSince).UTC().Format(time.RFC3339) + "."
}
