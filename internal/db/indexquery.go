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
	var batch pgx.Batch
	batch.Queue(pinPlan, strconv.FormatInt(q.LockTimeout.Milliseconds(), 10))
	batch.Queue(q.SQL, args...).Query(func(rows pgx.Rows) error {
		for each != nil && rows.Next() {
			if err := each(rows); err != nil {
				return err
			}
		}
		return nil
	})
	return send(ctx, d, &batch)
}
