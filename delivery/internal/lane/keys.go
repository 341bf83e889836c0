package lane

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
)

// A lane that is ordered by key fetches through sealpost.first_of_keys, which the migration that adds
// sealpost.key_queue explains. This file removes what such a lane leaves behind.

const forgetLimit = 5000

var (
	unkeyedLanes = db.IndexQuery{SQL: `
		SELECT subscription_id FROM sealpost.key_cursors WHERE subscription_id > 0 AND (
			SELECT ordered_by_key AND status <> 'disabled' AND deleted_at IS NULL FROM sealpost.subscriptions WHERE id = subscription_id
		) IS NOT TRUE`}
	lockKeys = db.IndexQuery{SQL: `SELECT pg_advisory_xact_lock(hashtextextended('sealpost.keys', $1))`}
	// The lane may be ordered by key again at any moment. So its cursor goes back to the start, and each
	// key's first row, which has its turn, goes last.
	forgetKeys = db.IndexQuery{SQL: `
		WITH gone AS (
			DELETE FROM sealpost.key_queue WHERE ctid = ANY (ARRAY(
				SELECT ctid FROM sealpost.key_queue WHERE subscription_id = $1 ORDER BY key DESC, seq DESC LIMIT $2))
			RETURNING true),
		counted AS (SELECT count(*) = $2 AS more FROM gone),
		rewound AS (
			UPDATE sealpost.key_cursors SET new_through = 0, redo_to = 0, retries_through = NULL, turns_through = NULL
			WHERE subscription_id = $1 AND (TABLE counted)),
		removed AS (DELETE FROM sealpost.key_cursors WHERE subscription_id = $1 AND NOT (TABLE counted))
		TABLE counted`}
)

// ForgetKeys empties sealpost.key_queue of the subscriptions that no longer send by key.
func ForgetKeys(ctx context.Context, d *db.DB) error {
	lanes, err := unkeyedLanes.IDs(ctx, d)
	for ; err == nil && len(lanes) > 0; lanes = lanes[1:] {
		for more := true; err == nil && more; {
			err = db.RunSteps(ctx, d, lockKeys.Step(nil, lanes[0]),
				forgetKeys.Step(func(rows pgx.Rows) error { return rows.Scan(&more) }, lanes[0], forgetLimit))
		}
	}
	return err
}
