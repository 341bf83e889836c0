package db

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sealpost/sealpost/internal/clock"
)

const minServerVersion = 150000

// Server is what a first connection shows.
type Server struct {
	// Version is as in server_version_num.
	Version int
	// Pooled means that a pooler stands in between, which makes up the process id that it announces.
	Pooled bool
	// ConnectionLimit is the lowest of the role's, the database's and the server's.
	ConnectionLimit int
	// ClockAhead is how far the server's clock is ahead of this machine's.
	ClockAhead time.Duration
	// defaults has the value that each of the needs has for a new connection.
	defaults map[string]string
}

// awaitServer probes the server until it can be used, or until wait has passed.
func (d *DB) awaitServer(ctx context.Context, a address, wait time.Duration) (Server, error) {
	const pause = 250 * time.Millisecond
	giveUp, waiting := time.Now().Add(wait), false
	for {
		server, err := probe(ctx, a.config.ConnConfig)
		if option := a.unknownOption(err); option != "" {
			d.log.Warn("ignoring an option of the database URL that the server does not know", "option", option)
			delete(a.config.ConnConfig.RuntimeParams, option)
			continue
		}
		switch {
		case err == nil:
			return server, nil
		case a.misread:
			return server, errURL
		case !mayComeUp(err) || time.Until(giveUp) < pause || ctx.Err() != nil:
			return server, explainConnect(err)
		case !waiting:
			d.log.Warn("waiting for the database", "for", wait.String(), "error", explainConnect(err))
			waiting = true
		}
		clock.Sleep(ctx, pause)
	}
}

// mayComeUp tells a server that is away, starting, full or still a standby from one that has refused us.
func mayComeUp(err error) bool {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return false
	}
	if state := State(err); state != "" {
		return passing(state)
	}
	return Unavailable(err)
}

func explainConnect(err error) error {
	if errors.Is(err, pgconn.ErrReadOnlyConnection) {
		return fmt.Errorf("%w; the server is a standby, or default_transaction_read_only is on; point the URL at the primary", err)
	}
	return err
}

const probeSQL = `
	SELECT pg_backend_pid(), current_setting('server_version_num')::int, current_setting('server_encoding'), clock_timestamp(),
		least(
			current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int,
			(SELECT nullif(rolconnlimit, -1) FROM pg_catalog.pg_roles WHERE rolname = session_user AND NOT rolsuper),
			(SELECT nullif(datconnlimit, -1) FROM pg_catalog.pg_database WHERE datname = current_database())),
		(SELECT json_object_agg(name, current_setting(name, true)) FROM unnest($1::text[]) name)`

func probe(ctx context.Context, cfg *pgx.ConnConfig) (s Server, err error) {
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return s, err
	}
	ctx, cancel := context.WithTimeout(ctx, statementDeadline)
	defer cancel()
	defer func() { _ = conn.Close(ctx) }()
	var pid uint32
	var encoding string
	var now time.Time
	asked := time.Now()
	err = conn.QueryRow(ctx, probeSQL, pgx.QueryExecModeCacheDescribe, Column(needs, func(n need) string { return n.name })).
		Scan(&pid, &s.Version, &encoding, &now, &s.ConnectionLimit, &s.defaults)
	switch {
	case err != nil:
		return s, err
	case s.Version < minServerVersion:
		return s, fmt.Errorf("it runs PostgreSQL %d; Sealpost needs 15 or newer", s.Version/10000)
	case encoding != "UTF8":
		return s, fmt.Errorf("its encoding is %s; create it with ENCODING 'UTF8'", encoding)
	}
	clock.Set(asked, now)
	s.Pooled, s.ClockAhead = pid != conn.PgConn().PID(), time.Until(now)
	return s, nil
}
