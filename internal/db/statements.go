package db

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/clock"
)

// run is how every statement and transaction of a DB runs. It adds two rules to the pool's.
//
// If the server allows no more connections, fn waits for one of those that the pool has.
//
// If someone cancels a commit's wait for the synchronous standby, PostgreSQL reports success with
// only a warning. That becomes an error here. The warning does not say whose commit it was, so the
// statements that ran beside it fail too, which costs little while the standby holds them all up.
func (d *DB) run(ctx context.Context, fn func() error) error {
	start := time.Now()
	for pause := time.Millisecond; ; pause = min(2*pause, 20*time.Millisecond) {
		before := d.unconfirmed.Load()
		err := fn()
		if err == nil {
			return d.confirmedSince(before)
		}
		if State(err) != TooManyConnections || time.Since(start) > d.deadline {
			return err
		}
		if !clock.Sleep(ctx, pause) {
			return err
		}
	}
}

func (d *DB) confirmedSince(before int64) error {
	if d.unconfirmed.Load() != before {
		return errUnconfirmed
	}
	return nil
}

// noteNotice goes by the name of the server's function, because the message may be translated.
func (d *DB) noteNotice(_ *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		d.unconfirmed.Add(1)
	}
}

// confirmSQL is a write that stores nothing and waits for no lock. Once its transaction has
// committed, so has everything that could be read before it, as durably as the server is set up for.
const confirmSQL = `SELECT setval('sealpost.write_probe', 1)`

// Confirm must come before a reply says "stored" of something that was only read. A commit whose
// wait for the standby was cut short can be read, although a failover would lose it.
func (d *DB) Confirm(ctx context.Context) error {
	_, err := d.Exec(ctx, confirmSQL)
	return err
}

// Exec runs a statement that commits by itself.
func (d *DB) Exec(ctx context.Context, sql string, args ...any) (tag pgconn.CommandTag, err error) {
	err = d.run(ctx, func() (err error) {
		tag, err = d.Pool.Exec(ctx, sql, args...)
		return err
	})
	return tag, err
}

// Query starts a statement that commits by itself. As in pgx, the rows also report its error.
func (d *DB) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	r := &rows{db: d, before: d.unconfirmed.Load()}
	err := d.run(ctx, func() (err error) {
		r.Rows, err = d.Pool.Query(ctx, sql, args...)
		return err
	})
	if err != nil {
		r.Close()
	}
	return r, err
}

type rows struct {
	pgx.Rows
	db     *DB
	before int64
}

func (r *rows) Err() error {
	if err := r.Rows.Err(); err != nil {
		return err
	}
	return r.db.confirmedSince(r.before)
}

// QueryRow returns a row whose Scan runs the statement.
func (d *DB) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return row(func(dest ...any) error {
		return d.run(ctx, func() error { return d.Pool.QueryRow(ctx, sql, args...).Scan(dest...) })
	})
}

type row func(dest ...any) error

func (r row) Scan(dest ...any) error { return r(dest...) }

// send runs a batch whose statements have callbacks for their results.
func send(ctx context.Context, to Batcher, batch *pgx.Batch) error {
	fn := func() error { return to.SendBatch(ctx, batch).Close() }
	if d, ok := to.(*DB); ok {
		return d.run(ctx, fn)
	}
	return fn()
}

// Tx runs fn in a transaction, and commits unless fn fails.
func (d *DB) Tx(ctx context.Context, fn func(pgx.Tx) error) error {
	return d.tx(ctx, `READ COMMITTED`, fn)
}

// Snapshot runs fn in a transaction that only reads, and sees the database as it was at one moment.
func (d *DB) Snapshot(ctx context.Context, fn func(pgx.Tx) error) error {
	return d.tx(ctx, `REPEATABLE READ READ ONLY`, fn)
}

func (d *DB) tx(ctx context.Context, mode string, fn func(pgx.Tx) error) error {
	begin := `BEGIN ISOLATION LEVEL ` + mode + `; SET LOCAL idle_in_transaction_session_timeout = '` + idleTransactionTimeout + `'`
	return d.run(ctx, func() error { return pgx.BeginTxFunc(ctx, d.Pool, pgx.TxOptions{BeginQuery: begin}, fn) })
}
