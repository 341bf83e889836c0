package eventlog

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
)

// Retrying is a status that only a filter has: pending, after a failure or behind a failing subscription.
const Retrying = "retrying"

// failedBefore is true of a row of the queue whose last attempt failed.
const failedBefore = `(attempt_count > 0 AND (last_response_status BETWEEN 200 AND 299) IS NOT TRUE)`

// Up to this many retries are sorted for a page. More are likely to be found soon among the newest rows.
const fewRetries = 5000

var readTrouble = db.IndexQuery{SQL: `
	WITH own AS (SELECT id, health FROM sealpost.subscriptions WHERE space_id = $1)
	SELECT ARRAY(SELECT id FROM own), ARRAY(SELECT id FROM own WHERE health = 'failing' AND (
			SELECT true FROM sealpost.queue WHERE subscription_id = own.id AND next_attempt_at IS NULL ORDER BY seq LIMIT 1)),
		(SELECT count(*) FROM (
			SELECT FROM own, LATERAL (
				SELECT FROM sealpost.queue WHERE subscription_id = own.id AND next_attempt_at IS NOT NULL ORDER BY seq LIMIT $2) q
			LIMIT $2) retries)`}

// retryingRows returns a query like pendingRows for the space's deliveries that are retrying. A backlog
// of which few or none are is not read through.
func (l *Log) retryingRows(ctx context.Context, q *Query, spaceID int64) (sql string, err error) {
	var all, failingWithNew []int64
	var retries int
	if err := readTrouble.Run(ctx, l.db, func(rows pgx.Rows) error { return rows.Scan(&all, &failingWithNew, &retries) }, spaceID, fewRetries); err != nil {
		return "", err
	}
	q.And(`(` + failedBefore + ` OR subscription_id = ANY (ARRAY(SELECT id FROM sealpost.subscriptions WHERE space_id = $1 AND health = 'failing')))`)
	if len(failingWithNew) > 0 || retries == fewRetries {
		return pendingRows, nil
	}
	q.spans = true
	return pendingColumns + ` FROM (
		SELECT * FROM sealpost.queue WHERE subscription_id = ANY (` + q.Args.Add(all) + `) AND next_attempt_at IS NOT NULL OFFSET 0) d`, nil
}
