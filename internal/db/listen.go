package db

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// CanListen reports whether Listen may be used.
func (d *DB) CanListen() bool { return d.Listeners > 1 }

// Listen calls fn with the payload of each notification on channel until ctx ends. It calls fn
// with "" whenever it has connected, because notifications sent while it was away are gone.
func (d *DB) Listen(ctx context.Context, channel string, fn func(payload string)) {
	for ctx.Err() == nil {
		d.listenOnce(ctx, channel, fn)
		select {
		case <-ctx.Done():
		case <-time.After(500 * time.Millisecond):
		}
	}
}

func (d *DB) listenOnce(ctx context.Context, channel string, fn func(payload string)) {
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
	fn("")
	for ctx.Err() == nil {
		waiting, cancel := context.WithTimeout(ctx, pingListenerAfter)
		notification, err := conn.WaitForNotification(waiting)
		cancel()
		switch {
		case err == nil:
			fn(notification.Payload)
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
