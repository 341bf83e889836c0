package main

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/localdb"
)

// away returns a bench whose nodes have their database that round trip away. At zero they connect directly.
func (b *bench) away(d time.Duration) *bench {
	moved := *b
	moved.DatabaseAway = d
	return &moved
}

// openLink returns a link that adds DatabaseAway to each round trip. The caller must Close it.
func (b *bench) openLink() (*localdb.Link, error) {
	link, err := localdb.NewLink(b.postgres)
	if err == nil {
		link.Delay(b.DatabaseAway)
	}
	return link, err
}

// roundTrip returns the median time that a node would wait for an empty statement.
func (b *bench) roundTrip(ctx context.Context) (time.Duration, error) {
	url := b.postgres.URL("postgres")
	if b.DatabaseAway > 0 {
		link, err := b.openLink()
		if err != nil {
			return 0, err
		}
		defer link.Close()
		url = link.URL("postgres")
	}
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close(ctx) }()
	times := make([]time.Duration, 21)
	for i := range times {
		start := time.Now()
		if err := conn.Ping(ctx); err != nil {
			return 0, err
		}
		times[i] = time.Since(start)
	}
	return median(times), nil
}
