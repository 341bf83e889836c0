package upkeep

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
)

const retentionBatch = 1000

var spacesWithOldEvents = db.IndexQuery{SQL: `
	SELECT p.id FROM sealpost.spaces p
	WHERE (SELECT id FROM sealpost.events WHERE space_id = p.id ORDER BY id LIMIT 1) < $1`}

// ApplyRetention removes what has been finished for longer than the retention, in small batches.
// Spaces take turns, so that a large one does not hold the others up.
func (k *Keeper) ApplyRetention(ctx context.Context) error {
	cutoff := clock.Now().Add(-k.cfg.Retention)
	if err := k.skipExpired(ctx, cutoff); err != nil {
		return err
	}
	reached := map[int64]ids.Long{}
	if err := spacesWithOldEvents.Run(ctx, k.db, func(rows pgx.Rows) error {
		var id int64
		err := rows.Scan(&id)
		reached[id] = ids.Long{}
		return err
	}, ids.Floor(cutoff)); err != nil {
		return err
	}
	for len(reached) > 0 {
		for spaceID, after := range reached {
			last, more, err := k.removeOldEvents(ctx, spaceID, after, cutoff)
			if err != nil {
				return err
			}
			if reached[spaceID] = last; !more {
				delete(reached, spaceID)
			}
		}
	}
	if err := lane.ForgetKeys(ctx, k.db); err != nil {
		return err
	}
	return k.removeLeftovers(ctx, cutoff)
}

// oldEvents returns a batch of a space's old events, each with whether it must be kept. One snapshot sees
// each delivery in the queue or in the log, never in neither.
var oldEvents = db.IndexQuery{SQL: `
	WITH old AS MATERIALIZED (SELECT id FROM sealpost.events WHERE space_id = $1 AND id > $2 AND id < $3 ORDER BY id LIMIT $5),
	last AS MATERIALIZED (SELECT id FROM old ORDER BY id DESC LIMIT 1)
	SELECT id, id IN (
		SELECT event_id FROM sealpost.queue WHERE space_id = $1 AND event_id > $2 AND event_id <= (TABLE last)
		UNION ALL
		SELECT event_id FROM sealpost.deliveries WHERE space_id = $1 AND event_id > $2 AND event_id <= (TABLE last) AND finished_at >= $4)
	FROM old ORDER BY id`}

// removeOldEvents goes through one batch of a space's old events, and returns the last it saw.
// It keeps those with a delivery that is pending or finished since the cutoff.
func (k *Keeper) removeOldEvents(ctx context.Context, spaceID int64, after ids.Long, cutoff time.Time) (last ids.Long, more bool, err error) {
	err = WithLogLock(ctx, k.db, spaceID, func(tx pgx.Tx) error {
		var expired []ids.Long
		seen := 0
		if err := oldEvents.Run(ctx, tx, func(rows pgx.Rows) error {
			var keep bool
			err := rows.Scan(&last, &keep)
			if seen++; !keep {
				expired = append(expired, last)
			}
			return err
		}, spaceID, after, ids.Floor(cutoff), cutoff, retentionBatch); err != nil {
			return err
		}
		if more = seen == retentionBatch; expired == nil {
			return nil
		}
		return removeEvents(ctx, tx, spaceID, expired)
	})
	return last, more, err
}

var skipOverdue = db.IndexQuery{SQL: lane.SkipSQL(`
	SELECT overdue.ctid
	FROM (
		SELECT s.id, s.updated_at AS since FROM sealpost.subscriptions s WHERE s.status = 'paused'
		UNION
		SELECT unnest(ARRAY(
			SELECT s.id FROM sealpost.spaces p JOIN sealpost.subscriptions s ON s.space_id = p.id WHERE p.tenant_id = t.id)), t.updated_at
		FROM sealpost.tenants t WHERE t.status = 'suspended') waiting,
	LATERAL (
		SELECT ctid FROM (
			SELECT ctid, created_at FROM sealpost.queue WHERE subscription_id = waiting.id AND next_attempt_at IS NULL
			ORDER BY seq LIMIT $2) oldest WHERE created_at < $1
		UNION ALL (
			SELECT ctid FROM sealpost.queue WHERE subscription_id = waiting.id
				AND next_attempt_at < CASE WHEN waiting.since < $1 THEN 'infinity' ELSE $1 END AND (next_attempt_at < $1 OR tries > 0)
			ORDER BY next_attempt_at LIMIT $2)) overdue
	LIMIT $2`)}

// skipExpired gives up on the deliveries of paused subscriptions and suspended tenants that have been
// due since before the cutoff, or whose retry has been held up since then.
func (k *Keeper) skipExpired(ctx context.Context, cutoff time.Time) error {
	for count := retentionBatch; count == retentionBatch; {
		if err := skipOverdue.Run(ctx, k.db, func(rows pgx.Rows) error { return rows.Scan(&count) }, cutoff, retentionBatch); err != nil {
			return err
		}
	}
	return nil
}

// removeLeftovers removes the deleted subscriptions that the log no longer names, the counts of old
// replays, and the jobs for the outbox that nodes of data format 1 queue and no later node takes.
func (k *Keeper) removeLeftovers(ctx context.Context, cutoff time.Time) error {
	_, err := k.db.Exec(ctx, `
		WITH jobs AS (
			DELETE FROM sealpost.river_job WHERE state = 'available' AND queue = 'outbox' AND scheduled_at < now() - interval '1 minute'),
		counts AS (
			DELETE FROM sealpost.replay_progress WHERE id < $3 AND NOT EXISTS (SELECT FROM sealpost.replays WHERE id = replay_id))
		DELETE FROM sealpost.subscriptions WHERE id IN (
			SELECT id FROM sealpost.subscriptions s WHERE deleted_at < $1
				AND NOT EXISTS (SELECT FROM sealpost.deliveries WHERE subscription_id = s.id)
				AND NOT EXISTS (SELECT FROM sealpost.queue WHERE space_id = s.space_id AND subscription_id = s.id)
			LIMIT $2 FOR UPDATE SKIP LOCKED)`, pgx.QueryExecModeCacheDescribe, cutoff, retentionBatch, ids.Floor(cutoff))
	return err
}
