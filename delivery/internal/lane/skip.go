package lane

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
)

const skipLimit = 2000

// SkipSQL returns a statement that moves deliveries from the queue to the log as skipped, and selects
// how many it moved. Picked is a query for the ctids of their rows.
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

// oldestPending is the start of a query about lane $1. It names the lane's first $3 new deliveries
// (new) and its first $3 retries (tried); current has a row only if the lane is at version $2. The
// query never waits: it passes over rows that are locked because their attempts are being logged. The
// holder reads the queue again once those are logged.
const oldestPending = `
	WITH current AS (SELECT FROM sealpost.lanes WHERE subscription_id = $1 AND version = $2),
	new AS (
		SELECT ctid, event_id FROM sealpost.queue WHERE subscription_id = $1 AND next_attempt_at IS NULL
		ORDER BY seq LIMIT $3 FOR UPDATE SKIP LOCKED),
	tried AS (
		SELECT ctid, event_id FROM sealpost.queue WHERE subscription_id = $1 AND next_attempt_at IS NOT NULL
		ORDER BY seq LIMIT $3 FOR UPDATE SKIP LOCKED)`

var skipPending = db.IndexQuery{SQL: SkipSQL(oldestPending + `
	SELECT ctid FROM (TABLE new UNION ALL TABLE tried) picked WHERE EXISTS (TABLE current) LIMIT $3`)}

// Skip marks a batch of a deleted or disabled subscription's pending deliveries as skipped, and reports
// whether more may remain. It does nothing if the lane is no longer at that version.
func Skip(ctx context.Context, q db.Batcher, id, version int64) (more bool, err error) {
	var count int
	err = skipPending.Run(ctx, q, func(rows pgx.Rows) error { return rows.Scan(&count) }, id, version, skipLimit)
	return count == skipLimit, err
}

var skipOutside = db.IndexQuery{SQL: SkipSQL(oldestPending + `,
	named AS (
		SELECT ctid, event_id FROM sealpost.queue
		WHERE space_id = (SELECT space_id FROM sealpost.subscriptions WHERE id = $1)
			AND event_id = ANY ($4::uuid[]) AND subscription_id + 0 = $1 FOR UPDATE SKIP LOCKED)
	SELECT ctid FROM (TABLE new UNION ALL TABLE tried UNION ALL TABLE named) picked
	WHERE EXISTS (TABLE current) AND sealpost.outside_accounts($1, event_id)`)}

// SkipOutside is Skip for the deliveries of events whose account the subscription no longer has. It
// checks the lane's oldest deliveries, and also the deliveries of the named events.
func SkipOutside(ctx context.Context, q db.Batcher, id, version int64, events []ids.Long) error {
	return skipOutside.Run(ctx, q, nil, id, version, skipLimit, events)
}
