package publish

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
)

// Worker nodes poll the outbox, because the SQL function sealpost.publish sends no notification.
const (
	// busyPoll is the wait between polls while the outbox has rows.
	busyPoll = 25 * time.Millisecond
	// quietPoll is the wait while the outbox is empty, if the node cannot spare a connection to wait in
	// PostgreSQL.
	quietPoll = 50 * time.Millisecond
	// unusedPoll is the wait until the node has seen a row other than an alert, and after an error.
	unusedPoll = 500 * time.Millisecond

	// Spaces are drained this many at a time, and each for this long before another has its turn.
	drainsAtOnce, drainTurn = 64, time.Second
	pauseAfterFailedDrain   = time.Second
)

// PollOutbox stores the events that are published in SQL, with their deliveries, until ctx ends.
// Several nodes may work on one space at once. Each reads the space's oldest rows, and an event is
// stored only once because the commit that stores it also deletes its row.
func (p *Publisher) PollOutbox(ctx context.Context) {
	var drains sync.WaitGroup
	defer drains.Wait()
	var draining sync.Map
	var operator int64
	used := false
	turns := make(chan struct{}, drainsAtOnce)
	for wait := time.Duration(0); clock.Sleep(ctx, wait); {
		rows, _ := p.cfg.DB.Query(ctx, `SELECT sealpost.outbox_spaces()`)
		spaces, err := pgx.CollectRows(rows, pgx.RowTo[int64]) // the lane sweep reports a database that is away
		for _, id := range spaces {
			if operator == 0 {
				operator, _ = OperatorSpace(ctx, p.cfg.DB)
			}
			used = used || id != operator
			if _, already := draining.LoadOrStore(id, true); !already {
				drains.Go(func() {
					defer draining.Delete(id)
					p.drainInTurns(ctx, id, turns)
				})
			}
		}
		switch {
		case err != nil || !used:
			wait = unusedPoll
		case len(spaces) > 0:
			wait = busyPoll
		default:
			wait = p.awaitOutbox(ctx)
		}
	}
}

// awaitOutbox waits in PostgreSQL for rows to arrive, if the node can spare a connection for that. It
// returns how long the caller must still sleep before the next poll.
func (p *Publisher) awaitOutbox(ctx context.Context) time.Duration {
	const smallestPool = 6
	if p.cfg.DB.Pooled || p.cfg.DB.Stat().MaxConns() < smallestPool {
		return quietPoll
	}
	if _, err := p.cfg.DB.Exec(ctx, `CALL sealpost.await_outbox()`); err != nil {
		return quietPoll
	}
	return 0
}

// drainInTurns empties one space's outbox, or fails and leaves it to a later poll.
func (p *Publisher) drainInTurns(ctx context.Context, spaceID int64, turns chan struct{}) {
	err := contain.Run(p.cfg.Logger, "the outbox", func() (err error) {
		d := newDrain(p, spaceID)
		for more := true; more && err == nil; {
			more, err = d.takeTurn(ctx, turns)
		}
		if fault.Is(err, fault.NotFound) { // the tenant was erased while the transaction was open
			return p.cfg.Erase(ctx, spaceID)
		}
		return err
	})
	if err == nil || ctx.Err() != nil {
		return
	}
	if !db.Unavailable(err) {
		p.cfg.Logger.Warn("could not fan out events published in SQL; trying again", "error", err)
	}
	clock.Sleep(ctx, pauseAfterFailedDrain)
}

func (d *drain) takeTurn(ctx context.Context, turns chan struct{}) (more bool, err error) {
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		return false, ctx.Err()
	}
	for start := time.Now(); ; {
		more, err = d.step(ctx, math.MaxInt64)
		// What arrives after a batch that was not full gathers until the next poll, to share a commit.
		if more = more && !d.caughtUp; !more || time.Since(start) > drainTurn {
			return more, err
		}
	}
}
