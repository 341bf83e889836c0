package upkeep

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
)

// EraseEvents removes events with their deliveries and attempts. An attempt in flight finishes, and
// is not logged.
func (k *Keeper) EraseEvents(ctx context.Context, spaceID int64, events []ids.Long) error {
	erase := func(tx pgx.Tx) error {
		// The queue first, which waits for a result being logged; the next statement then sees it.
		var lanes []int64
		var first, last int64
		if err := tx.QueryRow(ctx, `
			WITH gone AS (DELETE FROM sealpost.queue WHERE space_id = $1 AND event_id = ANY ($2) RETURNING subscription_id, seq)
			SELECT array_agg(DISTINCT subscription_id), coalesce(min(seq), 0), coalesce(max(seq), 0) FROM gone`,
			spaceID, events).Scan(&lanes, &first, &last); err != nil {
			return err
		}
		for i := range events { // one by one, because any number of others may lie between them
			if err := removeEvents(ctx, tx, spaceID, events[i:i+1]); err != nil {
				return err
			}
		}
		return lane.ChangedBetween(ctx, tx, first, last, lanes...)
	}
	err := WithLogLock(ctx, k.db, spaceID, erase)
	for db.State(err) == db.Deadlock { // with the logging of their attempts
		err = WithLogLock(ctx, k.db, spaceID, erase)
	}
	return err
}

// ofEvents returns a condition for the rows of the events $4 in space $1, whose ids run from $2 through $3.
// Walking an index along them costs a third of looking each up. "IS TRUE" makes the list a hash table
// instead of a join.
func ofEvents(id string) string {
	return ` WHERE space_id = $1 AND ` + id + ` BETWEEN $2 AND $3 AND (` + id + ` IN (SELECT unnest($4::uuid[]))) IS TRUE`
}

var (
	removeDeliveries = db.IndexQuery{SQL: `DELETE FROM sealpost.deliveries` + ofEvents("event_id")}
	removeRest       = db.IndexQuery{SQL: `
		WITH attempts AS (DELETE FROM sealpost.attempts` + ofEvents("event_id") + `),
		events AS (DELETE FROM sealpost.events` + ofEvents("id") + ` RETURNING space_id, idempotency_key)
		DELETE FROM sealpost.idempotency_keys k USING events e
		WHERE e.idempotency_key IS NOT NULL AND k.space_id = ANY (ARRAY[e.space_id]) AND k.key = e.idempotency_key`}
)

// removeEvents removes events that have no pending delivery, and all that belongs to them. They must be
// in order, with few others between them. The deliveries go first, so that an attempt being added to one
// is seen by the second statement.
func removeEvents(ctx context.Context, tx pgx.Tx, spaceID int64, events []ids.Long) error {
	args := []any{spaceID, events[0], events[len(events)-1], events}
	return db.RunSteps(ctx, tx, removeDeliveries.Step(nil, args...), removeRest.Step(nil, args...))
}

// TenantErasing stops the tenant's lanes and queues the removal of its events and log. The
// caller deletes the tenant in the same transaction, which takes its subscriptions along.
func TenantErasing(ctx context.Context, tx pgx.Tx, tenantID string) error {
	if err := lane.TenantChanged(ctx, tx, tenantID); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `
		WITH added AS (INSERT INTO sealpost.erasures SELECT id FROM sealpost.spaces WHERE tenant_id = $1 RETURNING space_id)
		SELECT sealpost.enqueue('erasure', $2, space_id) FROM added`, tenantID, TaskQueue)
	return err
}

// A small tenant is gone by the time its erasure is answered; jobs finish a large one.
const eraseInRequest = 3 * time.Second

// FinishErasures works for a moment on the erasures that are under way.
func (k *Keeper) FinishErasures(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, eraseInRequest)
	defer cancel()
	rows, _ := k.db.Query(ctx, `SELECT space_id FROM sealpost.erasures ORDER BY space_id DESC`)
	spaces, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	for i := 0; err == nil && i < len(spaces); i++ {
		err = k.emptySpace(ctx, spaces[i])
	}
	if err == nil {
		err = k.replaceSamples(ctx)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

const eraseBatch = 5000

// EraseSpace removes all that remains of a space that no longer exists.
func (k *Keeper) EraseSpace(ctx context.Context, spaceID int64) error {
	if err := k.emptySpace(ctx, spaceID); err != nil {
		return err
	}
	return k.replaceSamples(ctx)
}

// emptySpace removes the space's rows, and the alerts about it. Each table is emptied before the
// ones that a result being logged would write to.
func (k *Keeper) emptySpace(ctx context.Context, spaceID int64) error {
	for _, table := range []string{"outbox", "queue", "deliveries", "attempts", "events", "idempotency_keys", "stat_changes", "stats"} {
		for removed := int64(1); removed > 0; {
			if err := WithLogLock(ctx, k.db, spaceID, func(tx pgx.Tx) error {
				tag, err := tx.Exec(ctx, `
					WITH touched AS (UPDATE sealpost.erasures SET touched_at = now() WHERE space_id = $1)
					DELETE FROM sealpost.`+table+` WHERE ctid = ANY (ARRAY(SELECT ctid FROM sealpost.`+table+` WHERE space_id = $1 LIMIT $2))`,
					pgx.QueryExecModeCacheDescribe, spaceID, eraseBatch)
				removed = tag.RowsAffected()
				return err
			}); err != nil {
				return err
			}
		}
	}
	if err := k.removeOrphanAlerts(ctx); err != nil {
		return err
	}
	_, err := k.db.Exec(ctx, `UPDATE sealpost.erasures SET emptied = true WHERE space_id = $1`, spaceID)
	return err
}
