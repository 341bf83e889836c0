package eventlog

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sealpost/sealpost/internal/db"
)

// Backlog returns the metrics of what waits to be sent.
func (l *Log) Backlog() prometheus.Collector { return backlogCollector{l.db} }

// backlogCollector reads the database at each scrape, so that any node tells when no worker runs.
type backlogCollector struct{ db *db.DB }

var (
	oldestDue = prometheus.NewDesc("sealpost_oldest_due_delivery_age_seconds",
		"How long the delivery that has been due longest has waited, across all nodes, by its subscription's health. "+
			"Paused subscriptions and suspended tenants are left out.", []string{"health"}, nil)
	pendingCount = prometheus.NewDesc("sealpost_deliveries_pending", "Pending deliveries, across all nodes.", nil, nil)
	outboxAge    = prometheus.NewDesc("sealpost_outbox_age_seconds",
		"The age of the oldest event published in SQL and not yet fanned out.", nil, nil)
	databaseUp = prometheus.NewDesc("sealpost_database_up", "1 if the database answered this scrape.", nil, nil)
)

// An ordered lane whose head waits for its retry has nothing due, and neither has such a key. A lane that
// is ordered by key counts the delivery whose turn is next, or else the first that it has yet to sort.
var readOldestDue = db.IndexQuery{SQL: `
	SELECT coalesce(extract(epoch FROM now() - min(due) FILTER (WHERE health = 'healthy')), 0)::float8,
		coalesce(extract(epoch FROM now() - min(due) FILTER (WHERE health = 'failing')), 0)::float8
	FROM sealpost.lanes l,
	LATERAL (
		SELECT health, ordered, ordered_by_key AND NOT ordered AS keyed, space_id FROM sealpost.subscriptions s
		WHERE id = l.subscription_id AND status = 'active' AND (
			SELECT (SELECT status FROM sealpost.tenants WHERE id = tenant_id) FROM sealpost.spaces WHERE id = s.space_id) = 'active'
		OFFSET 0) s,
	LATERAL (SELECT
		(SELECT created_at FROM sealpost.queue WHERE subscription_id = l.subscription_id AND next_attempt_at IS NULL
			AND seq > coalesce((SELECT new_through FROM sealpost.key_cursors WHERE subscription_id = l.subscription_id AND keyed), 0)
			ORDER BY seq LIMIT 1) AS published,
		(SELECT next_attempt_at FROM sealpost.queue WHERE subscription_id = l.subscription_id AND next_attempt_at IS NOT NULL
			ORDER BY next_attempt_at LIMIT 1) AS retry OFFSET 0) first,
	LATERAL (SELECT CASE WHEN ordered THEN coalesce(retry, published) WHEN NOT keyed THEN least(retry, published) ELSE least(published, (
		SELECT (
			SELECT coalesce(next_attempt_at, created_at) FROM sealpost.queue q
			WHERE q.space_id = s.space_id AND q.event_id = k.event_id AND q.subscription_id = k.subscription_id)
		FROM sealpost.key_queue k WHERE k.subscription_id = l.subscription_id AND turn_at IS NOT NULL ORDER BY turn_at, seq LIMIT 1))
		END AS due) oldest
	WHERE l.wake_at IS NOT NULL AND due <= now()`}

func (backlogCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{oldestDue, pendingCount, outboxAge, databaseUp} {
		out <- desc
	}
}

func (c backlogCollector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	var healthy, failing, pending, outbox float64
	err := readOldestDue.Run(ctx, c.db, func(rows pgx.Rows) error { return rows.Scan(&healthy, &failing) })
	if err == nil {
		err = c.db.QueryRow(ctx, `SELECT (SELECT count(*) FROM sealpost.queue)::float8,
			(SELECT coalesce(extract(epoch FROM now() - min(created_at)), 0) FROM sealpost.outbox)::float8`).Scan(&pending, &outbox)
	}
	if err != nil {
		gauge(databaseUp, 0)
		return
	}
	gauge(databaseUp, 1)
	gauge(oldestDue, healthy, "healthy")
	gauge(oldestDue, failing, "failing")
	gauge(pendingCount, pending)
	gauge(outboxAge, outbox)
}
