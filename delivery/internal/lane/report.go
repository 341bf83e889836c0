package lane

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/subscriptions"
)

const exhaustedAlertGap = time.Minute

const (
	failingAlert   = "webhook.failing"
	recoveredAlert = "webhook.recovered"
	disabledAlert  = "webhook.disabled"
	exhaustedAlert = "delivery.exhausted"
)

// Alerts lists the names of the events that Sealpost publishes about a subscription.
var Alerts = []string{failingAlert, recoveredAlert, disabledAlert, exhaustedAlert}

// reports holds the changes that the holder has yet to store, and to tell the operator about in an
// alert.
type reports struct {
	health string // as stored
	// disable is the reason to disable the subscription, or "". The holder disables it only once the
	// results that gave the reason are logged, and unlogged counts those that are not. Otherwise their
	// deliveries would be marked as skipped, with the rest of the queue, instead of failed.
	disable  string
	unlogged int
	// exhausted is the last result of a delivery that has failed for good, if that still needs an
	// alert.
	exhausted *result
	heldUntil time.Time // as stored
}

// addLogged updates the reports with a result that the recorder has logged.
func (r *reports) addLogged(logged *result) {
	if logged.disables {
		r.unlogged--
	} else if logged.status == Failed && !logged.item.isTest {
		r.exhausted = logged
	}
}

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

// report stores a change of the subscription's health, a long Retry-After, or that the subscription is
// disabled, and publishes the alerts that are due. It does so in one transaction, which commits only if
// the holder still has the lease.
func (h *holder) report(ctx context.Context) error {
	if h.current == nil || h.current.stopped() {
		return nil
	}
	health := subscriptions.Healthy
	if h.state.failing() {
		health = subscriptions.Failing
	}
	if h.reports.exhausted != nil && time.Since(h.state.ExhaustedAlertAt) < exhaustedAlertGap {
		h.reports.exhausted = nil
	}
	disable := h.reports.disable != "" && h.reports.unlogged == 0
	// A Retry-After is stored at once only if it is long. A shorter one would be over before another
	// node could take the lane from this one.
	newHold := h.state.HeldUntil.Sub(latest(h.reports.heldUntil, time.Now())) > leaseTrusted
	if health == h.reports.health && !disable && !newHold && h.reports.exhausted == nil {
		return nil
	}

	next := grant{id: h.id, lease: h.lease, state: h.state}
	if h.reports.exhausted != nil {
		next.state.ExhaustedAlertAt = time.Now()
	}
	if err := h.cfg.DB.Tx(ctx, func(tx pgx.Tx) error { return h.storeReports(ctx, tx, next, health, disable) }); err != nil {
		return err
	}
	h.state = next.state
	h.reports.health, h.reports.heldUntil, h.reports.exhausted = health, h.state.HeldUntil, nil
	if disable {
		h.reports.disable = ""
		h.target.Store(nil)
	}
	return nil
}

func (h *holder) storeReports(ctx context.Context, tx pgx.Tx, next grant, health string, disable bool) error {
	t := h.current
	raise := func(event string, a alert, changed bool, err error) error {
		if err != nil || !changed || t.Space.Tenant == tenancy.Operator {
			return err
		}
		a.Tenant, a.Environment, a.WebhookID = t.Space.Tenant, t.Space.Environment, t.ID
		return h.cfg.Alert(ctx, tx, event, a)
	}
	var err error
	switch {
	case disable:
		changed, failure := h.cfg.Subscriptions.Disable(ctx, tx, t.Route, h.reports.disable)
		err = raise(disabledAlert, alert{Reason: h.reports.disable}, changed, failure)
	case health != h.reports.health:
		event := map[string]string{subscriptions.Failing: failingAlert, subscriptions.Healthy: recoveredAlert}[health]
		changed, failure := h.cfg.Subscriptions.SetHealth(ctx, tx, h.id, health)
		err = raise(event, alert{FailingSince: clock.Wall(h.state.FailingSince).UTC()}, changed, failure)
	}
	if r := h.reports.exhausted; r != nil {
		err = raise(exhaustedAlert, alert{
			DeliveryID: ids.Delivery(r.item.ID, h.id), EventID: ids.Event(r.item.ID), Event: r.item.Name, Reason: r.ErrorMessage,
		}, true, err)
	}
	if err != nil {
		return err
	}
	// The lane's row is updated last to avoid deadlocks: every writer locks a space, then a
	// subscription, then a lane.
	tag, err := tx.Exec(ctx, `UPDATE sealpost.lanes SET state = $3 WHERE subscription_id = $1 AND lease = $2`,
		next.id, next.lease, next.stateJSON())
	if err == nil && tag.RowsAffected() == 0 {
		h.interrupt()
		return errLeaseLost
	}
	return err
}
