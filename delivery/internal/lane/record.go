package lane

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// The recorder lets results gather for this long between statements, because a commit costs as much as
// dozens of rows. A result that blocks its lane ends the wait.
const gatherFor = 10 * time.Millisecond

// result is an attempt on its way into the log.
type result struct {
	attempt.Result
	item       *item
	holder     *holder
	socket     *socketClaim
	status     string
	wait       time.Duration
	blocksLane bool // its lane starts nothing until it is logged
	disables   bool
	// withdrawn means that the request was not sent because the subscription changed first.
	withdrawn bool
	panicked  bool
	applied   bool
}

// recorder logs the attempts of all lanes on this node, many in one statement.
type recorder struct {
	db     *db.DB
	logger *slog.Logger
	group  group.Group[*result]
	// timeouts logs the slow failures. They come in bursts, which must not delay the other results.
	timeouts group.Group[*result]
	flush    chan struct{}
	ctx      context.Context
	stop     context.CancelFunc
	stopped  <-chan struct{}
}

func newRecorder(d *db.DB, logger *slog.Logger) *recorder {
	rec := &recorder{db: d, logger: logger, flush: make(chan struct{}, 1)}
	rec.ctx, rec.stop = context.WithCancel(context.Background())
	rec.stopped = rec.ctx.Done()
	rec.group.Limit, rec.group.Run = 1000, rec.recordAndGather
	rec.timeouts.Limit, rec.timeouts.Run, rec.timeouts.Gentle = gentleBatch, rec.record, true
	return rec
}

func (rec *recorder) add(r *result) {
	if r.Duration > slowAnswer && !r.Succeeded() {
		rec.timeouts.Add(r)
		return
	}
	blocksLane := r.blocksLane
	rec.group.Add(r)
	if blocksLane {
		select {
		case rec.flush <- struct{}{}:
		default:
		}
	}
}

func (rec *recorder) record(batch []*result) {
	rec.writeWithRetries(batch)
	for _, r := range batch {
		r.holder.inbox.put(func(m *mail) { m.logged = append(m.logged, r) })
	}
}

func (rec *recorder) recordAndGather(batch []*result) {
	start := time.Now()
	rec.record(batch)
	if len(batch) < rec.group.Limit {
		select {
		case <-rec.flush:
		case <-time.After(gatherFor - time.Since(start)):
		}
	}
}

// writeWithRetries logs a batch, and keeps trying through a database outage: the requests have been
// made, and must not be made again only because the database is away. Writing twice is harmless. After
// any other error it splits the batch, so that only the result at fault goes unlogged.
func (rec *recorder) writeWithRetries(batch []*result) {
	for {
		err := contain.Run(rec.logger, "logging attempts", func() error { return rec.write(batch) })
		switch {
		case err == nil:
			return
		case isTransient(err):
			if !clock.Sleep(rec.ctx, retryAfterFault) {
				return
			}
		case len(batch) > 1:
			rec.writeWithRetries(batch[:len(batch)/2])
			batch = batch[len(batch)/2:]
		default:
			h := batch[0].holder
			rec.logger.Error("cannot log an attempt; its delivery stays pending", "webhook_id", h.webhookID(), "error", err)
			h.interrupt()
			return
		}
	}
}

// These are parts of both statements below. A result is written only if its holder still has the lease,
// and only to a delivery that does not have that attempt yet.
const (
	fenced = `
	WITH result AS MATERIALIZED (
		SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::uuid[], $5::int[], $6::text[], $7::bigint[],
			$8::boolean[], $9::timestamptz[], $10::int[], $11::int[], $12::boolean[], $13::boolean[], $14::bytea[],
			$15::bytea[], $16::text[], $17::text[]) WITH ORDINALITY
			r (lease, space_id, subscription_id, event_id, number, status, wait, was_urgent, started_at, duration_ms,
				response_status, truncated, raw, headers, body, error_code, error_message, ordinal)
		WHERE lease = ANY (ARRAY(SELECT lease FROM sealpost.lanes WHERE subscription_id = ANY ($3::bigint[])))),`
	resultMatchesRow = `d.space_id = ANY (ARRAY[r.space_id]) AND d.event_id = r.event_id AND d.subscription_id = r.subscription_id
		AND d.attempt_count = r.number - 1`
	logAttempts = `
	attempted AS (
		INSERT INTO sealpost.attempts (space_id, event_id, subscription_id, number, started_at, duration_ms,
			response_status, response_truncated, raw, response_headers, response_body, error_code, error_message)
		SELECT space_id, event_id, subscription_id, number, started_at, duration_ms,
			nullif(response_status, 0), truncated, raw, headers, body, nullif(error_code, ''), nullif(error_message, '')
		FROM applied)
	SELECT ARRAY(SELECT ordinal FROM applied)`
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

func (rec *recorder) write(batch []*result) error {
	ctx := rec.ctx
	for _, statement := range []db.IndexQuery{recordPending, recordSkipped} {
		var rest []*result
		for _, r := range batch {
			if !r.applied {
				rest = append(rest, r)
			}
		}
		if rest == nil {
			return nil
		}
		var ordinals []int64
		if err := statement.Run(ctx, rec.db, func(rows pgx.Rows) error { return rows.Scan(&ordinals) }, columns(rest)...); err != nil {
			return err
		}
		for _, ordinal := range ordinals {
			rest[ordinal-1].applied = true
		}
	}
	if !slices.ContainsFunc(batch, func(r *result) bool { return !r.applied }) {
		return nil
	}
	// Some results changed no row. An earlier try may have written them in a commit that has not
	// reached the standby, and an ordered lane must not go on until it has.
	return rec.db.Confirm(ctx)
}

func columns(batch []*result) []any {
	return []any{
		db.Column(batch, func(r *result) int64 { return r.holder.lease }),
		db.Column(batch, func(r *result) int64 { return r.item.target.Space.ID }),
		db.Column(batch, func(r *result) int64 { return r.holder.id }),
		db.Column(batch, func(r *result) ids.Long { return r.item.ID }),
		db.Column(batch, func(r *result) int32 { return int32(r.item.attemptCount + 1) }),
		db.Column(batch, func(r *result) string { return r.status }),
		db.Column(batch, func(r *result) int64 { return time.Until(r.StartedAt.Add(r.Duration + r.wait)).Microseconds() }),
		db.Column(batch, func(r *result) bool { return r.item.urgent }),
		db.Column(batch, func(r *result) time.Time { return clock.Wall(r.StartedAt) }),
		db.Column(batch, func(r *result) int32 { return int32(r.Duration.Milliseconds()) }),
		db.Column(batch, func(r *result) int32 { return int32(r.Status) }),
		db.Column(batch, func(r *result) bool { return r.Truncated }),
		db.Column(batch, func(r *result) bool { return r.item.Format == outgoing.Raw }),
		db.Column(batch, func(r *result) []byte { return r.Headers }),
		db.Column(batch, func(r *result) []byte { return r.Body }),
		db.Column(batch, func(r *result) string { return r.ErrorCode }),
		db.Column(batch, func(r *result) string { return r.ErrorMessage }),
	}
}
