package db_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func TestADefaultThatWouldBreakAGuaranteeIsOverriddenOrRefused(t *testing.T) {
	for _, c := range []struct{ name, stored, want string }{
		{"synchronous_commit", "off", "on"},
		{"synchronous_commit", "remote_apply", "remote_apply"},
		{"default_transaction_isolation", "serializable", "read committed"},
	} {
		admin := pgtest.DB(t)
		config := admin.Config()
		if _, err := admin.Exec(t.Context(), "ALTER DATABASE "+config.ConnConfig.Database+" SET "+c.name+" = "+c.stored); err != nil {
			t.Fatal(err)
		}
		direct, err := db.Open(t.Context(), config.ConnString(), db.Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer direct.Close()
		var got string
		if err := direct.QueryRow(t.Context(), "SHOW "+c.name).Scan(&got); err != nil || got != c.want {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
		if c.stored == c.want {
			continue
		}
		if _, err := db.Open(t.Context(), config.ConnString(), db.Options{Pooled: true}); err == nil || !strings.Contains(err.Error(), c.name) {
			t.Errorf("%+v behind a pooler: %v", c, err)
		}
	}
}

func open(t *testing.T, url string, opts db.Options) *db.DB {
	t.Helper()
	d, err := db.Open(t.Context(), url, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.Close)
	return d
}

func exec(t *testing.T, d *db.DB, sql string) {
	t.Helper()
	if _, err := d.Exec(t.Context(), sql); err != nil {
		t.Fatal(err)
	}
}

func TestOtherClientsURLsWork(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	rest := strings.TrimPrefix(url, "postgres")
	for _, other := range []string{
		url + "&schema=public", url + "&pgbouncer=true&connection_limit=1", url + "&default_query_exec_mode=simple_protocol",
		url + "&default_query_exec_mode=exec", url + "&statement_cache_capacity=0&description_cache_capacity=0", url + "&keepalives=1&conn_max_age=600",
		url + "&ssl=false&gssencmode=disable", url + "&target_session_attrs=any",
		url + "&pool_mode=transaction", url + "&preferQueryMode=simple", url + "&gssencmode=prefer", url + "&gssEncMode=allow",
		url + "&ssl=prefer", url + "&ssl=allow", url + "&ssl=disable", url + "&useSSL=false",
		"postgresql+psycopg2" + rest, "jdbc:postgresql" + rest, `"` + url + `"`,
	} {
		d := open(t, other, db.Options{})
		var got int
		err := db.IndexQuery{SQL: `SELECT cardinality($1::uuid[])`}.Run(t.Context(), d, func(rows pgx.Rows) error { return rows.Scan(&got) }, [][16]byte{{1}})
		if err != nil || got != 1 || d.Stat().MaxConns() != 16 || d.Pooled != strings.Contains(other, "pgbouncer") {
			t.Errorf("%s: got %d, %v, with a pool of %d", other, got, err, d.Stat().MaxConns())
		}
	}
	for _, demand := range []string{"sslmod=require", "slmode=verify-full", "gssencmode=require", "useSSL=true", "ssl_disabled=false", "encrypt=true"} {
		if d, err := db.Open(t.Context(), url+"&"+demand, db.Options{}); err == nil {
			d.Close()
			t.Errorf("%s was dropped", demand)
		}
	}
}

func TestNoErrorShowsThePassword(t *testing.T) {
	t.Parallel()
	nowhere := "?host=" + t.TempDir()
	for _, url := range []string{
		"postgresql+psycopg2://app:CANARY@/db" + nowhere, "mysql://app:CANARY@/db" + nowhere, "app:CANARY@host/db" + nowhere,
		"postgres://app:12/CANARY@/db" + nowhere, "postgres://app:a@CANARY@/db" + nowhere, "postgres://app:CANARY%zz@/db" + nowhere,
		"postgres://app:a?b/CANARY@/db" + nowhere, "postgres://app:1/a=CANARY@/db" + nowhere, "postgres:///db" + nowhere + "&password=CANARY",
		"host=" + t.TempDir() + " password=CANARY",
		"host=" + t.TempDir() + ";username=u;password=CANARY;database=d", "host=" + t.TempDir() + "," + t.TempDir() + ";Pwd=CANARY",
		"postgres:///db;user=app;password=CANARY" + nowhere, "postgres:///db&PASSWORD=CANARY" + nowhere,
		"postgres://h:5432;password=a@/CANARY" + nowhere, "host=" + t.TempDir() + " user= password=CANARY",
		"host=" + t.TempDir() + " dbname=postgres://app:CANARY@h/db", pgtest.URL(t) + "&work_mem=1MB%3Bpassword%3DCANARY",
	} {
		if _, err := db.Open(t.Context(), url, db.Options{}); err == nil || strings.Contains(err.Error(), "CANARY") {
			t.Errorf("%s gave %v", url, err)
		}
	}
}

func TestEveryWayToRunAStatementHasADeadline(t *testing.T) {
	t.Parallel()
	d, ctx := open(t, pgtest.URL(t), db.Options{}), context.Background()
	const forever = `SELECT pg_sleep(3600)`
	ways := map[string]func() error{
		"a row":         func() error { return d.QueryRow(ctx, forever).Scan(nil) },
		"a batch":       func() error { return db.IndexQuery{SQL: forever}.Run(ctx, d, nil) },
		"a transaction": func() error { return d.Tx(ctx, func(tx pgx.Tx) error { return tx.QueryRow(ctx, forever).Scan(nil) }) },
		"the bare pool": func() error { return d.Pool.QueryRow(ctx, forever).Scan(nil) },
	}
	ended := make(chan error)
	for name, way := range ways {
		go func() { ended <- fmt.Errorf("%s: %w", name, way()) }()
	}
	for range ways {
		if err := testkit.Receive(t, "a deadline", ended); !db.Unavailable(err) {
			t.Error(err)
		}
	}
}

func TestStatementsWaitForAConnectionWhenTheServerAllowsNoMore(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	admin := open(t, url, db.Options{})
	role := "two_" + admin.Config().ConnConfig.Database
	exec(t, admin, `CREATE ROLE `+role+` LOGIN CONNECTION LIMIT 2`)
	d := open(t, url+"&user="+role, db.Options{MaxConns: 12})
	var all sync.WaitGroup
	for range 24 {
		all.Go(func() {
			rows, _ := d.Query(t.Context(), `SELECT pg_sleep(0.01)::text`)
			_, err := pgx.CollectRows(rows, pgx.RowTo[string])
			if err = errors.Join(err, db.IndexQuery{SQL: `SELECT 1`}.Run(t.Context(), d, nil), d.Tx(t.Context(), func(pgx.Tx) error { return nil })); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
}

func TestAServerThatTurnsReadOnlyIsLeftAndUsedAgainOnceItIsWritable(t *testing.T) {
	t.Parallel()
	url := pgtest.Server(t).URL("postgres")
	d, admin := open(t, url, db.Options{}), open(t, url+"&default_transaction_read_only=off", db.Options{})
	exec(t, d, `CREATE SCHEMA sealpost; CREATE SEQUENCE sealpost.write_probe`)
	for _, readOnly := range []bool{true, false} {
		exec(t, admin, fmt.Sprint(`ALTER SYSTEM SET default_transaction_read_only = `, readOnly))
		exec(t, admin, `SELECT pg_reload_conf()`)
		testkit.Eventually(t, "readiness, and reads too, to follow", func() bool {
			return (d.Ready(t.Context()) != nil) == readOnly && (d.Ping(t.Context()) != nil) == readOnly
		})
	}
}
