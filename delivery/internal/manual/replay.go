package manual

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// ReplayBatch is the stretch of the log that one transaction of a replay goes through.
const ReplayBatch = 1000

// Replay says which of a subscription's finished deliveries to send again.
type Replay struct {
	// Since and Until are compared with the time of the event. A zero Until means now.
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	// Statuses are failed and skipped if nil.
	Statuses []string `json:"statuses" nullable:"false"`
}

// Replay starts to requeue deliveries in the background, and returns the request with its
// defaults filled in.
func (a *Actions) Replay(ctx context.Context, space tenancy.Space, id string, r Replay) (Replay, error) {
	if _, err := a.Subscriptions.Get(ctx, space, id); err != nil {
		return r, err
	}
	r, err := r.complete()
	if err != nil {
		return r, err
	}
	subscription, _ := ids.ParseSubscription(id)
	if err := checkSendable(ctx, a.DB, subscription); err != nil {
		return r, err
	}
	_, err = a.DB.Exec(ctx, `
		WITH added AS (
			INSERT INTO sealpost.replays (space_id, subscription_id, statuses, accounts, after_event, before_event)
			VALUES ($1, $2, $3, $4, $5, $6) RETURNING id)
		SELECT sealpost.enqueue('replay', $7, id) FROM added`,
		space.ID, subscription, r.Statuses, space.Accounts, ids.Floor(r.Since), ids.Floor(r.Until), upkeep.TaskQueue)
	return r, err
}

func (r Replay) complete() (Replay, error) {
	switch {
	case r.Since.IsZero():
		return r, fault.Invalid("since", "is required")
	case !r.Until.IsZero() && r.Until.Before(r.Since):
		return r, fault.Invalid("until", "is before since")
	case r.Statuses == nil:
		r.Statuses = []string{lane.Failed, lane.Skipped}
	case len(r.Statuses) == 0:
		return r, fault.Invalid("statuses", "cannot be empty; leave it out for failed and skipped")
	}
	// Never later than now, or a replay of successes would chase new events for ever.
	if now := clock.Now(); r.Until.IsZero() || r.Until.After(now) {
		r.Until = now
	}
	r.Since, r.Until, r.Statuses = r.Since.UTC(), r.Until.UTC(), slices.Clone(r.Statuses)
	for i, status := range r.Statuses {
		r.Statuses[i] = strings.ToLower(strings.TrimSpace(status))
		if !slices.Contains([]string{lane.Succeeded, lane.Failed, lane.Skipped}, r.Statuses[i]) {
			return r, fault.Invalid("statuses", "can hold succeeded, failed and skipped")
		}
	}
	return r, nil
}

// RunReplay is the job of a replay: it requeues a stretch of the log at a time, until none is left.
func (a *Actions) RunReplay(ctx context.Context, id int64) error {
	var spaceID int64
	err := a.DB.QueryRow(ctx, `SELECT space_id FROM sealpost.replays WHERE id = $1`, id).Scan(&spaceID)
	for err == nil {
		err = upkeep.WithLogLock(ctx, a.DB, spaceID, func(tx pgx.Tx) error { return replayStep(ctx, tx, id) })
	}
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	}
	return err
}

// replayStep requeues from the next stretch of the log, and removes the replay after the last.
func replayStep(ctx context.Context, tx pgx.Tx, id int64) error {
	var space tenancy.Space
	var subscription int64
	var statuses []string
	var after ids.Long
	var last *ids.Long
	if err := tx.QueryRow(ctx, `
		SELECT space_id, accounts, subscription_id, statuses, after_event, (
			SELECT event_id FROM (
				SELECT event_id FROM sealpost.deliveries
				WHERE subscription_id = r.subscription_id AND event_id > after_event AND event_id < before_event
				ORDER BY event_id LIMIT $2) stretch ORDER BY event_id DESC LIMIT 1)
		FROM sealpost.replays r WHERE id = $1 FOR UPDATE`, id, ReplayBatch,
	).Scan(&space.ID, &space.Accounts, &subscription, &statuses, &after, &last); err != nil {
		return err
	}
	err := checkSendable(ctx, tx, subscription)
	if fault.Is(err, fault.Conflict) || err == nil && last == nil {
		_, err = tx.Exec(ctx, `DELETE FROM sealpost.replays WHERE id = $1`, id)
		return err
	}
	if err != nil {
		return err
	}

	q := eventlog.DeliveriesIn(space)
	q.And(`subscription_id = ` + q.Args.Add(subscription) + ` AND status = ANY (` + q.Args.Add(statuses) + `)`)
	q.And(`event_id > ` + q.Args.Add(after) + ` AND event_id <= ` + q.Args.Add(*last))
	q.And(`(event <> '` + PingEvent + `' OR NOT (SELECT is_test FROM sealpost.events WHERE space_id = d.space_id AND id = d.event_id))`)
	// The first half is settled once, and spares a subscription without accounts the call for each row.
	q.And(`((SELECT accounts IS NULL FROM sealpost.subscriptions WHERE id = ` + q.Args.Add(subscription) + `)
		OR NOT sealpost.outside_accounts(subscription_id, event_id))`)
	tag, err := tx.Exec(ctx, requeueSQL(q.Condition(), `false`), q.Planned()...)
	if err != nil {
		return err
	}
	_, err = tx.Exec(ctx, `UPDATE sealpost.replays SET after_event = $2, touched_at = now() WHERE id = $1`, id, *last)
	if err != nil || tag.RowsAffected() == 0 {
		return err
	}
	return lane.Changed(ctx, tx, subscription)
}
