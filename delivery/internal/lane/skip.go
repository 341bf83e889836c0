package lane

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
)

const skipLimit = 2000

// SkipSQL returns a statement that moves the queue rows that picked selects, by ctid, to the log
// as skipped, and selects their number.
func SkipSQL(picked string) string {
	return `
	WITH taken AS (DELETE FROM sealpost.queue WHERE ctid = ANY (ARRAY(` + picked + `)) RETURNING *),
	moved AS (
		INSERT INTO sealpost.deliveries (space_id, event_id, subscription_id, seq, created_at, event,
			status, attempt_count, last_response_status)
		SELECT space_id, event_id, subscription_id, seq, created_at, event, 'skipped', attempt_count, last_response_status
		FROM taken)
	SELECT count(*) FROM taken`
}

// It passes over rows being logged, and so never waits; the holder looks again after those.
var skipPending = db.Hot{SQL: SkipSQL(`
	WITH current AS (SELECT FROM sealpost.lanes WHERE subscription_id = $1 AND version = $2),
	new AS (
		SELECT ctid FROM sealpost.queue WHERE subscription_id = $1 AND next_attempt_at IS NULL
		ORDER BY seq LIMIT $3 FOR UPDATE SKIP LOCKED),
	tried AS (
		SELECT ctid FROM sealpost.queue WHERE subscription_id = $1 AND next_attempt_at IS NOT NULL
		ORDER BY seq LIMIT $3 FOR UPDATE SKIP LOCKED)
	SELECT * FROM (TABLE new UNION ALL TABLE tried) picked WHERE EXISTS (TABLE current) LIMIT $3`)}

// Skip marks a batch of a stopped subscription's pending deliveries as skipped, unless its lane
// has left that version, and reports whether more may remain.
func Skip(ctx context.Context, q db.Batcher, id, version int64) (more bool, err error) {
	var count int
	err = skipPending.Run(ctx, q, func(rows pgx.Rows) error { return rows.Scan(&count) }, id, version, skipLimit)
	return count == skipLimit, err
}
