package lane

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
)

const (
	leaseSQL   = `interval '15 seconds'`
	renewEvery = 3 * time.Second
	// A holder trusts its lease for less time than the database grants, so that its attempts have
	// ended before another node's begin.
	leaseTrusted = 13 * time.Second

	// retryAfterOwnFault is the pause after a fault that the operator must mend, such as a proxy that
	// is down. It is longer than retryAfterFault because every lane meets such a fault.
	retryAfterOwnFault = 2 * time.Second
	retryAfterFault    = 300 * time.Millisecond
	sweepLimit         = 1000
)

// leases moves lanes between idle, queued and held. Together with sealpost.wake_lanes it keeps
// two rules: a lane has one valid lease at most, and a lane with work has a holder, a job or a
// wake_at.
type leases struct {
	db       *db.DB
	node     int64
	acquires group.Group[*waiter[grant]]
	releases group.Group[*waiter[release]]
}

// grant is a lane's lease, with the state that goes from holder to holder.
type grant struct {
	id, lease int64
	state     state
}

// counters are two columns of a lane's row. wakes grows with every wake-up, and version with every
// change after which the holder must read the subscription again.
type counters struct{ wakes, version int64 }

type release struct {
	grant
	// wakes is the count of wake-ups that the holder's last fetch saw.
	wakes int64
	// next is when the lane has work again; zero for never.
	next time.Time
	// force releases the lane even if it was woken after that fetch. The lane is then due at once.
	force bool
	done  bool
}

// waiter is one lane's part in a statement that many lanes share. The statement reads its input from
// value and writes its answer there; the lane waits on err.
type waiter[T any] struct {
	value T
	err   chan error
}

// runInGroup adds value to the group's next statement, waits for that, and returns the value as the
// statement left it.
func runInGroup[T any](g *group.Group[*waiter[T]], value T) (T, error) {
	w := &waiter[T]{value: value, err: make(chan error, 1)}
	g.Add(w)
	err := <-w.err
	return w.value, err
}

// grouped turns a statement over many lanes into a Group's Run. If the statement panics, it is run
// again for each lane alone, so that only the lane at fault fails.
func grouped[T any](log *slog.Logger, statement func(context.Context, []*T) error) func([]*waiter[T]) {
	return func(waiters []*waiter[T]) {
		ctx := context.Background()
		asked := db.Column(waiters, func(w *waiter[T]) T { return w.value })
		err := contain.Run(log, "a statement for lanes", func() error {
			return statement(ctx, db.Column(waiters, func(w *waiter[T]) *T { return &w.value }))
		})
		for i, w := range waiters {
			if errors.Is(err, contain.ErrPanic) && len(waiters) > 1 {
				w.value = asked[i]
				grouped(log, statement)(waiters[i : i+1])
			} else {
				w.err <- err
			}
		}
	}
}

func newLeases(d *db.DB, log *slog.Logger, node int64) *leases {
	l := &leases{db: d, node: node}
	l.acquires.Limit, l.acquires.Run = 500, grouped(log, l.acquireAll)
	l.releases.Limit, l.releases.Run = 500, grouped(log, l.releaseAll)
	return l
}

// acquire returns a grant whose lease is 0 if the lane is held or gone.
func (l *leases) acquire(id int64) (grant, error) { return runInGroup(&l.acquires, grant{id: id}) }

var acquireLanes = db.IndexQuery{SQL: `
	UPDATE sealpost.lanes
	SET lease = nextval('sealpost.leases'), holder = $2, job_id = NULL, wake_at = now() + ` + leaseSQL + `
	WHERE subscription_id = ANY ($1::bigint[]) AND lease IS NULL
	RETURNING array_position($1::bigint[], subscription_id), lease, state`}

func (l *leases) acquireAll(ctx context.Context, grants []*grant) error {
	return acquireLanes.Run(ctx, l.db, func(rows pgx.Rows) error {
		var ordinal int
		var g grant
		err := rows.Scan(&ordinal, &g.lease, &g.state)
		if err == nil {
			grants[ordinal-1].lease, grants[ordinal-1].state = g.lease, g.state
		}
		return err
	}, db.Column(grants, func(g *grant) int64 { return g.id }), l.node)
}

var renewLanes = db.IndexQuery{SQL: `
	UPDATE sealpost.lanes
	SET wake_at = now() + ` + leaseSQL + `, state = ($3::jsonb[])[array_position($2::bigint[], lease)]
	WHERE subscription_id = ANY ($1::bigint[]) AND lease = ANY ($2::bigint[])
	RETURNING subscription_id, wakes, version`}

// renew extends the leases that are still valid, saves their state and returns their counters.
func (l *leases) renew(ctx context.Context, grants []grant) (map[int64]counters, error) {
	renewed := map[int64]counters{}
	// The leases are renewed in small parts, because a publish to one of these lanes waits while its
	// row is locked.
	for len(grants) > 0 {
		part := grants[:min(len(grants), 100)]
		grants = grants[len(part):]
		err := renewLanes.Run(ctx, l.db, func(rows pgx.Rows) error {
			var id int64
			var m counters
			err := rows.Scan(&id, &m.wakes, &m.version)
			renewed[id] = m
			return err
		},
			db.Column(part, func(g grant) int64 { return g.id }),
			db.Column(part, func(g grant) int64 { return g.lease }),
			db.Column(part, grant.stateJSON))
		if err != nil {
			return nil, err
		}
	}
	return renewed, nil
}

func (g grant) stateJSON() []byte {
	text, _ := json.Marshal(g.state) // numbers and times always marshal
	return text
}

// release ends a lease, and reports whether it did. It does not if the lease was lost before, or if the
// lane was woken after the holder's last fetch and r.force is not set.
func (l *leases) release(r release) (bool, error) {
	r, err := runInGroup(&l.releases, r)
	return r.done && err == nil, err
}

var releaseLanes = db.IndexQuery{SQL: `
	UPDATE sealpost.lanes
	SET lease = NULL, holder = NULL,
		(state, slow, wake_at) = (
			SELECT ($3::jsonb[])[i], ($4::boolean[])[i],
				CASE WHEN wakes = ($5::bigint[])[i] THEN now() + ($6::interval[])[i] ELSE now() END
			FROM array_position($2::bigint[], lease) i)
	WHERE subscription_id = ANY ($1::bigint[]) AND lease = ANY ($2::bigint[])
		AND (wakes = ($5::bigint[])[array_position($2::bigint[], lease)] OR ($7::boolean[])[array_position($2::bigint[], lease)])
	RETURNING subscription_id`}

func (l *leases) releaseAll(ctx context.Context, releases []*release) error {
	released := map[int64]bool{}
	err := releaseLanes.Run(ctx, l.db, func(rows pgx.Rows) error {
		var id int64
		err := rows.Scan(&id)
		released[id] = true
		return err
	},
		db.Column(releases, func(r *release) int64 { return r.id }),
		db.Column(releases, func(r *release) int64 { return r.lease }),
		db.Column(releases, func(r *release) []byte { return r.stateJSON() }),
		db.Column(releases, func(r *release) bool { return r.state.slow() }),
		db.Column(releases, func(r *release) int64 { return r.wakes }),
		db.Column(releases, func(r *release) *time.Duration {
			if r.next.IsZero() {
				return nil
			}
			return new(max(time.Until(r.next), 0))
		}),
		db.Column(releases, func(r *release) bool { return r.force }))
	for _, r := range releases {
		r.done = released[r.id]
	}
	return err
}

// sweepLanes gives an idle lane its job two seconds early, and the holder waits out the rest. A retry
// is therefore not late by the time between two sweeps. A job whose row is locked, as by a frozen node,
// counts as lost.
var sweepLanes = db.IndexQuery{SQL: `
	WITH due AS (
		SELECT subscription_id, job_id FROM sealpost.lanes
		WHERE wake_at <= now() + interval '2 seconds' AND (wake_at <= now() OR (lease IS NULL AND job_id IS NULL))
		ORDER BY wake_at LIMIT $1 FOR NO KEY UPDATE SKIP LOCKED),
	judged AS MATERIALIZED (
		SELECT subscription_id, coalesce((
			SELECT state = 'available' FROM sealpost.river_job WHERE id = job_id FOR UPDATE SKIP LOCKED), false) AS queued
		FROM due),
	waiting AS (
		UPDATE sealpost.lanes SET wake_at = now() + interval '5 seconds'
		WHERE subscription_id = ANY (ARRAY(SELECT subscription_id FROM judged WHERE queued)))
	SELECT count(*), sealpost.enqueue_lanes(array_agg(subscription_id) FILTER (WHERE NOT queued)) FROM judged`}

// sweep gives a job to each lane whose time has come, whose job was lost or whose lease ran out.
func (l *leases) sweep(ctx context.Context) (more bool, err error) {
	var count int
	err = sweepLanes.Run(ctx, l.db, func(rows pgx.Rows) error { return rows.Scan(&count, nil) }, sweepLimit)
	return err == nil && count == sweepLimit, err
}

// ExpireLeases lets the next sweep end every lease. No holder may be alive.
func ExpireLeases(ctx context.Context, q db.Querier) error {
	_, err := q.Exec(ctx, `UPDATE sealpost.lanes SET wake_at = now() WHERE lease IS NOT NULL`)
	return err
}
