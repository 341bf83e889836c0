package db

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
)

// IndexQuery is a statement on the delivery path. It is its own transaction and takes one round trip,
// so a node that freezes cannot hold its locks.
//
// The tables on that path swing between empty and millions of rows faster than their statistics
// follow, so its plan is pinned to index look-ups and made once. To join such a table to a list of
// keys, write its first key column as "t.a = ANY (ARRAY[k.a])": a plain "=" would let the planner
// walk the whole index, which looks free while the table is empty.
type IndexQuery struct {
	SQL string
	// LockTimeout is the longest wait for a lock; 0 means no limit.
	LockTimeout time.Duration
}

// Batcher is a pool, or a transaction, whose later statements are then pinned too.
type Batcher interface {
	SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults
}

const pinPlan = `SELECT set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
	set_config('enable_hashjoin', 'off', true), set_config('enable_mergejoin', 'off', true),
	set_config('jit', 'off', true), set_config('plan_cache_mode', 'force_generic_plan', true),
	set_config('lock_timeout', $1, true)`

// Run runs the statement and calls each, if it is not nil, for every row. The rows count only if
// Run returns nil, which it does after the commit.
func (q IndexQuery) Run(ctx context.Context, d Batcher, each func(pgx.Rows) error, args ...any) error {
	return RunSteps(ctx, d, q.Step(each, args...))
}

// IDs runs a statement whose rows are one number each, and returns those.
func (q IndexQuery) IDs(ctx context.Context, d Batcher, args ...any) (ids []int64, err error) {
	err = q.Run(ctx, d, func(rows pgx.Rows) error {
		ids = append(ids, 0)
		return rows.Scan(&ids[len(ids)-1])
	}, args...)
	return ids, err
}

// Step is an IndexQuery with its arguments, and with what to do for each row.
type Step struct {
	query IndexQuery
	each  func(pgx.Rows) error
	args  []any
}

// Step prepares a run of the statement; see Run.
func (q IndexQuery) Step(each func(pgx.Rows) error, args ...any) Step { return Step{q, each, args} }

// RunSteps runs statements as one transaction and in one round trip. Each sees what was committed
// before it began. The first one's LockTimeout holds for all.
func RunSteps(ctx context.Context, d Batcher, steps ...Step) error {
	var batch pgx.Batch
	batch.Queue(pinPlan, strconv.FormatInt(steps[0].query.LockTimeout.Milliseconds(), 10))
	for _, step := range steps {
		batch.Queue(step.query.SQL, step.args...).Query(func(rows pgx.Rows) error {
			for step.each != nil && rows.Next() {
				if err := step.each(rows); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return send(ctx, d, &batch)
}
