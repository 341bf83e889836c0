// Package db connects to PostgreSQL and holds the habits that every package's SQL shares.
//
// A DB uses only a server that can be written to (connect.go), gives every statement a deadline
// (deadline.go), reports no commit that a synchronous standby has not confirmed (statements.go),
// and leaves connections that have gone silent (watch.go, stuck.go).
package db

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/singleflight"
)

// Schema holds every table, River's too. SQL names it in full and never relies on search_path.
const Schema = "sealpost"

const defaultMaxConns = 16

// Options tune a pool. The zero value is the default.
type Options struct {
	// MaxConns is the pool's size. 0 means the URL's pool_max_conns, or else 16, or fewer where the
	// server allows few.
	MaxConns int
	// Pooled forces the mode for a transaction pooler that Open does not recognise.
	Pooled bool
	// Wait is how long Open keeps trying a database that is starting, away or read-only.
	Wait time.Duration
	// Deadline lengthens the 10 s that a statement may take.
	Deadline time.Duration
	// LockTimeout is the longest wait for a lock, unless a pooler is in the way; 0 means no limit.
	LockTimeout time.Duration
	// Logger hears of the wait, and of what was wrong in the URL or the role. Nil means nobody.
	Logger *slog.Logger
}

// DB is a pool of connections.
type DB struct {
	*pgxpool.Pool
	// Pooled is true behind a pooler such as PgBouncer, where LISTEN and named prepared
	// statements cannot be used.
	Pooled bool
	// Listeners is how many connections a worker opens beside its pool: River's and that of Listen.
	// Where connections are few it does without the second, and behind a pooler without both.
	Listeners int
	// Server is what the first connection found.
	Server Server

	log      *slog.Logger
	deadline time.Duration
	// generation holds the sockets that are trusted now.
	generation atomic.Pointer[generation]
	// unconfirmed counts the commits whose wait for a synchronous standby was cancelled.
	unconfirmed atomic.Int64
	// refusal is the server's last refusal of one more connection.
	refusal    atomic.Pointer[refusal]
	diskFullAt atomic.Pointer[time.Time]
	readiness  singleflight.Group
}

// Querier is a pool or a transaction.
type Querier interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Open connects to the database at url. Its errors never hold the password.
func Open(ctx context.Context, url string, opts Options) (*DB, error) {
	d := &DB{log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), deadline: max(opts.Deadline, statementDeadline)}
	d.generation.Store(newGeneration())
	address, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	cfg := address.config
	if d.Server, err = d.awaitServer(ctx, address, opts.Wait); err != nil {
		return nil, fmt.Errorf("connect to the database: %w", err)
	}
	d.Pooled = d.Server.Pooled || address.pooled || opts.Pooled
	if d.Pooled {
		cfg.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	if err := d.askForSettings(cfg.ConnConfig, opts); err != nil {
		return nil, err
	}
	var size int
	if size, d.Listeners = d.share(); opts.MaxConns > 0 {
		cfg.MaxConns = int32(opts.MaxConns)
	} else if !address.sized {
		cfg.MaxConns = int32(size)
	}
	d.supervise(cfg)
	if d.Pool, err = pgxpool.NewWithConfig(ctx, cfg); err != nil {
		return nil, fmt.Errorf("connect to the database: %w", err)
	}
	return d, nil
}

// share returns the connections with which two nodes stay within the server's limit, and leave a
// fifth of it to commands and to other programs.
func (d *DB) share() (pool, listeners int) {
	const fewest, comfortable = 2, 4
	if d.Pooled { // the limit is the pooler's concern
		return defaultMaxConns, 0
	}
	share := d.Server.ConnectionLimit * 2 / 5
	if listeners = 2; share-listeners < comfortable {
		listeners = 1
	}
	return min(max(share-listeners, fewest), defaultMaxConns), listeners
}
