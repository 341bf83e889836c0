package lane

import (
	"flag"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestMain(m *testing.M) {
	testkit.Must(0, flag.Set("rapid.seed", "20260325")) // -rapid.seed on the command line overrides it
	testkit.Must(0, flag.Set("rapid.nofailfile", "true"))
	os.Exit(pgtest.Main(m))
}

// statements runs a node's statements one by one, without its scheduler.
type statements struct {
	*Runner
	t *testing.T
}

// withLanes returns a database with that many lanes in space 1, numbered from 1.
func withLanes(t *testing.T, lanes int) *db.DB {
	d := pgtest.DB(t)
	testkit.Must(d.Exec(t.Context(), `
		WITH added AS (
			INSERT INTO sealpost.subscriptions (id, space_id, url, events, description, metadata, headers, format, ordered,
				max_in_flight, timeout_seconds, retry, old_secrets, status, health, created_at, updated_at, judged_since)
			SELECT id, 1, '', '{}', '', '{}', '{}', '', false, 1, 1, '{}', '[]', 'active', 'healthy', now(), now(), now()
			FROM generate_series(1, $1::int) id RETURNING id)
		INSERT INTO sealpost.lanes (subscription_id) SELECT id FROM added`, lanes))
	return d
}

func newStatements(t *testing.T, d *db.DB, node int64) statements {
	r := NewRunner(Config{DB: d, Logger: slog.Default(), Limits: schedule.Config{Sockets: schedule.MinSockets}})
	r.node.Store(node)
	r.trustedUntil.Store(new(time.Now().Add(time.Hour)))
	return statements{r, t}
}

func (s statements) exec(sql string, args ...any) {
	testkit.Must(s.cfg.DB.Exec(s.t.Context(), sql, args...))
}

func (s statements) count(sql string, args ...any) (n int) {
	testkit.Must(0, s.cfg.DB.QueryRow(s.t.Context(), sql, args...).Scan(&n))
	return n
}

func (s statements) fetch(f schedule.Fetch) schedule.Fetched {
	f.Rules = &schedule.Rules{}
	one := &fetch{Fetch: &f}
	testkit.Must(0, s.fetcher.read(f.Mode, []*fetch{one}))
	return one.got
}

func (s statements) save(request schedule.Save) bool {
	one := &save{Save: &request}
	testkit.Must(0, s.leases.saveAll([]*save{one}))
	return one.counters != nil
}

func (s statements) release(request schedule.Release) bool {
	one := &release{Release: &request}
	testkit.Must(0, s.leases.releaseAll([]*release{one}))
	return one.done
}

func (s statements) sweep() (overdue []int64) {
	overdue, _, err := sweep(s.t.Context(), s.cfg.DB, s.node.Load())
	return testkit.Must(overdue, err)
}
