package eventlog

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// How soon Follow sees an event that another node stored.
const followPoll = 250 * time.Millisecond

// Feed returns events in commit order, from the cursor or else from the oldest kept. NextCursor
// is always set, and an event that commits later always comes after it.
func (l *Log) Feed(ctx context.Context, space tenancy.Space, p page.Request) (page.Page[Event], error) {
	size, err := p.Size()
	if err != nil {
		return page.Page[Event]{}, err
	}
	var after int64
	if p.Cursor != "" {
		if after, err = parseFeedCursor(space.ID, p.Cursor); err != nil {
			return page.Page[Event]{}, err
		}
	}
	events, next, _, err := l.feed(ctx, space, after, size)
	return page.Page[Event]{Data: events, NextCursor: new(feedCursor(space.ID, next))}, err
}

// FeedEnd returns the cursor that follows the newest event.
func (l *Log) FeedEnd(ctx context.Context, space tenancy.Space) (string, error) {
	end, err := l.feedEnd(ctx, space, 0)
	return feedCursor(space.ID, end), err
}

// Follow calls fn with each event after the cursor, and that event's own cursor, as they commit.
// It returns when ctx ends, or with the first error.
func (l *Log) Follow(ctx context.Context, space tenancy.Space, cursor string, fn func(e Event, cursor string) error) error {
	after, err := parseFeedCursor(space.ID, cursor)
	if err != nil {
		return err
	}
	stored, leave := l.followers.join(space.ID)
	defer leave()
	for {
		events, next, more, err := l.feed(ctx, space, after, page.MaxLimit)
		if err != nil {
			return err
		}
		for _, e := range events {
			if err := fn(e, feedCursor(space.ID, e.seq)); err != nil {
				return err
			}
		}
		if after = next; more {
			continue
		}
		select {
		case <-stored:
		case <-time.After(followPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// feed returns the events after a position, and the position to go on from.
func (l *Log) feed(ctx context.Context, space tenancy.Space, after int64, size int) (events []Event, next int64, more bool, err error) {
	end, err := l.feedEnd(ctx, space, after)
	switch {
	case err != nil:
		return nil, 0, false, err
	case after == end:
		return []Event{}, end, false, nil
	}
	q := eventsIn(space)
	q.And(`NOT is_test AND seq > ` + q.Args.Add(after) + ` AND seq <= ` + q.Args.Add(end))
	if events, more, err = l.readEvents(ctx, q, `seq`, size); more {
		end = events[len(events)-1].seq
	}
	return events, end, more, err
}

// feedEnd returns a number up to which every event has committed. It refuses a position that this
// feed has never had: one beyond its end, or in a gap that its numbers jumped over after a restore.
func (l *Log) feedEnd(ctx context.Context, space tenancy.Space, position int64) (end int64, err error) {
	var inGap bool
	err = l.db.QueryRow(ctx, `
		SELECT seq, coalesce((
			SELECT $2 <= through FROM sealpost.feed_gaps WHERE space_id = $1 AND after < $2 ORDER BY after DESC LIMIT 1), false)
		FROM sealpost.spaces WHERE id = $1`, space.ID, position).Scan(&end, &inGap)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return 0, fault.Missing("tenant")
	case err == nil && (inGap || position > end):
		return 0, fault.Invalid("cursor", "is from events that this database does not have; was it restored from a backup? "+
			"Read again from an older cursor, or from none")
	}
	return end, err
}

// A feed cursor names its space, so that one from another feed is refused and skips nothing.
func feedCursor(spaceID, seq int64) string {
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(spaceID)), uint64(seq)))
}

func parseFeedCursor(spaceID int64, cursor string) (int64, error) {
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(raw) != 16 {
		return 0, page.ErrCursor
	}
	seq := int64(binary.BigEndian.Uint64(raw[8:]) & math.MaxInt64)
	if cursor != feedCursor(spaceID, seq) {
		return 0, page.ErrCursor
	}
	return seq, nil
}

// followers holds a channel for each of this node's calls of Follow.
type followers struct {
	mu      sync.Mutex
	bySpace map[int64]map[chan struct{}]bool
}

func (f *followers) join(spaceID int64) (stored <-chan struct{}, leave func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.bySpace == nil {
		f.bySpace = map[int64]map[chan struct{}]bool{}
	}
	if f.bySpace[spaceID] == nil {
		f.bySpace[spaceID] = map[chan struct{}]bool{}
	}
	signal := make(chan struct{}, 1)
	f.bySpace[spaceID][signal] = true
	return signal, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if delete(f.bySpace[spaceID], signal); len(f.bySpace[spaceID]) == 0 {
			delete(f.bySpace, spaceID)
		}
	}
}

// Stored wakes the calls of Follow for spaces in which this node has just stored events.
func (l *Log) Stored(spaceIDs []int64) {
	f := &l.followers
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, id := range spaceIDs {
		for signal := range f.bySpace[id] {
			select {
			case signal <- struct{}{}:
			default:
			}
		}
	}
}
