package db

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// Listen calls fn with the payload of each notification on channel until ctx ends. It calls fn
// with "" whenever it has connected, because notifications sent while it was away are gone.
// It cannot work if d.Pooled.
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
	conn, err := pgx.ConnectConfig(ctx, d.Config().ConnConfig)
	if err != nil {
		return
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, "LISTEN "+pgx.Identifier{channel}.Sanitize()); err != nil {
		return
	}
	fn("")
	for {
		notification, err := conn.WaitForNotification(ctx)
		if err != nil {
			return
		}
		fn(notification.Payload)
	}
}
