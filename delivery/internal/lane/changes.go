package lane

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
)

// Changed makes the lanes' holders read their subscriptions and queues again, and gives idle lanes a
// job. It takes effect when the transaction of q commits.
func Changed(ctx context.Context, q db.Querier, ids ...int64) error {
	_, err := q.Exec(ctx, `SELECT sealpost.wake_lanes($1, true, 0)`, ids)
	return err
}

// ChangedBetween is Changed for a change to nothing but the deliveries of the events with these numbers.
// It spares a lane that is ordered by key from going through all its retries.
func ChangedBetween(ctx context.Context, tx pgx.Tx, firstSeq, lastSeq int64, ids ...int64) error {
	if err := Changed(ctx, tx, ids...); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `
		INSERT INTO sealpost.key_changes (subscription_id, version, from_seq, to_seq)
		SELECT subscription_id, l.version, $2, $3 FROM sealpost.lanes l JOIN sealpost.key_cursors c USING (subscription_id)
		WHERE subscription_id = ANY ($1) FOR KEY SHARE OF c SKIP LOCKED`, ids, firstSeq, lastSeq)
	return err
}

// SubscriptionChanged gives a new subscription its lane, and makes a lane see a change.
func SubscriptionChanged(ctx context.Context, tx pgx.Tx, id int64, stopped bool) error {
	var version int64
	var narrowed bool
	if err := tx.QueryRow(ctx, `
		WITH created AS (INSERT INTO sealpost.lanes (subscription_id, empty_at) VALUES ($1, 0) ON CONFLICT DO NOTHING)
		SELECT coalesce((SELECT version FROM sealpost.lanes WHERE subscription_id = $1), -1), (narrowed_at = now()) IS TRUE
		FROM sealpost.subscriptions WHERE id = $1`, id).Scan(&version, &narrowed); err != nil {
		return err
	}
	// Only one batch of deliveries is skipped here, because publishes wait for this transaction. The
	// lane's holder skips the rest.
	var err error
	switch {
	case version < 0: // it is new, so it has nothing to send
		return nil
	case stopped:
		_, err = Skip(ctx, tx, id, version)
	case narrowed:
		err = SkipOutside(ctx, tx, id, version, nil)
	}
	if err != nil {
		return err
	}
	return Changed(ctx, tx, id)
}

// TenantChanged makes the tenant's lanes see that it was suspended or is active again.
func TenantChanged(ctx context.Context, tx pgx.Tx, tenantID string) error {
	if err := lockSpaces(ctx, tx, tenantID); err != nil {
		return err
	}
	rows, _ := tx.Query(ctx, `SELECT s.id FROM sealpost.subscriptions s JOIN sealpost.spaces p ON p.id = s.space_id
		WHERE p.tenant_id = $1 AND s.deleted_at IS NULL`, tenantID)
	lanes, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil {
		return err
	}
	return Changed(ctx, tx, lanes...)
}

// lockSpaces locks a tenant's spaces. Call it before locking any of the tenant's lanes: a publish takes
// its locks in that order, and the reverse could deadlock.
func lockSpaces(ctx context.Context, tx pgx.Tx, tenantID string) error {
	_, err := tx.Exec(ctx, `SELECT FROM sealpost.spaces WHERE tenant_id = $1 ORDER BY id FOR NO KEY UPDATE`, tenantID)
	return err
}
