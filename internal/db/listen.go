package db

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// CanListen reports whether Listen may be used.
func (d *DB) CanListen() bool { return d.Listeners > 1 }

// Listener hears of what happens on a channel.
type Listener interface {
	// Connected gives the id of the server's process. Notifications sent before then are gone.
	Connected(process uint32)
	// Notified gives the payload of a notification.
	Notified(payload string)
	// Lost says that the connection has failed or is about to be closed.
	Lost()
}

// Listen listens on a channel until ctx ends, and connects again when it must.
func (d *DB) Listen(ctx context.Context, channel string, l Listener) {
	for ctx.Err() == nil {
		d.listenOnce(ctx, channel, l)
		select {
		case <-ctx.Done():
		case <-time.After(500 * time.Millisecond):
		}
	}
}

func (d *DB) listenOnce(ctx context.Context, channel string, l Listener) {
	cfg := d.Config().ConnConfig
	d.generation.Load().adopt(cfg)
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, "LISTEN "+pgx.Identifier{channel}.Sanitize()); err != nil {
		return
	}
	l.Connected(conn.PgConn().PID())
	defer l.Lost()
	for ctx.Err() == nil {
		waiting, cancel := context.WithTimeout(ctx, pingListenerAfter)
		notification, err := conn.WaitForNotification(waiting)
		cancel()
		switch {
		case err == nil:
			l.Notified(notification.Payload)
		case !pgconn.Timeout(err) || ping(ctx, conn) != nil:
			return
		}
	}
}

func ping(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, pingDeadline)
	defer cancel()
	return conn.Ping(ctx)
}
