package access

import (
	"context"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
)

const (
	// Up to exactLimit a minute, each request is counted in the database. Above it a node takes
	// requests in blocks, no larger than what it has already served this minute nor than a
	// sixteenth of what is left. A limit is never exceeded, and little of it can be stranded on a
	// node that gets no more traffic.
	exactLimit = 300
	blockShare = 16
	// Past this many refusals in a minute they are left out of the history, or a limit would not
	// limit what a key can make the database store.
	recordedRefusals = 100
)

// Quota is the state of a rate limit. Limit is 0 if there is none.
type Quota struct {
	Limit, Remaining int
	Reset            time.Time
	flooding         bool
}

type counterKey struct {
	subject string
	changes bool
}

// allowance is this node's part of one counter in one minute.
type allowance struct {
	// turn is a lock that can be given up on, held also while the database is asked.
	turn  chan struct{}
	limit int
	// held requests are taken from the shared counter and not yet served; taken is that counter
	// as last seen.
	held, served, taken int
	refused             int
}

type limiter struct {
	mu         sync.Mutex
	minute     int64
	allowances map[counterKey]*allowance
}

func (l *limiter) allowance(key counterKey, now time.Time) (*allowance, int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if minute := now.Unix() / 60; minute != l.minute || l.allowances == nil {
		l.minute, l.allowances = minute, map[counterKey]*allowance{}
	}
	a := l.allowances[key]
	if a == nil {
		a = &allowance{turn: make(chan struct{}, 1)}
		l.allowances[key] = a
	}
	return a, l.minute
}

// charge counts a request. The Quota is the one on all requests, unless only the limit on
// changes exists or it is the one that refuses.
func (s *Service) charge(ctx context.Context, c *Caller, change bool) (Quota, error) {
	quota, err := s.take(ctx, counterKey{c.subject, false}, c.limits.requests)
	if err != nil || !change {
		return quota, err
	}
	changes, err := s.take(ctx, counterKey{c.subject, true}, c.limits.changes)
	if quota.Limit == 0 || fault.Is(err, fault.RateLimited) {
		quota = changes
	}
	return quota, err
}

func (s *Service) take(ctx context.Context, key counterKey, limit int) (Quota, error) {
	if limit == 0 {
		return Quota{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	now := s.now()
	a, minute := s.limiter.allowance(key, now)
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
	case <-ctx.Done():
		return Quota{}, ctx.Err()
	}
	if limit < a.limit { // the plan shrank, and what was taken beyond it is void
		a.held = max(0, a.held-max(0, a.taken-limit))
	}
	a.limit = limit
	if a.held == 0 && a.taken < limit {
		if err := s.refill(ctx, key, minute, a); err != nil {
			return Quota{}, err
		}
	}
	quota := Quota{Limit: limit, Reset: time.Unix((minute+1)*60, 0)}
	if a.held == 0 {
		a.refused++
		quota.flooding = a.refused > recordedRefusals
		what := "requests"
		if key.changes {
			what = "changes"
		}
		err := fault.New(fault.RateLimited, "the limit of %d %s a minute is used up", limit, what)
		err.RetryAfter = quota.Reset.Sub(now)
		return quota, err
	}
	a.held--
	a.served++
	quota.Remaining = max(0, limit-a.taken) + a.held
	return quota, nil
}

func (s *Service) refill(ctx context.Context, key counterKey, minute int64, a *allowance) error {
	block := 1
	if a.limit > exactLimit {
		block = max(1, min(a.served, (a.limit-a.taken)/blockShare))
	}
	// A node whose clock is a little behind adds to the newer minute and does not reset it. A minute
	// further ahead is from before the clock was set back, and would otherwise never end.
	taken := a.limit + block // stands if the counter is full, which returns no row
	err := s.db.QueryRow(ctx, `
		INSERT INTO sealpost.rate_counters AS c (subject, changes, minute, used) VALUES ($1, $2, $3, $4)
		ON CONFLICT (subject, changes) DO UPDATE
		SET used = CASE WHEN c.minute IN ($3, $3 + 1) THEN c.used + $4 ELSE $4 END,
			minute = CASE WHEN c.minute = $3 + 1 THEN c.minute ELSE $3 END
		WHERE c.minute NOT IN ($3, $3 + 1) OR c.used < $5
		RETURNING used`, key.subject, key.changes, minute, block, a.limit).Scan(&taken)
	if err := ignoreNoRows(err); err != nil {
		return err
	}
	a.taken = min(taken, a.limit)
	a.held = a.taken - (taken - block)
	return nil
}
