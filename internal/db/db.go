// Package db connects to PostgreSQL and holds the habits that every package's SQL shares.
package db

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Schema holds every table, River's too. SQL names it in full and never relies on search_path.
const Schema = "sealpost"

const (
	defaultMaxConns = 16
	connectTimeout  = 5 * time.Second
	// A frozen node must not keep its locks, so PostgreSQL ends a transaction left idle this long.
	idleTransactionTimeout = "5s"
	minServerVersion       = 150000
)

// Options tune a pool. The zero value is the default.
type Options struct {
	// MaxConns is the pool's size; 0 means the URL's pool_max_conns, or else 16.
	MaxConns int
	// Pooled forces the mode for a transaction pooler that Open does not recognise.
	Pooled bool
}

// DB is a pool of connections.
type DB struct {
	*pgxpool.Pool
	// Pooled is true behind a pooler such as PgBouncer, where LISTEN and named prepared
	// statements cannot be used.
	Pooled bool
}

// Querier is a pool or a transaction.
type Querier interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Open connects to the database at url. Its errors never hold the password.
func Open(ctx context.Context, url string, opts Options) (*DB, error) {
	cfg, err := pgxpool.ParseConfig(strings.TrimSpace(url))
	if err != nil {
		return nil, errors.New("the database URL cannot be read; it looks like " +
			"postgres://user:password@host:5432/name, with special characters in the password percent-encoded")
	}
	if opts.MaxConns > 0 {
		cfg.MaxConns = int32(opts.MaxConns)
	} else if !strings.Contains(url, "pool_max_conns") {
		cfg.MaxConns = defaultMaxConns
	}
	conn := cfg.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "sealpost"
	}

	found, err := probe(ctx, conn)
	if err != nil {
		return nil, fmt.Errorf("connect to the database: %w", err)
	}
	pooled := found.pooled || opts.Pooled
	if pooled {
		conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	} else {
		conn.RuntimeParams["idle_in_transaction_session_timeout"] = idleTransactionTimeout
		conn.RuntimeParams["jit"] = "off"
	}
	// The database may be an application's, with defaults that do not suit us.
	for name, value := range found.unsuitable {
		if pooled { // a pooler passes no setting on
			return nil, fmt.Errorf("behind a pooler, the database role needs a default of its own: "+
				"ALTER ROLE … SET %s = '%s', and then reconnect the pooler", name, value)
		}
		conn.RuntimeParams[name] = value
	}
	cfg.AfterConnect = readTimesInUTC
	pool, err := pgxpool.NewWithConfig(ctx, cfg)
	if err != nil {
		return nil, fmt.Errorf("connect to the database: %w", err)
	}
	return &DB{Pool: pool, Pooled: pooled}, nil
}

// findings are what a first connection shows.
type findings struct {
	// pooled means that a pooler stands in between, which makes up the process id that it announces.
	pooled bool
	// unsuitable maps the settings whose defaults would break a guarantee to the values needed.
	unsuitable map[string]string
}

func probe(ctx context.Context, cfg *pgx.ConnConfig) (found findings, err error) {
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return found, err
	}
	defer func() { _ = conn.Close(ctx) }()
	var pid uint32
	var version int
	var encoding, isolation, commit string
	err = conn.QueryRow(ctx,
		`SELECT pg_backend_pid(), current_setting('server_version_num')::int, current_setting('server_encoding'),
			current_setting('default_transaction_isolation'), current_setting('synchronous_commit')`,
		pgx.QueryExecModeExec).Scan(&pid, &version, &encoding, &isolation, &commit)
	switch {
	case err != nil:
		return found, err
	case version < minServerVersion:
		return found, fmt.Errorf("it runs PostgreSQL %d; Sealpost needs 15 or newer", version/10000)
	case encoding != "UTF8":
		return found, fmt.Errorf("its encoding is %s; create it with ENCODING 'UTF8'", encoding)
	}
	found = findings{pooled: pid != conn.PgConn().PID(), unsuitable: map[string]string{}}
	if isolation != "read committed" {
		found.unsuitable["default_transaction_isolation"] = "read committed"
	}
	if commit == "off" { // a crash would lose events that were accepted
		found.unsuitable["synchronous_commit"] = "on"
	}
	return found, nil
}

// Tx runs fn in a transaction, and commits unless fn fails.
func (d *DB) Tx(ctx context.Context, fn func(pgx.Tx) error) error {
	const begin = `BEGIN ISOLATION LEVEL READ COMMITTED;
		SET LOCAL idle_in_transaction_session_timeout = '` + idleTransactionTimeout + `'`
	return pgx.BeginTxFunc(ctx, d.Pool, pgx.TxOptions{BeginQuery: begin}, fn)
}
