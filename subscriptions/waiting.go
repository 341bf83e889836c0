package subscriptions

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// Waiting says why a subscription's pending deliveries are not being sent just now.
type Waiting struct {
	Reason string     `json:"reason" enum:"suspended,paused,retry_after,failing,rate_limit,max_in_flight,order" doc:"The first of these that applies."`
	Until  *time.Time `json:"until" doc:"When the next request can start; null if that does not depend on the time."`
}

// backlog is what the tables say about one subscription's pending deliveries.
type backlog struct {
	// pending is exact up to 2. A higher number means only that there are more than one.
	pending int
	// headDue is when the earliest published of them is retried. It is nil if that one is new.
	headDue *time.Time
	// keyHeld says that one of them waits behind another of its key, and keyDue when that one is retried.
	keyHeld   bool
	keyDue    *time.Time
	suspended bool
	lane      laneState
}

// laneState is the part of the JSON in sealpost.lanes.state that tells of a wait.
type laneState struct {
	HeldUntil time.Time `json:"held_until"`
	ProbeAt   time.Time `json:"probe_at"`
	// StartedAt is a recent start under a rate limit, though not always the last.
	StartedAt time.Time `json:"started_at"`
	// Limit is rate_limit or max_in_flight while that limit holds deliveries back.
	Limit string `json:"limit"`
}

// readBacklogs gives a row for each id in $1, in that order. It reads at most four rows of the queue
// for each: the first two of the new deliveries and of the retries, which have an index each. Of a
// subscription that is ordered by key, it looks at the 200 keys whose turn is next.
var readBacklogs = db.Page{SQL: `
	SELECT fresh.count + retried.count, CASE WHEN fresh.first IS NULL OR retried.first < fresh.first THEN retried.due END,
		held.turn_at IS NOT NULL, nullif(held.turn_at, '-infinity'),
		EXISTS (SELECT FROM sealpost.tenants WHERE id = $2 AND status = 'suspended'),
		coalesce((SELECT state FROM sealpost.lanes WHERE subscription_id = wanted.id), '{}')
	FROM unnest($1::bigint[]) WITH ORDINALITY wanted (id, place),
		LATERAL (SELECT count(*), min(seq) AS first FROM (
			SELECT seq FROM sealpost.queue
			WHERE subscription_id = wanted.id AND next_attempt_at IS NULL ORDER BY seq LIMIT 2) q) fresh,
		LATERAL (SELECT count(*), min(seq) AS first, (array_agg(next_attempt_at))[1] AS due FROM (
			SELECT seq, next_attempt_at FROM sealpost.queue
			WHERE subscription_id = wanted.id AND next_attempt_at IS NOT NULL ORDER BY seq LIMIT 2) q) retried
		LEFT JOIN LATERAL (
			SELECT turn_at FROM (
				SELECT key, seq, turn_at FROM sealpost.key_queue
				WHERE subscription_id = wanted.id AND turn_at IS NOT NULL ORDER BY turn_at LIMIT 200) first
			WHERE (SELECT true FROM sealpost.key_queue WHERE subscription_id = wanted.id AND key = first.key AND seq > first.seq ORDER BY seq LIMIT 1)
			LIMIT 1) held ON true
	ORDER BY place`}

// addWaiting sets the field Waiting of each of a space's subscriptions, with one statement.
func (s *Store) addWaiting(ctx context.Context, space tenancy.Space, subs []Subscription) error {
	if len(subs) == 0 {
		return nil
	}
	numbers := db.Column(subs, func(sub Subscription) int64 {
		number, _ := ids.ParseSubscription(sub.ID) // it was made from a number
		return number
	})
	backlogs, err := db.ReadPage(ctx, s.cfg.DB, readBacklogs, func(row pgx.CollectableRow) (b backlog, err error) {
		err = row.Scan(&b.pending, &b.headDue, &b.keyHeld, &b.keyDue, &b.suspended, &b.lane)
		return b, err
	}, numbers, space.Tenant)
	at := now()
	for i, b := range backlogs {
		subs[i].Waiting = b.waiting(&subs[i], at)
	}
	return err
}

// withWaiting is addWaiting for one subscription.
func (s *Store) withWaiting(ctx context.Context, space tenancy.Space, sub Subscription) (Subscription, error) {
	subs := []Subscription{sub}
	err := s.addWaiting(ctx, space, subs)
	return subs[0], err
}

// waiting returns the first reason that applies at the time now, or nil.
func (b backlog) waiting(sub *Subscription, now time.Time) *Waiting {
	ahead := func(t *time.Time) *time.Time {
		if t == nil || !t.After(now) {
			return nil
		}
		return new(t.UTC().Truncate(time.Microsecond))
	}
	switch {
	case b.pending == 0, sub.Status == Disabled: // what a disabled one has left is about to be skipped
		return nil
	case b.suspended:
		return &Waiting{Reason: "suspended"}
	case sub.Status == Paused:
		return &Waiting{Reason: "paused"}
	case b.lane.HeldUntil.After(now):
		return &Waiting{Reason: "retry_after", Until: ahead(&b.lane.HeldUntil)}
	case sub.Health == Failing:
		return &Waiting{Reason: "failing", Until: ahead(&b.lane.ProbeAt)}
	case b.lane.Limit == "rate_limit" && sub.perSecond() > 0:
		return &Waiting{Reason: "rate_limit", Until: ahead(b.lane.nextStart(sub.perSecond(), now))}
	case b.lane.Limit == "max_in_flight":
		return &Waiting{Reason: "max_in_flight"}
	case sub.Ordered && b.pending > 1:
		return &Waiting{Reason: "order", Until: ahead(b.headDue)}
	case sub.OrderedByKey && b.keyHeld:
		return &Waiting{Reason: "order", Until: ahead(b.keyDue)}
	}
	return nil
}

// nextStart returns the first start after now of a lane that has kept its pace since StartedAt, or nil
// if it has saved no start.
func (l laneState) nextStart(perSecond float64, now time.Time) *time.Time {
	if l.StartedAt.IsZero() {
		return nil
	}
	gap := time.Duration(float64(time.Second) / perSecond)
	sinceLast := (now.Sub(l.StartedAt)%gap + gap) % gap // never negative, even if the clock has stepped back
	return new(now.Add(gap - sinceLast))
}
