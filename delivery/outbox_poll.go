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

// A worker asks whether the outbox has rows, because sealpost.publish tells nobody.
const (
	// It asks this often for a while after it has found some,
	busyPoll, busyFor = 15 * time.Millisecond, 5 * time.Second
	// this often otherwise,
	quietPoll = 50 * time.Millisecond
	// and this often in an installation where the outbox has never had any.
	unusedPoll = 250 * time.Millisecond

	// Spaces are drained this many at a time, and each for this long before another has its turn.
	drainsAtOnce, drainTurn = 64, time.Second
	pauseAfterFailedDrain   = time.Second
)

// pollOutbox fans out what is published in SQL, until the node stops. Nodes may take the same space
// at the same time: each reads its oldest rows, and the commit that stores an event removes its row.
func (s *Service) pollOutbox(ctx context.Context) {
	var draining sync.Map
	var foundAt time.Time
	var used bool
	_ = s.db.QueryRow(ctx, `SELECT is_called FROM sealpost.outbox_id_seq`).Scan(&used) // or the first row tells
	turns := make(chan struct{}, drainsAtOnce)
	for wait := time.Duration(0); lane.Sleep(ctx, wait); {
		rows, _ := s.db.Query(ctx, `SELECT sealpost.outbox_spaces()`)
		spaces, err := pgx.CollectRows(rows, pgx.RowTo[int64]) // the lane sweep reports a database that is away
		for _, id := range spaces {
			used, foundAt = true, time.Now()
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
		case time.Since(foundAt) < busyFor:
			wait = busyPoll
		default:
			wait = quietPoll
		}
	}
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
		if more, err = d.step(ctx, math.MaxInt64); !more || time.Since(start) > drainTurn {
			return more, err
		}
	}
}
