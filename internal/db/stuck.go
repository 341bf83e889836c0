package db

import (
	"context"
	"crypto/tls"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/sealpost/sealpost/internal/clock"
)

// socket is a connection of a generation, which remembers when it last carried something.
type socket struct {
	net.Conn
	generation *generation
	forget     func() bool
	// sent is when the last Write ended, and 0 during one. received is when the last Read got something.
	// Both are times of uptime.
	sent, received atomic.Int64
}

var processStart = time.Now()

// uptime is a time that fits an atomic integer, and that a step of the machine's clock does not move.
func uptime() int64 { return int64(time.Since(processStart)) }

func (s *socket) Write(p []byte) (int, error) {
	s.sent.Store(0)
	n, err := s.Conn.Write(p)
	s.sent.Store(uptime())
	return n, err
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if n > 0 {
		s.received.Store(uptime())
	}
	return n, err
}

func (s *socket) Close() error {
	s.forget()
	s.generation.backends.Delete(s)
	return s.Conn.Close()
}

// noteBackend records which of the server's processes serves a new connection of the pool.
func noteBackend(conn *pgx.Conn) {
	raw := conn.PgConn().Conn()
	if encrypted, ok := raw.(*tls.Conn); ok {
		raw = encrypted.NetConn()
	}
	if s, ok := raw.(*socket); ok {
		s.generation.backends.Store(s, conn.PgConn().PID())
	}
}

// unanswered returns the server's processes that have owed an answer since before a time of uptime.
// It returns none if any connection of the pool has received something since then.
func (g *generation) unanswered(since int64) map[uint32]bool {
	pids := map[uint32]bool{}
	for key, pid := range g.backends.Range {
		s := key.(*socket)
		sent, received := s.sent.Load(), s.received.Load()
		if received > since {
			return nil
		}
		if received < sent && sent < since {
			pids[pid.(uint32)] = true
		}
	}
	return pids
}

// acquireWatching is Acquire for the heartbeat. While it waits, statements hold every connection, and
// the heartbeat cannot find out whether those are slow or have gone silent. So it asks beside the pool.
func (d *DB) acquireWatching(ctx context.Context) (*pgxpool.Conn, error) {
	if d.Pooled { // a pooler hides the server's processes, and may keep a statement waiting itself
		return d.Acquire(ctx)
	}
	var watcher sync.WaitGroup
	defer watcher.Wait()
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	watcher.Go(func() {
		for clock.Sleep(waiting, pingDeadline) {
			if g := d.generation.Load(); d.stuck(waiting, g) {
				d.giveUp(g, "the server has gone silent")
			}
		}
	})
	return d.Acquire(ctx)
}

// stuck reports whether a connection awaits an answer that the server is not working on. If the
// server cannot be asked, as when it allows no more connections, the statements' deadlines decide.
func (d *DB) stuck(ctx context.Context, g *generation) bool {
	since := uptime() - int64(pingDeadline)
	owing := g.unanswered(since)
	if len(owing) == 0 {
		return false
	}
	resting, err := d.notWorking(ctx, slices.Collect(maps.Keys(owing)))
	owing = g.unanswered(since) // an answer may have come meanwhile
	return err == nil && slices.ContainsFunc(resting, func(pid uint32) bool { return owing[pid] })
}

// notWorking returns those of the server's processes that are gone, or have been idle for longer
// than an answer is under way. It asks on a connection of its own.
func (d *DB) notWorking(ctx context.Context, pids []uint32) ([]uint32, error) {
	ctx, cancel := context.WithTimeout(ctx, statementDeadline)
	defer cancel()
	cfg := d.Config().ConnConfig
	cfg.Tracer = nil // if this connection is refused, the pool may still ask for its own
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close(ctx) }()
	rows, _ := conn.Query(ctx, `
		SELECT asked FROM unnest($1::bigint[]) asked LEFT JOIN pg_catalog.pg_stat_activity ON pid = asked
		WHERE pid IS NULL OR state LIKE 'idle%' AND state_change < clock_timestamp() - $2::interval`, pids, pingDeadline)
	return pgx.CollectRows(rows, pgx.RowTo[uint32])
}
