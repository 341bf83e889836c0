// Package migrations creates and upgrades Sealpost's tables, River's included, in the schema
// "sealpost". A released migration is never edited: a change is a new numbered file.
//
// A migration runs beside nodes of the last release. It starts with a short SET LOCAL lock_timeout,
// and locks one busy table at most in each transaction.
package migrations

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/sealpost/sealpost/internal/db"
)

//go:embed sql/*.sql
var files embed.FS

// Up applies the migrations that the database lacks. Any number of nodes may call it at once.
func Up(ctx context.Context, databaseURL string) error {
	return withMigrators(ctx, databaseURL, func(d *db.DB, river *rivermigrate.Migrator[pgx.Tx], ours *goose.Provider) error {
		// The lock belongs to an open transaction, not to a session, so it holds behind PgBouncer.
		return d.Tx(ctx, func(lock pgx.Tx) error {
			if _, err := lock.Exec(ctx, `SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0;
				SELECT pg_advisory_xact_lock(hashtextextended('sealpost.migrations', 0))`); err != nil {
				return fmt.Errorf("lock for migration: %w", err)
			}
			if err := createSchema(ctx, d); err != nil {
				return fmt.Errorf("create schema %s: %w", db.Schema, err)
			}
			return betweenTransactions(ctx, func() error {
				if _, err := river.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
					return fmt.Errorf("migrate River's tables: %w", err)
				}
				if _, err := ours.Up(ctx); err != nil {
					return fmt.Errorf("migrate: %w", err)
				}
				return nil
			})
		})
	})
}

// betweenTransactions calls migrate until it has had its locks. Everything that needs a table queues
// behind a migration that waits for it, so a migration waits only briefly, and tries again.
func betweenTransactions(ctx context.Context, migrate func() error) error {
	const firstPause, longestPause, warnEvery = 50 * time.Millisecond, time.Second, 30 * time.Second
	warnAt := time.Now().Add(3 * time.Second)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := migrate()
		if state := db.State(err); state != db.LockNotAvailable && state != db.Deadlock && state != db.TooManyConnections {
			return err
		}
		if time.Now().After(warnAt) {
			slog.Warn("the migration waits for a transaction or a vacuum that uses Sealpost's tables; " +
				"pg_stat_activity and pg_prepared_xacts show which")
			warnAt = time.Now().Add(warnEvery)
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pause):
		}
	}
}

// Check returns an error if the database lacks a migration that this release needs.
func Check(ctx context.Context, databaseURL string) error {
	return withMigrators(ctx, databaseURL, func(d *db.DB, river *rivermigrate.Migrator[pgx.Tx], ours *goose.Provider) error {
		var applied int64
		err := d.QueryRow(ctx, `SELECT max(version_id) FROM `+versionTable).Scan(&applied)
		if db.Unavailable(err) {
			return err
		}
		sources := ours.ListSources()
		if needed := sources[len(sources)-1].Version; applied < needed {
			return fmt.Errorf("the database is at migration %d and this release needs %d; run `sealpost migrate`", applied, needed)
		}
		result, err := river.Validate(ctx, nil)
		if err == nil && !result.OK {
			return fmt.Errorf("the job tables are out of date (%s); run `sealpost migrate`", result.Messages)
		}
		return err
	})
}

const versionTable = db.Schema + ".migrations"

func withMigrators(ctx context.Context, url string, fn func(*db.DB, *rivermigrate.Migrator[pgx.Tx], *goose.Provider) error) error {
	d, err := db.Open(ctx, url, db.Options{MaxConns: 2, Wait: 10 * time.Second, Deadline: 6 * time.Hour, LockTimeout: 100 * time.Millisecond})
	if err != nil {
		return err
	}
	defer d.Close()
	river, err := rivermigrate.New(riverpgxv5.New(d.Pool),
		&rivermigrate.Config{Schema: db.Schema, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	dir, err := fs.Sub(files, "sql")
	if err != nil {
		return err
	}
	ours, err := goose.NewProvider(goose.DialectPostgres, stdlib.OpenDBFromPool(d.Pool), dir,
		goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	defer func() { _ = ours.Close() }()
	return fn(d, river, ours)
}

// createSchema looks first, because CREATE SCHEMA IF NOT EXISTS needs a right on the database
// that a role given a ready-made schema may lack.
func createSchema(ctx context.Context, d *db.DB) error {
	var exists bool
	err := d.QueryRow(ctx, `SELECT to_regnamespace($1) IS NOT NULL`, db.Schema).Scan(&exists)
	if err == nil && !exists {
		_, err = d.Exec(ctx, `CREATE SCHEMA `+db.Schema)
	}
	return err
}
