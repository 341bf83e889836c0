package migrations_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/migrations"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// firstFormat is the last migration of the first release.
const firstFormat = 7

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// atFirstFormat returns the URL of a database as the first release left it, and a connection to it.
func atFirstFormat(t *testing.T) (string, *pgx.Conn) { return migratedTo(t, firstFormat) }

// migratedTo returns the URL of a database that has the migrations up to last, and a connection to it.
func migratedTo(t *testing.T, last int64) (string, *pgx.Conn) {
	t.Parallel()
	url := pgtest.URL(t)
	d := must(db.Open(t.Context(), url, db.Options{}))
	defer d.Close()
	must(d.Exec(t.Context(), `CREATE SCHEMA sealpost`))
	must(must(rivermigrate.New(riverpgxv5.New(d.Pool), &rivermigrate.Config{Schema: db.Schema})).Migrate(t.Context(), rivermigrate.DirectionUp, nil))
	provider := must(goose.NewProvider(goose.DialectPostgres, stdlib.OpenDBFromPool(d.Pool), os.DirFS("sql"), goose.WithTableName("sealpost.migrations")))
	defer provider.Close()
	must(provider.UpTo(t.Context(), last))
	return url, connect(t, url)
}

func connect(t *testing.T, url string) *pgx.Conn {
	conn := must(pgx.Connect(t.Context(), url))
	t.Cleanup(func() { conn.Close(t.Context()) })
	return conn
}

func text(t *testing.T, conn *pgx.Conn, sql string) string {
	return must(pgx.CollectOneRow(must(conn.Query(t.Context(), `SELECT (`+sql+`)::text`)), pgx.RowTo[string]))
}

func TestEveryLaterMigrationLimitsItsWaitForLocks(t *testing.T) {
	for _, file := range must(filepath.Glob("sql/*.sql"))[firstFormat:] {
		if !strings.Contains(string(must(os.ReadFile(file))), "SET LOCAL lock_timeout = '100ms'") {
			t.Errorf("%s has no lock timeout", file)
		}
	}
}

func TestPublishesPassAMigrationThatWaitsForAnOpenTransaction(t *testing.T) {
	url, conn := atFirstFormat(t)
	const publish = `SELECT sealpost.publish('operator', 'a', '1')`
	open := must(connect(t, url).Begin(t.Context()))
	must(open.Exec(t.Context(), publish))
	migrated := make(chan error, 1)
	go func() { migrated <- migrations.Up(t.Context(), url) }()
	testkit.Eventually(t, "the migration to wait", func() bool {
		return text(t, conn, `SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted AND relation = 'sealpost.outbox'::regclass)`) == "true"
	})
	must(conn.Exec(t.Context(), `SET statement_timeout = '30s'; `+publish))
	must(0, open.Commit(t.Context()))
	must(0, testkit.Receive(t, "the migration", migrated))
	must(0, migrations.Check(t.Context(), url))
}

func TestOldSamplesOfContentGoAndNothingIsRewritten(t *testing.T) {
	url, conn := atFirstFormat(t)
	must(conn.Exec(t.Context(), `
		INSERT INTO sealpost.events (space_id, seq, id, name, data) SELECT 1, n, gen_random_uuid(), 'a', 'CANARY' FROM generate_series(1, 5) n;
		INSERT INTO sealpost.idempotency_keys SELECT 1, id, 'CANARY' || seq, '' FROM sealpost.events;
		CREATE VIEW public.operators_own AS SELECT response_body FROM sealpost.attempts;
		ANALYZE`))
	const (
		samples = `SELECT count(*) FROM pg_stats s WHERE schemaname = 'sealpost' AND s::text ~ ('CANARY|' || encode('CANARY', 'hex'))`
		storage = `SELECT string_agg(concat_ws(' ', relname, relfilenode, attname, attstorage, attcompression, attcollation), ',' ORDER BY relname, attname)
			FROM pg_class c JOIN pg_attribute ON attrelid = c.oid WHERE relname ~ '^(events|attempts|outbox|idempotency_keys|queue)' AND relkind IN ('r', 'i')
				AND attname NOT IN ('trace_state', 'ordering_key', 'tags', 'request_headers', 'format', 'request_body')`
	)
	before := text(t, conn, storage)
	if got := text(t, conn, samples); got != "2" {
		t.Fatalf("%s columns were sampled", got)
	}
	must(0, migrations.Up(t.Context(), url))
	if after := text(t, conn, storage); after != before {
		t.Errorf("the storage changed from\n%s\nto\n%s", before, after)
	}
	for _, when := range []string{"the migration", "the next ANALYZE"} {
		if got := text(t, conn, samples); got != "0" {
			t.Errorf("%s columns have samples after %s", got, when)
		}
		must(conn.Exec(t.Context(), `ANALYZE`))
	}
}

func TestEveryTableCanBeChangedUnderAPublication(t *testing.T) {
	t.Parallel()
	if got := text(t, connect(t, pgtest.MigratedURL(t)), `
		SELECT coalesce(string_agg(relname, ' '), '') FROM pg_class c
		WHERE relnamespace = 'sealpost'::regnamespace AND relkind = 'r' AND relpersistence = 'p' AND relreplident <> 'f'
			AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND (indisprimary OR indisreplident))`); got != "" {
		t.Errorf("these need a primary key or REPLICA IDENTITY FULL: %s", got)
	}
}
