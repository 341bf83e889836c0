package lane

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
)

const (
	sweepEvery = time.Second
	// After a database outage the sweep waits this long, so that nodes of data format 1 can renew their
	// leases before it ends them.
	sweepGrace = 3 * time.Second
	sweepLimit = 1000
)

// sweepLanes gives an idle lane its job two seconds early, and the scheduler waits out the rest. A retry
// is therefore not late by the time between two sweeps. A job whose row is locked, as by a frozen node,
// counts as lost.
var sweepLanes = db.IndexQuery{SQL: `
	WITH due AS (
		SELECT subscription_id, job_id FROM sealpost.lanes
		WHERE wake_at <= now() + interval '2 seconds' AND (wake_at <= now() OR (lease IS NULL AND job_id IS NULL))
			AND (holder IS NULL OR (SELECT true FROM sealpost.nodes WHERE id = holder) IS NULL)
		ORDER BY wake_at LIMIT $1 FOR NO KEY UPDATE SKIP LOCKED),
	judged AS MATERIALIZED (
		SELECT subscription_id, coalesce((
			SELECT state = 'available' FROM sealpost.river_job WHERE id = job_id FOR UPDATE SKIP LOCKED), false) AS queued
		FROM due),
	waiting AS (
		UPDATE sealpost.lanes SET wake_at = now() + interval '3 seconds'
		WHERE subscription_id = ANY (ARRAY(SELECT subscription_id FROM judged WHERE queued)))
	SELECT count(*), sealpost.enqueue_lanes(array_agg(subscription_id) FILTER (WHERE NOT queued)),
		ARRAY(SELECT subscription_id FROM sealpost.lanes WHERE wake_at <= now() AND holder = $2 ORDER BY wake_at LIMIT $1)
	FROM judged`}

// sweep gives a job to each lane whose time has come, whose job was lost or whose lease ran out. It
// returns the lanes of that node whose renewal is overdue.
func sweep(ctx context.Context, d *db.DB, node int64) (overdue []int64, more bool, err error) {
	var count int
	err = sweepLanes.Run(ctx, d, func(rows pgx.Rows) error { return rows.Scan(&count, nil, &overdue) }, sweepLimit, node)
	return overdue, err == nil && count == sweepLimit, err
}

func (r *Runner) keepSweeping() {
	failing := false
	for wait := time.Duration(0); clock.Sleep(r.ctx, wait); {
		wait = sweepEvery
		if failing {
			if r.cfg.DB.Ping(r.ctx) == nil {
				r.cfg.Logger.Info("the database answers again")
				failing, wait = false, sweepGrace
			}
			continue
		}
		overdue, more, err := sweep(r.ctx, r.cfg.DB, r.node.Load())
		if err != nil && r.ctx.Err() == nil {
			r.cfg.Logger.Warn("cannot sweep lanes; deliveries wait until the database answers", "error", err)
			failing = true
		}
		r.tell(func(s *schedule.Scheduler, now time.Time) {
			for _, id := range overdue {
				s.Overdue(now, id)
			}
		})
		if more {
			wait = 0
		}
	}
}
