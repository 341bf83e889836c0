package lane

import (
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
)

const (
	// The recorder lets results gather for this long between statements, because a commit costs as much
	// as dozens of rows. A result that its lane waits for ends the wait.
	gatherFor = 25 * time.Millisecond
	// rewriteAfter is its pause during an outage of the database.
	rewriteAfter = 300 * time.Millisecond
	// lockPatience is how long all results wait for the row of one, before that one is set aside.
	lockPatience = 50 * time.Millisecond
)

// logged is what logging an attempt has found out.
type logged struct {
	applied bool
	// lease and version are those of the lane's row.
	lease, version int64
}

// recorder logs the attempts of all lanes on this node, many in one statement.
type recorder struct {
	r       *Runner
	results group.Group[*work]
	// timeouts logs the slow failures. They come in bursts, which must not delay the other results.
	timeouts group.Group[*work]
	// blocked logs those whose deliveries are locked, as by a cancellation, however long that takes.
	blocked group.Group[*work]
	flush   chan struct{}
}

func newRecorder(r *Runner) *recorder {
	rec := &recorder{r: r, flush: make(chan struct{}, 1)}
	rec.blocked.Limit = gentleBatch
	rec.blocked.Run = shared(r, func(batch []*work) error { return rec.writeThroughOutage(batch, 0) }, rec.recorded)
	record := shared(r, rec.writeUnlessLocked, rec.recordedUnlessLocked)
	rec.timeouts.Limit, rec.timeouts.Gentle, rec.timeouts.Run = gentleBatch, true, record
	rec.results.Limit, rec.results.Run = 1000, func(batch []*work) {
		start := time.Now()
		if record(batch); len(batch) < rec.results.Limit {
			select {
			case <-rec.flush:
			case <-time.After(gatherFor - time.Since(start)):
			}
		}
	}
	return rec
}

// Record implements schedule.World.
func (rec *recorder) Record(a *schedule.Attempt) {
	if a.Duration >= schedule.SlowAnswer && a.Status != Succeeded {
		rec.timeouts.Add(workOf(a))
		return
	}
	if rec.results.Add(workOf(a)); a.Hurry {
		select {
		case rec.flush <- struct{}{}:
		default:
		}
	}
}

// writeThroughOutage logs a batch, and keeps trying while the database is away: the requests have been
// made, and must not be made again only for that. Writing twice is harmless.
func (rec *recorder) writeThroughOutage(batch []*work, patience time.Duration) error {
	for {
		err := rec.write(batch, patience)
		if err == nil || db.State(err) == db.LockNotAvailable || !isTransient(err) || !clock.Sleep(rec.r.ctx, rewriteAfter) {
			return err
		}
	}
}

var freeRows = db.IndexQuery{LockTimeout: lockPatience, SQL: `
	SELECT ordinal FROM unnest($1::bigint[], $2::uuid[], $3::bigint[]) WITH ORDINALITY r (space, event, lane, ordinal), LATERAL (
		SELECT FROM sealpost.queue WHERE space_id = space AND event_id = r.event AND subscription_id = lane FOR UPDATE SKIP LOCKED) free`}

// writeUnlessLocked logs the results whose rows nobody has locked for long, and marks the others as blocked.
func (rec *recorder) writeUnlessLocked(batch []*work) error {
	err := rec.writeThroughOutage(batch, lockPatience)
	if db.State(err) != db.LockNotAvailable {
		return err
	}
	for _, w := range batch {
		w.blocked = true
	}
	ordinals, _ := freeRows.IDs(rec.r.ctx, rec.r.cfg.DB, // if this fails, all stay blocked
		db.Column(batch, func(w *work) int64 { return w.target.Space.ID }),
		db.Column(batch, func(w *work) ids.Long { return w.item.ID }),
		db.Column(batch, func(w *work) int64 { return w.Lane }))
	if free := db.Column(ordinals, func(n int64) *work { return batch[n-1] }); rec.writeThroughOutage(free, lockPatience) == nil {
		for _, w := range free {
			w.blocked = false
		}
	}
	return nil
}

func (rec *recorder) recordedUnlessLocked(batch []*work, err error) {
	rec.recorded(slices.DeleteFunc(batch, func(w *work) (blocked bool) {
		if blocked = w.blocked; blocked {
			rec.blocked.Add(w)
		}
		return blocked
	}), err)
}

func (rec *recorder) recorded(batch []*work, err error) {
	if err != nil {
		rec.r.laneFailed(batch[0].Lane, fmt.Errorf("log an attempt, whose delivery stays pending: %w", err))
	}
	rec.r.tell(func(s *schedule.Scheduler, now time.Time) {
		for _, w := range batch {
			if err != nil {
				w.logged.lease = 0
			}
			s.Recorded(now, w.Attempt, w.logged.lease, w.logged.version)
		}
	})
}

// These are parts of both statements below. A result is written only under the lease that it was sent under,
// and only to a delivery that does not have that attempt yet.
const (
	fenced = `
	WITH held AS MATERIALIZED (
		SELECT array_agg(lease) AS leases, array_agg(version) AS versions
		FROM sealpost.lanes WHERE subscription_id = ANY ($3::bigint[]) AND lease IS NOT NULL),
	result AS MATERIALIZED (
		SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::uuid[], $5::int[], $6::text[], $7::bigint[],
			$8::boolean[], $9::timestamptz[], $10::int[], $11::int[], $12::boolean[], $13::boolean[], $14::bytea[],
			$15::bytea[], $16::text[], $17::text[], $18::bytea[]) WITH ORDINALITY
			r (lease, space_id, subscription_id, event_id, number, status, wait, was_urgent, started_at, duration_ms,
				response_status, truncated, raw, headers, body, error_code, error_message, request_headers, ordinal)
		WHERE lease = ANY ((SELECT leases FROM held)::bigint[])),`
	resultMatchesRow = `d.space_id = ANY (ARRAY[r.space_id]) AND d.event_id = r.event_id AND d.subscription_id = r.subscription_id
		AND d.attempt_count = r.number - 1`
	logAttempts = `
	attempted AS (
		INSERT INTO sealpost.attempts (space_id, event_id, subscription_id, number, started_at, duration_ms,
			response_status, response_truncated, raw, response_headers, response_body, error_code, error_message, request_headers)
		SELECT space_id, event_id, subscription_id, number, started_at, duration_ms,
			nullif(response_status, 0), truncated, raw, headers, body, nullif(error_code, ''), nullif(error_message, ''), request_headers
		FROM applied)
	SELECT ARRAY(SELECT ordinal FROM applied), leases, versions FROM held`
)

// recordPending logs attempts whose deliveries are in the queue. A finished delivery moves to
// sealpost.deliveries, and one that will be retried gets its next time. If that one was retried by hand
// while its attempt was in flight, it is due at once.
var recordPending = db.IndexQuery{SQL: fenced + `
	finished AS (
		DELETE FROM sealpost.queue d USING result r WHERE r.status <> 'pending' AND ` + resultMatchesRow + `
		RETURNING r.*, d.seq, d.created_at, d.event),
	moved AS (
		INSERT INTO sealpost.deliveries (space_id, event_id, subscription_id, seq, created_at, event,
			status, attempt_count, last_response_status)
		SELECT space_id, event_id, subscription_id, seq, created_at, event, status, number, nullif(response_status, 0)
		FROM finished),
	delayed AS (
		UPDATE sealpost.queue d
		SET attempt_count = r.number, tries = d.tries + 1, last_response_status = nullif(r.response_status, 0),
			urgent = d.urgent AND NOT r.was_urgent,
			next_attempt_at = now() + CASE WHEN d.urgent AND NOT r.was_urgent THEN 0 ELSE r.wait END * interval '1 microsecond'
		FROM result r WHERE r.status = 'pending' AND ` + resultMatchesRow + `
		RETURNING r.*, d.seq, d.created_at, d.event),
	applied AS (SELECT * FROM finished UNION ALL SELECT * FROM delayed),` + logAttempts}

// recordSkipped is for deliveries that became skipped while they were in flight.
var recordSkipped = db.IndexQuery{SQL: fenced + `
	applied AS (
		UPDATE sealpost.deliveries d
		SET attempt_count = r.number, last_response_status = nullif(r.response_status, 0),
			status = CASE WHEN r.status = 'pending' THEN d.status ELSE r.status END
		FROM result r WHERE ` + resultMatchesRow + ` RETURNING r.*),` + logAttempts}

func (rec *recorder) write(batch []*work, patience time.Duration) error {
	ctx, d := rec.r.ctx, rec.r.cfg.DB
	unapplied := func() []*work {
		return slices.DeleteFunc(slices.Clone(batch), func(w *work) bool { return w.logged.applied })
	}
	for _, statement := range []db.IndexQuery{recordPending, recordSkipped} {
		rest := unapplied()
		if len(rest) == 0 {
			return nil
		}
		var ordinals, leases, versions []int64
		scan := func(rows pgx.Rows) error { return rows.Scan(&ordinals, &leases, &versions) }
		statement.LockTimeout = patience
		if err := statement.Run(ctx, d, scan, columns(rest)...); err != nil {
			return err
		}
		for _, w := range rest {
			if w.logged = (logged{}); slices.Contains(leases, w.Lease) {
				w.logged = logged{lease: w.Lease, version: versions[slices.Index(leases, w.Lease)]}
			}
		}
		for _, ordinal := range ordinals {
			rest[ordinal-1].logged.applied = true
		}
	}
	if len(unapplied()) == 0 {
		return nil
	}
	// Some results changed no row. An earlier try may have written them in a commit that has not
	// reached the standby, and an ordered lane must not go on until it has.
	return d.Confirm(ctx)
}

func columns(batch []*work) []any {
	return []any{
		db.Column(batch, func(w *work) int64 { return w.Lease }),
		db.Column(batch, func(w *work) int64 { return w.target.Space.ID }),
		db.Column(batch, func(w *work) int64 { return w.Lane }),
		db.Column(batch, func(w *work) ids.Long { return w.item.ID }),
		db.Column(batch, func(w *work) int32 { return int32(w.item.attemptCount + 1) }),
		db.Column(batch, func(w *work) string { return w.Status }),
		db.Column(batch, func(w *work) int64 { return time.Until(w.result.StartedAt.Add(w.Duration + w.wait)).Microseconds() }),
		db.Column(batch, func(w *work) bool { return w.Urgent }),
		db.Column(batch, func(w *work) time.Time { return clock.Wall(w.result.StartedAt) }),
		db.Column(batch, func(w *work) int32 { return int32(w.Duration.Milliseconds()) }),
		db.Column(batch, func(w *work) int32 { return int32(w.result.Status) }),
		db.Column(batch, func(w *work) bool { return w.result.Truncated }),
		db.Column(batch, func(w *work) bool { return w.item.Format == outgoing.Raw }),
		db.Column(batch, func(w *work) []byte { return w.result.Headers }),
		db.Column(batch, func(w *work) []byte { return w.result.Body }),
		db.Column(batch, func(w *work) string { return w.result.ErrorCode }),
		db.Column(batch, func(w *work) string { return w.result.ErrorMessage }),
		db.Column(batch, func(w *work) []byte { return w.result.RequestHeaders }),
	}
}
