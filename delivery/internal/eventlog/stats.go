package eventlog

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

const (
	// FinePeriod is the length, in seconds, of the shortest periods in sealpost.stats.
	FinePeriod = 300

	defaultStatsSpan = 24 * time.Hour
	maxStatsSpan     = 366 * 24 * time.Hour
)

// Stats describes one subscription since a time, or over the last day if since is zero.
func (l *Log) Stats(ctx context.Context, space tenancy.Space, id string, since time.Time) (Stats, error) {
	if _, err := l.subs.Get(ctx, space, id); err != nil {
		return Stats{}, err
	}
	subscription, _ := ids.ParseSubscription(id)
	stats, _, err := l.readStats(ctx, space, subscription, since)
	return stats, err
}

// Overview is Stats over every subscription that the caller may see, and the totals of each by its id.
func (l *Log) Overview(ctx context.Context, space tenancy.Space, since time.Time) (Stats, map[string]Figures, error) {
	return l.readStats(ctx, space, 0, since)
}

// newStats lays out the buckets.
func newStats(since time.Time) (stats Stats, err error) {
	now := clock.Now().UTC()
	if since.IsZero() {
		since = now.Add(-defaultStatsSpan)
	}
	if since.After(now.Add(time.Minute)) {
		return stats, fault.Invalid("since", "is in the future")
	}
	span := min(max(now.Sub(since), 0), maxStatsSpan)
	step := 24 * time.Hour
	switch {
	case span <= 6*time.Hour+time.Minute:
		step = FinePeriod * time.Second
	case span <= 3*24*time.Hour:
		step = time.Hour
	case span <= 14*24*time.Hour:
		step = 6 * time.Hour
	}
	stats = Stats{Since: now.Add(-span).Truncate(step), BucketSeconds: int(step.Seconds())}
	for start := stats.Since; !start.After(now); start = start.Add(step) {
		stats.Buckets = append(stats.Buckets, Bucket{Start: start})
	}
	return stats, nil
}

// One statement, so that a delivery being finished is counted once. It gives rows by bucket, with
// subscription 0, rows by subscription, with no time, and each backlog with the time of its oldest.
//
// The stored counts are by subscription, not by account. Where they may include an account that the
// subscription has since lost, a key with accounts gets its own counted from the log instead. Events
// from well after the last such loss are all its own, so they are not looked up.
const statsSQL = `
	WITH visible AS (
		SELECT id, narrowed_at, health FROM sealpost.subscriptions
		WHERE space_id = $1 AND ($2::text[] IS NULL OR accounts <@ $2) AND $3::bigint IN (0, id)),
	chosen AS (
		SELECT ARRAY(SELECT id FROM visible) AS ids,
			ARRAY(SELECT id FROM visible WHERE $2 IS NOT NULL AND narrowed_at IS NOT NULL) AS narrowed,
			ARRAY(SELECT id FROM visible WHERE $2 IS NOT NULL AND narrowed_at > $4::timestamptz - interval '1 hour') AS recounted),
	waiting AS (
		SELECT subscription_id, date_bin($5::int * interval '1 second', created_at, 'epoch') AS period, count(*), min(created_at) AS oldest,
			count(*) FILTER (WHERE ` + failedBefore + `) AS failed
		FROM sealpost.queue d WHERE space_id = $1
			AND ($3 = 0 OR subscription_id = $3 AND (next_attempt_at IS NULL OR next_attempt_at IS NOT NULL)) -- each half has an index
			AND ($2 IS NULL OR subscription_id <> ALL ((SELECT narrowed FROM chosen)::bigint[])
				OR created_at > (SELECT max(narrowed_at) + interval '1 hour' FROM visible) OR ` + ownEvent + `)
		GROUP BY 1, 2),
	retrying AS (
		SELECT subscription_id, period, CASE WHEN health = 'failing' THEN count ELSE failed END AS count
		FROM waiting JOIN visible ON id = subscription_id),
	stored AS (
		SELECT subscription_id, period, metric, band, count, least_ms, most_ms FROM sealpost.stats
		WHERE space_id = $1 AND seconds = $5 AND period >= $4 AND ($3 = 0 OR subscription_id = $3)
		UNION ALL
		SELECT subscription_id, period, metric, band, count, least_ms, most_ms FROM sealpost.stat_changes
		WHERE space_id = $1 AND period >= $4 AND ($3 = 0 OR subscription_id = $3)),
	logged AS (
		SELECT subscription_id, event_id, created_at, status FROM sealpost.deliveries d
		WHERE $2 IS NOT NULL AND subscription_id = ANY ((SELECT recounted FROM chosen)::bigint[]) AND finished_at >= $4 AND ` + ownEvent + `
		UNION ALL
		SELECT subscription_id, event_id, created_at, NULL FROM sealpost.queue d
		WHERE $2 IS NOT NULL AND subscription_id = ANY ((SELECT recounted FROM chosen)::bigint[])
			AND next_attempt_at IS NOT NULL AND ` + ownEvent + `),
	counted AS (
		SELECT * FROM stored WHERE $2 IS NULL OR subscription_id <> ALL ((SELECT recounted FROM chosen)::bigint[])
		UNION ALL
		SELECT subscription_id, date_bin('5 minutes', created_at, 'epoch'), status, 0, 1, NULL, NULL FROM logged
		WHERE status IS NOT NULL AND created_at >= $4
		UNION ALL
		SELECT l.subscription_id, date_bin('5 minutes', started_at, 'epoch'),
			CASE WHEN error_code IS NULL THEN 'attempt_succeeded' ELSE 'attempt_failed' END, floor(3 * ln(1 + duration_ms::float8))::int,
			1, duration_ms, duration_ms
		FROM logged l JOIN sealpost.attempts a ON a.space_id = $1 AND a.event_id = l.event_id AND a.subscription_id = l.subscription_id
		WHERE started_at >= $4 AND ` + madeRequest + `
		UNION ALL
		SELECT subscription_id, period, 'pending', 0, count, NULL, NULL FROM waiting WHERE period >= $4
		UNION ALL
		SELECT subscription_id, period, 'retrying', 0, count, NULL, NULL FROM retrying WHERE period >= $4),
	summed AS (
		SELECT period, subscription_id, metric, band, sum(count) AS count, min(least_ms) AS least_ms, max(most_ms) AS most_ms FROM counted
		WHERE $2 IS NULL OR subscription_id = ANY ((SELECT ids FROM chosen)::bigint[])
		GROUP BY GROUPING SETS ((period, metric, band), (subscription_id, metric, band)))
	SELECT period, coalesce(subscription_id, 0), metric, band, count::bigint, least_ms, most_ms FROM summed
	WHERE period IS NOT NULL OR metric NOT IN ('backlog', 'retrying')
	UNION ALL
	SELECT NULL, subscription_id, 'retrying', 0, sum(count)::bigint, NULL, NULL FROM retrying GROUP BY 2
	UNION ALL
	SELECT min(oldest), subscription_id, 'backlog', 0, sum(count)::bigint, NULL, NULL FROM waiting
	WHERE subscription_id = ANY ((SELECT ids FROM chosen)::bigint[]) GROUP BY 2`

const ownEvent = `(SELECT is_test OR account = ANY ($2) FROM sealpost.events WHERE space_id = $1 AND id = d.event_id)`

func (l *Log) readStats(ctx context.Context, space tenancy.Space, subscription int64, since time.Time) (Stats, map[string]Figures, error) {
	stats, err := newStats(since)
	if err != nil {
		return stats, nil, err
	}
	each := map[string]Figures{}
	var at *time.Time
	var id int64
	var metric string
	var b band
	rows, _ := l.db.Query(ctx, statsSQL, pgx.QueryExecModeCacheDescribe,
		space.ID, space.Accounts, subscription, stats.Since, stats.BucketSeconds)
	_, err = pgx.ForEachRow(rows, []any{&at, &id, &metric, &b.number, &b.count, &b.least, &b.most}, func() error {
		if id == 0 {
			place := min(int(at.Sub(stats.Since).Seconds())/stats.BucketSeconds, len(stats.Buckets)-1)
			stats.Buckets[place].add(metric, b)
			return nil
		}
		figures := each[ids.Subscription(id)]
		figures.add(metric, b)
		each[ids.Subscription(id)] = figures
		if at == nil {
			stats.add(metric, b)
		} else { // the backlog now, and its oldest
			stats.Backlog += b.count
			stats.BacklogAgeSeconds = max(stats.BacklogAgeSeconds, clock.Now().Sub(*at).Round(time.Millisecond).Seconds())
		}
		return nil
	})
	stats.Buckets[len(stats.Buckets)-1].add("backlog", band{count: stats.Backlog})
	stats.estimateLatency()
	for i := range stats.Buckets {
		stats.Buckets[i].estimateLatency()
	}
	for id, figures := range each {
		figures.estimateLatency()
		each[id] = figures
	}
	return stats, each, err
}
