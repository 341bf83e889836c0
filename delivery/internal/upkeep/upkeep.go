// Package upkeep removes and tidies what the rest of delivery stores: events past their retention,
// erased events and tenants, dead rows in the busy tables, and the counts behind the statistics.
//
// Every worker runs every chore. None depends on a leader, because each is safe beside itself.
package upkeep

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
)

// TaskQueue is River's queue for replays and erasures.
const TaskQueue = "tasks"

// Config is what a Keeper needs. Every field is required.
type Config struct {
	DB     *db.DB
	Logger *slog.Logger
	// Retention is how long events and the log are kept.
	Retention time.Duration
	// CatchUp returns once the events that were published in SQL for that space are in the log.
	CatchUp func(ctx context.Context, spaceID int64) error
}

// Keeper does the chores and the erasures of one node.
type Keeper struct {
	cfg Config
	db  *db.DB
	// foldedAt belongs to the chore that adds up the statistics.
	foldedAt time.Time
}

// New returns a Keeper.
func New(cfg Config) *Keeper { return &Keeper{cfg: cfg, db: cfg.DB} }

// Run does the chores until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var chores sync.WaitGroup
	every := func(gap time.Duration, name string, chore func(context.Context) error) {
		chores.Go(func() { k.repeat(ctx, gap, name, chore) })
	}
	every(3*time.Second, "resume tasks", k.resumeTasks)
	every(5*time.Second, "add up statistics", k.addUpStats)
	every(5*time.Second, "vacuum", k.VacuumBusyTables)
	every(5*time.Second, "analyze", k.AnalyzeGrownTables)
	every(time.Minute, "sample the backlog", k.SampleBacklog)
	every(min(max(k.cfg.Retention/10, time.Second), time.Minute), "apply retention", k.ApplyRetention)
	every(min(max(k.cfg.Retention, time.Minute), time.Hour), "remove old statistics", k.RemoveOldStats)
	chores.Wait()
}

// repeat runs a chore until ctx ends, resting for gap in between.
func (k *Keeper) repeat(ctx context.Context, gap time.Duration, name string, chore func(context.Context) error) {
	for wait := min(gap, 5*time.Second); clock.Sleep(ctx, wait); wait = gap {
		err := contain.Run(k.cfg.Logger, "a chore", func() error { return chore(ctx) })
		switch {
		case err == nil || ctx.Err() != nil:
		case !db.Unavailable(err):
			k.cfg.Logger.Error("a chore failed", "chore", name, "error", err)
		// A database that is away is not reported here, because the lanes' sweep does that.
		case errors.Is(err, context.DeadlineExceeded) && k.db.Ping(ctx) == nil:
			k.cfg.Logger.Warn("a chore ran out of time, although the database answers", "chore", name, "error", err)
		}
	}
}

// resumeTasks queues a job for each task that has made no progress for a while: its node died, or
// its job failed.
func (k *Keeper) resumeTasks(ctx context.Context) error {
	_, err := k.db.Exec(ctx, `
		WITH
		replays AS (
			UPDATE sealpost.replays SET touched_at = now() WHERE id IN (
				SELECT id FROM sealpost.replays WHERE touched_at < now() - interval '10 seconds' FOR UPDATE SKIP LOCKED)
			RETURNING id),
		erasures AS (
			UPDATE sealpost.erasures SET touched_at = now() WHERE touched_at < now() - interval '10 seconds'
			RETURNING space_id)
		SELECT sealpost.enqueue('replay', $1, id) FROM replays
		UNION ALL SELECT sealpost.enqueue('erasure', $1, space_id) FROM erasures`, TaskQueue)
	return err
}

// WithLogLock runs fn in a transaction that holds the space's log lock. Whatever makes a finished
// delivery pending or removes an event takes it, so that no pending delivery loses its payload.
// Publishing and sending do not.
func WithLogLock(ctx context.Context, d *db.DB, spaceID int64, fn func(pgx.Tx) error) error {
	return d.Tx(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtextextended('sealpost.log', $1))`, spaceID); err != nil {
			return err
		}
		return fn(tx)
	})
}
