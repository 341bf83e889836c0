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

// A worker polls the outbox, because sealpost.publish tells nobody.
const (
	// It asks this often while there are rows,
	busyPoll = 25 * time.Millisecond
	// this often when there are none and it cannot spare a connection to wait on the server,
	quietPoll = 50 * time.Millisecond
	// and this often until it has seen a row other than an alert.
	unusedPoll = 500 * time.Millisecond

	// Spaces are drained this many at a time, and each for this long before another has its turn.
	drainsAtOnce, drainTurn = 64, time.Second
	pauseAfterFailedDrain   = time.Second
)

// PollOutbox fans out what is published in SQL, until ctx ends. Nodes may take the same space
// at the same time: each reads its oldest rows, and the commit that stores an event removes its row.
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

// awaitOutbox waits on the server for rows if it can, and returns how long to wait here besides.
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
