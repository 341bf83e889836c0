package upkeep

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/eventlog"
)

// The shortest periods in sealpost.stats are kept for a day.
const fineKept = 24 * time.Hour

// Counts are stored for each length that a bucket of Stats can have, so that a month costs no more
// to read than a day.
const allPeriods = `(VALUES (300), (3600), (21600), (86400)) lengths (seconds)`

// withStats runs a statement that writes to sealpost.stats, unless another node is doing so.
func (k *Keeper) withStats(ctx context.Context, sql string, args ...any) (rows int64, err error) {
	err = k.db.Tx(ctx, func(tx pgx.Tx) error {
		var locked bool
		err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock(hashtextextended('sealpost.stats', 0))`).Scan(&locked)
		if err != nil || !locked {
			return err
		}
		tag, err := tx.Exec(ctx, sql, args...)
		rows = tag.RowsAffected()
		return err
	})
	return rows, err
}

const (
	// Between these numbers of sums, the changes stay where they are for up to foldEvery. Fewer cost
	// little to fold, and more would slow the charts down, which read them all.
	fewSums, manySums = 1000, 20_000
	foldEvery         = time.Minute
)

// addUpStats sums the changes that triggers have appended, and folds them into the counts when that is
// due. Folding a sum costs four updates, and so about thirty times as much as summing it again.
func (k *Keeper) addUpStats(ctx context.Context) error {
	sums, err := k.withStats(ctx, takeChanges+`
		INSERT INTO sealpost.stat_changes (space_id, period, subscription_id, metric, band, count, least_ms, most_ms) TABLE summed`)
	if err != nil || sums == 0 || sums > fewSums && sums < manySums && time.Since(k.foldedAt) < foldEvery {
		return err
	}
	k.foldedAt = time.Now()
	return k.FoldStats(ctx)
}

const takeChanges = `
	WITH taken AS (
		DELETE FROM sealpost.stat_changes WHERE ctid = ANY (ARRAY(SELECT ctid FROM sealpost.stat_changes LIMIT 100000)) RETURNING *),
	summed AS (
		SELECT space_id, period, subscription_id, metric, band, sum(count) AS count, min(least_ms) AS least_ms, max(most_ms) AS most_ms
		FROM taken GROUP BY 1, 2, 3, 4, 5)`

// FoldStats adds the changes that triggers have appended to the counts. It takes only as many as
// fit well within a statement's deadline, and leaves the rest to its next turn.
func (k *Keeper) FoldStats(ctx context.Context) error {
	_, err := k.withStats(ctx, takeChanges+`
		INSERT INTO sealpost.stats AS s (space_id, seconds, period, subscription_id, metric, band, count, least_ms, most_ms)
		SELECT space_id, seconds, date_bin(seconds * interval '1 second', period, 'epoch'), subscription_id, metric, band,
			sum(count), min(least_ms), max(most_ms)
		FROM summed, `+allPeriods+`
		WHERE (seconds > $1 OR period > now() - $2::interval) AND (SELECT true FROM sealpost.spaces WHERE id = space_id)
		GROUP BY 1, 2, 3, 4, 5, 6
		ON CONFLICT (space_id, seconds, period, subscription_id, metric, band) DO UPDATE
		SET count = s.count + excluded.count, least_ms = least(s.least_ms, excluded.least_ms), most_ms = greatest(s.most_ms, excluded.most_ms)`,
		eventlog.FinePeriod, fineKept)
	return err
}

// SampleBacklog keeps each subscription's highest number of pending deliveries in each period.
//
// It leaves out those of an account that the subscription has lost, by the rule of outside_accounts,
// which is too slow to call for every row. Only an event from before the loss can be of such an
// account; the hour allows for publishes that ran beside the change.
func (k *Keeper) SampleBacklog(ctx context.Context) error {
	_, err := k.db.Exec(ctx, `
		INSERT INTO sealpost.stats AS s (space_id, seconds, period, subscription_id, metric, band, count)
		SELECT space_id, seconds, date_bin(seconds * interval '1 second', now(), 'epoch'), subscription_id, 'backlog', 0, count
		FROM (
			SELECT q.space_id, q.subscription_id, count(*) FROM sealpost.queue q
			LEFT JOIN sealpost.subscriptions n ON n.id = q.subscription_id AND n.narrowed_at IS NOT NULL AND n.accounts IS NOT NULL
			WHERE n.id IS NULL OR q.created_at > n.narrowed_at + interval '1 hour'
				OR (SELECT is_test OR account = ANY (n.accounts) FROM sealpost.events WHERE space_id = q.space_id AND id = q.event_id)
			GROUP BY 1, 2) waiting, `+allPeriods+`
		WHERE (SELECT true FROM sealpost.spaces WHERE id = space_id) ORDER BY 1, 2, 4
		ON CONFLICT (space_id, seconds, period, subscription_id, metric, band) DO UPDATE SET count = greatest(s.count, excluded.count)`,
		pgx.QueryExecModeCacheDescribe) // planned each time, for the tables as large as they are now
	return err
}

// RemoveOldStats removes the counts of periods that are past the retention.
func (k *Keeper) RemoveOldStats(ctx context.Context) error {
	for {
		removed, err := k.withStats(ctx, `
			DELETE FROM sealpost.stats WHERE ctid = ANY (ARRAY(
				SELECT old.ctid FROM sealpost.spaces p, `+allPeriods+`, LATERAL (
					SELECT ctid FROM sealpost.stats
					WHERE space_id = p.id AND seconds = lengths.seconds AND period < now() - lengths.seconds * interval '1 second'
						- CASE WHEN lengths.seconds = $1 THEN least($2::interval, $3::interval) ELSE $3 END
					LIMIT $4) old
				LIMIT $4))`, pgx.QueryExecModeCacheDescribe, eventlog.FinePeriod, fineKept, k.cfg.Retention, eraseBatch)
		if err != nil || removed < eraseBatch {
			return err
		}
	}
}
