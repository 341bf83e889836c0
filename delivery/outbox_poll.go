package delivery

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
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

// pollOutbox fans out what is published in SQL, until the node stops. Nodes may take the same space
// at the same time: each reads its oldest rows, and the commit that stores an event removes its row.
func (s *Service) pollOutbox(ctx context.Context) {
	var draining sync.Map
	var operator int64
	used := false
	turns := make(chan struct{}, drainsAtOnce)
	for wait := time.Duration(0); lane.Sleep(ctx, wait); {
		rows, _ := s.db.Query(ctx, `SELECT sealpost.outbox_spaces()`)
		spaces, err := pgx.CollectRows(rows, pgx.RowTo[int64]) // the lane sweep reports a database that is away
		for _, id := range spaces {
			if operator == 0 {
				operator, _ = s.operatorSpace(ctx)
			}
			used = used || id != operator
			if _, already := draining.LoadOrStore(id, true); !already {
				s.background.Go(func() {
					defer draining.Delete(id)
					s.drainInTurns(ctx, id, turns)
				})
			}
		}
		switch {
		case err != nil || !used:
			wait = unusedPoll
		case len(spaces) > 0:
			wait = busyPoll
		default:
			wait = s.awaitOutbox(ctx)
		}
	}
}

// awaitOutbox waits on the server for rows if it can, and returns how long to wait here besides.
func (s *Service) awaitOutbox(ctx context.Context) time.Duration {
	const smallestPool = 6
	if s.db.Pooled || s.db.Stat().MaxConns() < smallestPool {
		return quietPoll
	}
	if _, err := s.db.Exec(ctx, `CALL sealpost.await_outbox()`); err != nil {
		return quietPoll
	}
	return 0
}

// drainInTurns empties one space's outbox, or fails and leaves it to a later poll.
func (s *Service) drainInTurns(ctx context.Context, spaceID int64, turns chan struct{}) {
	err := contain.Run(s.cfg.Logger, "the outbox", func() (err error) {
		d := newDrain(s, spaceID)
		for more := true; more && err == nil; {
			more, err = d.takeTurn(ctx, turns)
		}
		if fault.Is(err, fault.NotFound) { // the tenant was erased while the transaction was open
			return s.runErasure(ctx, spaceID)
		}
		return err
	})
	if err == nil || ctx.Err() != nil {
		return
	}
	if !db.Unavailable(err) {
		s.cfg.Logger.Warn("could not fan out events published in SQL; trying again", "error", err)
	}
	lane.Sleep(ctx, pauseAfterFailedDrain)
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
