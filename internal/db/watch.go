package db

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/sealpost/sealpost/internal/clock"
)

const (
	heartbeatEvery = time.Second
	// Statements on connections that are no longer trusted get this long to finish.
	lastChance = 500 * time.Millisecond
	// After the server has refused one more connection, none is asked for during this time.
	refusalHolds = 500 * time.Millisecond
	// Connections do not last, so that a node gives unused ones back and follows a changed address.
	idleLife, longestLife = 2 * time.Minute, 15 * time.Minute
)

// generation is the connections that were opened since the last time that all were given up. What
// befalls one connection of a server that has vanished or been demoted befalls the others, and to
// find that out one by one would take a deadline each.
type generation struct {
	ctx context.Context
	end context.CancelFunc
	// backends maps each *socket of the pool to the id of the server's process at its other end.
	backends sync.Map
}

func newGeneration() *generation {
	ctx, end := context.WithCancel(context.Background())
	return &generation{ctx: ctx, end: end}
}

// adopt makes the sockets of a connection close when the generation ends. That includes the one on
// which pgx asks the server to cancel a statement.
func (g *generation) adopt(cfg *pgx.ConnConfig) {
	cfg.Tracer = &tracer{db: cfg.Tracer.(*tracer).db, generation: g}
	dial := cfg.DialFunc
	cfg.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(g.ctx, cancel)()
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &socket{Conn: conn, generation: g, forget: context.AfterFunc(g.ctx, func() { _ = conn.Close() })}, nil
	}
}

// refusal is the server's answer that it allows no more connections.
type refusal struct {
	err error
	at  time.Time
}

// supervise sets the pool's hooks.
func (d *DB) supervise(cfg *pgxpool.Config) {
	cfg.ConnConfig.Tracer, cfg.ConnConfig.OnNotice = &tracer{db: d}, d.noteNotice
	cfg.PingTimeout = pingDeadline
	cfg.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		noteBackend(conn)
		return readTimesInUTC(ctx, conn)
	}
	cfg.MaxConnIdleTime, cfg.MaxConnLifetime = min(cfg.MaxConnIdleTime, idleLife), min(cfg.MaxConnLifetime, longestLife)
	cfg.MaxConnLifetimeJitter = cfg.MaxConnLifetime / 5
	cfg.BeforeConnect = func(_ context.Context, conn *pgx.ConnConfig) error {
		if last := d.refusal.Load(); last != nil && time.Since(last.at) < refusalHolds {
			return last.err
		}
		d.generation.Load().adopt(conn)
		return nil
	}
	// pgx gives up a connection by asking the server to cancel and to hang up. A server that does
	// neither has gone silent, and the connection would keep its place in the pool for 15 s more.
	cfg.BeforeClose = func(conn *pgx.Conn) {
		if !conn.IsClosed() {
			return
		}
		select {
		case <-conn.PgConn().CleanupDone():
		case <-time.After(pingDeadline):
			d.giveUp(conn.Config().Tracer.(*tracer).generation, "the server has gone silent")
		}
	}
}

// noteFailure takes in the error of a statement on a connection of that generation.
func (d *DB) noteFailure(g *generation, err error) {
	switch State(err) {
	case readOnly:
		d.giveUp(g, "the server has become read-only")
	case diskFull:
		d.diskFullAt.Store(new(time.Now()))
	}
}

// giveUp closes every connection of the generation, unless that has been done.
func (d *DB) giveUp(g *generation, why string) {
	if d.generation.CompareAndSwap(g, newGeneration()) {
		d.log.Warn("opening new database connections, because " + why)
		d.Reset()
		time.AfterFunc(lastChance, g.end)
	}
}

// Watch asks the server for the time every second, until ctx ends. That sets the clock, and finds
// connections that have gone silent, or lead to a former primary, before a publish has to.
func (d *DB) Watch(ctx context.Context) {
	var known time.Time
	ticker := time.NewTicker(heartbeatEvery)
	defer ticker.Stop()
	for {
		g := d.generation.Load()
		if started, err := d.heartbeat(ctx); err == nil {
			if !known.IsZero() && !started.Equal(known) {
				d.giveUp(g, "the server has changed")
			}
			known = started
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// heartbeat returns when the server was started, which tells it from any other.
func (d *DB) heartbeat(ctx context.Context) (started time.Time, err error) {
	conn, err := d.acquireWatching(ctx)
	if err != nil {
		return started, err
	}
	defer conn.Release()
	ctx, cancel := context.WithTimeout(ctx, pingDeadline)
	defer cancel()
	var now time.Time
	asked := time.Now()
	if err = conn.QueryRow(ctx, `SELECT clock_timestamp(), pg_postmaster_start_time()`).Scan(&now, &started); err == nil {
		clock.Set(asked, now)
	}
	return started, err
}
