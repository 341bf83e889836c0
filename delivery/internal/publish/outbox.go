package publish

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
)

// A batch of the outbox starts small, because each row may fan out to a hundred deliveries and as many
// filters. It doubles while it is stored quickly, and shrinks when it cannot be stored at all.
const (
	firstOutboxBatch, largestOutboxBatch = 32, 512
	quickOutboxBatch, outboxBatchTimeout = 250 * time.Millisecond, 10 * time.Second
)

// The oldest rows that are committed: up to $2, and about 4 MiB.
var readOutbox = db.IndexQuery{SQL: `
	SELECT id, event_id, name, coalesce(account, ''), coalesce(idempotency_key, ''), coalesce(ordering_key, ''), tags, data FROM (
		SELECT *, sum(octet_length(data)) OVER (ORDER BY id) - octet_length(data) AS bytes_before
		FROM (SELECT * FROM sealpost.outbox WHERE space_id = $1 ORDER BY id LIMIT $2) oldest) sized
	WHERE bytes_before < 4 << 20 ORDER BY id`}

// drain moves one space's events from the outbox to the log, a batch at a time.
type drain struct {
	*Publisher
	spaceID int64
	size    int
	// caughtUp says that the last step stored a batch that was not full.
	caughtUp bool
}

func newDrain(p *Publisher, spaceID int64) *drain {
	return &drain{Publisher: p, spaceID: spaceID, size: firstOutboxBatch}
}

// step stores the oldest rows. It reports false if none is left whose id is last or lower, and with an error.
func (d *drain) step(ctx context.Context, last int64) (more bool, err error) {
	var events []checkedEvent
	err = readOutbox.Run(ctx, d.cfg.DB, func(rows pgx.Rows) error {
		var e checkedEvent
		err := rows.Scan(&e.OutboxID, &e.ID, &e.Name, &e.Account, &e.IdempotencyKey, &e.OrderingKey, &e.Tags, &e.Data)
		events = append(events, e)
		return err
	}, d.spaceID, d.size)
	if err != nil || len(events) == 0 || events[0].OutboxID > last {
		return false, err
	}
	start := time.Now()
	err = d.storeFromOutbox(ctx, d.spaceID, events)
	switch d.caughtUp = err == nil && len(events) < d.size; {
	case errors.Is(err, errTaken):
	case err == nil:
		if time.Since(start) < quickOutboxBatch {
			d.size = min(2*d.size, largestOutboxBatch)
		}
	case len(events) == 1 || ctx.Err() != nil || fault.Is(err, fault.NotFound):
		return false, err
	default:
		d.size = max(1, len(events)/4)
	}
	return true, nil
}

// storeFromOutbox gives up on a batch that takes too long. One event gets as long as its filters need.
func (p *Publisher) storeFromOutbox(ctx context.Context, spaceID int64, events []checkedEvent) error {
	if len(events) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, outboxBatchTimeout)
		defer cancel()
	}
	return p.store(ctx, spaceID, events)
}

var lastInOutbox = db.IndexQuery{SQL: `SELECT coalesce(max(id), 0) FROM sealpost.outbox WHERE space_id = $1 AND id <= $2`}

// CatchUp returns once every event that was committed to the space's outbox before the call is stored.
func (p *Publisher) CatchUp(ctx context.Context, spaceID int64) error {
	const othersTurn = 5 * time.Millisecond
	last := int64(math.MaxInt64)
	for {
		err := lastInOutbox.Run(ctx, p.cfg.DB, func(rows pgx.Rows) error { return rows.Scan(&last) }, spaceID, last)
		if err != nil || last == 0 {
			return err
		}
		if _, busy := p.catchingUp.LoadOrStore(spaceID, true); !busy {
			defer p.catchingUp.Delete(spaceID)
			for d := newDrain(p, spaceID); ; {
				if more, err := d.step(ctx, last); !more {
					return err
				}
			}
		}
		clock.Sleep(ctx, othersTurn)
	}
}
