// Package pgtest gives each test a database of its own, in a PostgreSQL that the package's tests
// share and that starts on first use. A test that must stop the server starts its own with Server.
package pgtest

import (
	"context"
	"flag"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/localdb"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/migrations"
)

var (
	started   atomic.Pointer[localdb.Server]
	databases atomic.Int64
)

var shared = sync.OnceValues(func() (*localdb.Server, error) {
	server, err := localdb.Start(context.Background(), localdb.Config{Fast: true})
	if err == nil {
		started.Store(server)
	}
	return server, err
})

const migratedTemplate = "migrated"

var migrateTemplate = sync.OnceValue(func() error {
	url, err := started.Load().EnsureDatabase(context.Background(), migratedTemplate)
	if err != nil {
		return err
	}
	return migrations.Up(context.Background(), url)
})

// Main runs the tests, stops the shared server and returns the exit code. Call it from TestMain.
func Main(m *testing.M) int {
	// These tests mostly wait, for timers and for the database, so more of them can run at once than
	// there are processors. A -parallel flag is parsed later, and wins.
	_ = flag.Set("test.parallel", strconv.Itoa(max(8, runtime.GOMAXPROCS(0))))
	code := m.Run()
	if server := started.Load(); server != nil {
		if err := server.Close(); err != nil {
			fmt.Fprintln(os.Stderr, "pgtest:", err)
		}
	}
	return code
}

// URL returns the address of a new, empty database that is dropped when the test ends.
func URL(t testing.TB) string {
	t.Helper()
	return create(t, sharedServer(t), "template0")
}

// MigratedURL is like URL, for a database that has Sealpost's tables.
func MigratedURL(t testing.TB) string {
	t.Helper()
	server := sharedServer(t)
	if err := migrateTemplate(); err != nil {
		t.Fatal(err)
	}
	return create(t, server, migratedTemplate)
}

// DB returns a pool on a new, migrated database. Config().ConnString() is its URL.
func DB(t testing.TB) *db.DB {
	t.Helper()
	d, err := db.Open(context.Background(), MigratedURL(t), db.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.Close)
	return d
}

// Tool returns the path of one of PostgreSQL's programs, such as "psql" or "pg_dump". A
// downloaded PostgreSQL may come without them.
func Tool(t testing.TB, name string) string {
	t.Helper()
	return testkit.Program(t, sharedServer(t).Tool(name))
}

// Server starts a PostgreSQL for this test alone, which may crash and restart it.
func Server(t testing.TB, settings ...string) *localdb.Server {
	t.Helper()
	server, err := localdb.Start(t.Context(), localdb.Config{Fast: true, Settings: settings})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := server.Close(); err != nil {
			t.Error(err)
		}
	})
	return server
}

// Pair starts a primary and a synchronous standby for this test alone.
func Pair(t testing.TB) *localdb.Pair {
	t.Helper()
	Tool(t, "pg_rewind")
	pair, err := localdb.StartPair(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := pair.Close(); err != nil {
			t.Error(err)
		}
	})
	return pair
}

func sharedServer(t testing.TB) *localdb.Server {
	t.Helper()
	server, err := shared()
	if err != nil {
		t.Fatal(err)
	}
	return server
}

func create(t testing.TB, server *localdb.Server, template string) string {
	t.Helper()
	name := fmt.Sprintf("test_%d", databases.Add(1))
	if err := administer(server, "CREATE DATABASE "+name+" TEMPLATE "+template); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := administer(server, "DROP DATABASE "+name+" WITH (FORCE)"); err != nil {
			t.Error(err)
		}
	})
	return server.URL(name)
}

func administer(server *localdb.Server, sql string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, server.URL("postgres"))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	_, err = conn.Exec(ctx, sql)
	return err
}
