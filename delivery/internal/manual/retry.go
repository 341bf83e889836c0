package manual

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/subscriptions"
)

// Retry makes a delivery due now, and returns it. A finished one gets a fresh set of attempts.
func (a *Actions) Retry(ctx context.Context, space tenancy.Space, id string) (d eventlog.Delivery, err error) {
	err = upkeep.WithLogLock(ctx, a.DB, space.ID, func(tx pgx.Tx) error {
		_, key, err := eventlog.FindDelivery(ctx, tx, space, id)
		if err != nil {
			return err
		}
		if err := checkSendable(ctx, tx, key.SubscriptionID); err != nil {
			return err
		}
		var outside, example bool
		var seq int64
		if err := tx.QueryRow(ctx, `
			SELECT sealpost.outside_accounts($3, $2), is_test AND name <> '`+PingEvent+`', seq FROM sealpost.events WHERE space_id = $1 AND id = $2`,
			key.Args()...).Scan(&outside, &example, &seq); err != nil {
			return err
		} else if outside {
			return fault.New(fault.Conflict, "the webhook's accounts no longer include this event's; add it back first")
		} else if example { // sending one takes a scope that a retry does not
			return fault.New(fault.Conflict, "an example is not retried; send another as a test")
		}
		// In this order, because the lane may be moving it from the first table to the second.
		tag, err := tx.Exec(ctx, `UPDATE sealpost.queue SET next_attempt_at = now(), urgent = true WHERE `+eventlog.ByKey, key.Args()...)
		if err == nil && tag.RowsAffected() == 0 {
			_, err = tx.Exec(ctx, requeueSQL(eventlog.ByKey, `true`), key.Args()...)
		}
		if err != nil {
			return err
		}
		if d, _, err = eventlog.FindDelivery(ctx, tx, space, id); err != nil {
			return err
		}
		return lane.ChangedBetween(ctx, tx, seq, seq, key.SubscriptionID)
	})
	return d, err
}

// requeueSQL returns a statement that makes the finished deliveries that meet a condition pending and due.
func requeueSQL(condition, urgent string) string {
	return `
		WITH taken AS (DELETE FROM sealpost.deliveries d WHERE ` + condition + ` RETURNING *)
		INSERT INTO sealpost.queue (space_id, event_id, subscription_id, seq, created_at, event,
			attempt_count, last_response_status, next_attempt_at, urgent)
		SELECT space_id, event_id, subscription_id, seq, created_at, event, attempt_count, last_response_status, now(), ` + urgent + `
		FROM taken`
}

// checkSendable refuses a subscription whose deliveries would only be skipped again.
func checkSendable(ctx context.Context, q db.Querier, id int64) error {
	var status string
	err := q.QueryRow(ctx, `SELECT status FROM sealpost.subscriptions WHERE id = $1 AND deleted_at IS NULL`, id).Scan(&status)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return fault.New(fault.Conflict, "the webhook was deleted")
	case status == subscriptions.Disabled:
		return fault.New(fault.Conflict, `the webhook is disabled; set its status to "active" first`)
	}
	return err
}
