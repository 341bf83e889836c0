package lane

import (
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// These are parts of both statements below. A result is written only under the lease that it was sent under,
// and only to a delivery that does not have that attempt yet. One that a transform has cancelled comes as
// skipped, and gets no attempt. The last three arrays may be empty, and unnest then gives nulls.
const (
	fenced = `
	WITH held AS MATERIALIZED (
		SELECT array_agg(lease) AS leases, array_agg(version) AS versions
		FROM sealpost.lanes WHERE subscription_id = ANY ($3::bigint[]) AND lease IS NOT NULL),
	result AS MATERIALIZED (
		SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::uuid[], $5::int[], $6::text[], $7::bigint[],
			$8::boolean[], $9::timestamptz[], $10::int[], $11::int[], $12::boolean[], $13::boolean[], $14::bytea[],
			$15::bytea[], $16::text[], $17::text[], $18::bytea[], $19::text[], $20::bytea[], $21::boolean[]) WITH ORDINALITY
			r (lease, space_id, subscription_id, event_id, number, status, wait, was_urgent, started_at, duration_ms,
				response_status, truncated, raw, headers, body, error_code, error_message, request_headers,
				format, request_body, spared, ordinal)
		WHERE lease = ANY ((SELECT leases FROM held)::bigint[])),`
	resultMatchesRow = `d.space_id = ANY (ARRAY[r.space_id]) AND d.event_id = r.event_id AND d.subscription_id = r.subscription_id
		AND d.attempt_count = r.number - 1`
	logAttempts = `
	attempted AS (
		INSERT INTO sealpost.attempts (space_id, event_id, subscription_id, number, started_at, duration_ms,
			response_status, response_truncated, raw, response_headers, response_body, error_code, error_message, request_headers,
			format, request_body)
		SELECT space_id, event_id, subscription_id, number, started_at, duration_ms,
			nullif(response_status, 0), truncated, raw, headers, body, nullif(error_code, ''), nullif(error_message, ''), request_headers,
			format, request_body
		FROM applied WHERE status <> 'skipped')
	SELECT ARRAY(SELECT ordinal FROM applied), leases, versions FROM held`
)

// recordPending logs attempts whose deliveries are in the queue. A finished delivery moves to
// sealpost.deliveries, and one that will be retried gets its next time. If that one was retried by hand
// while its attempt was in flight, it is due at once.
var recordPending = db.IndexQuery{SQL: fenced + `
	finished AS (
		DELETE FROM sealpost.queue d USING result r WHERE r.status <> 'pending' AND ` + resultMatchesRow + `
		RETURNING r.*, d.seq, d.created_at, d.event, d.last_response_status),
	moved AS (
		INSERT INTO sealpost.deliveries (space_id, event_id, subscription_id, seq, created_at, event,
			status, attempt_count, last_response_status)
		SELECT space_id, event_id, subscription_id, seq, created_at, event, status, number - (status = 'skipped')::int,
			CASE WHEN status = 'skipped' THEN last_response_status ELSE nullif(response_status, 0) END
		FROM finished),
	delayed AS (
		UPDATE sealpost.queue d
		SET attempt_count = r.number, tries = d.tries + (r.spared IS NOT TRUE)::int, last_response_status = nullif(r.response_status, 0),
			urgent = d.urgent AND NOT r.was_urgent,
			next_attempt_at = now() + CASE WHEN d.urgent AND NOT r.was_urgent THEN 0 ELSE r.wait END * interval '1 microsecond'
		FROM result r WHERE r.status = 'pending' AND ` + resultMatchesRow + `
		RETURNING r.*, d.seq, d.created_at, d.event, d.last_response_status),
	applied AS (SELECT * FROM finished UNION ALL SELECT * FROM delayed),` + logAttempts}

// recordSkipped is for deliveries that became skipped while they were in flight.
var recordSkipped = db.IndexQuery{SQL: fenced + `
	applied AS (
		UPDATE sealpost.deliveries d
		SET attempt_count = r.number, last_response_status = nullif(r.response_status, 0),
			status = CASE WHEN r.status = 'pending' THEN d.status ELSE r.status END
		FROM result r WHERE r.status <> 'skipped' AND ` + resultMatchesRow + ` RETURNING r.*),` + logAttempts}

// forgetBodies leaves each of those deliveries only the body that was logged last. Otherwise its retries
// could make a small event fill the disk.
var forgetBodies = db.IndexQuery{SQL: `
	UPDATE sealpost.attempts a SET request_body = NULL
	FROM unnest($1::bigint[], $2::uuid[], $3::bigint[], $4::int[]) r (space, event, lane, number)
	WHERE a.space_id = ANY (ARRAY[space]) AND a.event_id = r.event AND a.subscription_id = lane AND a.number < r.number
		AND a.request_body IS NOT NULL AND EXISTS (
			SELECT FROM sealpost.attempts
			WHERE space_id = space AND event_id = r.event AND subscription_id = lane AND number = r.number AND request_body IS NOT NULL OFFSET 0)`}

func (rec *recorder) write(batch []*work, patience time.Duration) error {
	ctx, d, rest := rec.r.ctx, rec.r.cfg.DB, entriesOf(batch)
	isLogged := func(e *entry) bool { return e.logged }
	for _, statement := range []db.IndexQuery{recordPending, recordSkipped} {
		if rest = slices.DeleteFunc(rest, isLogged); len(rest) == 0 {
			return nil
		}
		var ordinals, leases, versions []int64
		statement.LockTimeout = patience
		steps := []db.Step{statement.Step(func(rows pgx.Rows) error { return rows.Scan(&ordinals, &leases, &versions) }, columns(rest)...)}
		if again := slices.DeleteFunc(slices.Clone(rest), func(e *entry) bool { return e.sent == nil || e.attemptCount == 0 }); len(again) > 0 {
			steps = append(steps, forgetBodies.Step(nil,
				db.Column(again, func(e *entry) int64 { return e.work.target.Space.ID }),
				db.Column(again, func(e *entry) ids.Long { return e.ID }),
				db.Column(again, func(e *entry) int64 { return e.work.Lane }),
				db.Column(again, (*entry).number)))
		}
		if err := db.RunSteps(ctx, d, steps...); err != nil {
			return err
		}
		for _, e := range rest {
			w := e.work
			if w.logged = (logged{}); slices.Contains(leases, w.Lease) {
				w.logged = logged{lease: w.Lease, version: versions[slices.Index(leases, w.Lease)]}
			}
		}
		for _, ordinal := range ordinals {
			rest[ordinal-1].logged = true
		}
	}
	if len(slices.DeleteFunc(rest, isLogged)) == 0 {
		return nil
	}
	// Some results changed no row. An earlier try may have written them in a commit that has not
	// reached the standby, and an ordered lane must not go on until it has.
	return d.Confirm(ctx)
}

func (e *entry) number() int32 { return int32(e.attemptCount + 1) }

func columns(entries []*entry) []any {
	now := time.Now() // one for all, so that the members of a batch fall due together
	var formats []*string
	var bodies [][]byte
	var spared []bool
	if slices.ContainsFunc(entries, func(e *entry) bool { return e.work.target.composer != nil || e.Format == outgoing.CloudEvents }) {
		formats = db.Column(entries, func(e *entry) *string { return LoggedFormat(e.Format) })
		bodies = db.Column(entries, func(e *entry) []byte { return e.sent })
		spared = db.Column(entries, func(e *entry) bool { return e.work.TooLarge })
	}
	return []any{
		db.Column(entries, func(e *entry) int64 { return e.work.Lease }),
		db.Column(entries, func(e *entry) int64 { return e.work.target.Space.ID }),
		db.Column(entries, func(e *entry) int64 { return e.work.Lane }),
		db.Column(entries, func(e *entry) ids.Long { return e.ID }),
		db.Column(entries, (*entry).number),
		db.Column(entries, func(e *entry) string { return e.status }),
		db.Column(entries, func(e *entry) int64 {
			return e.result.StartedAt.Add(e.result.Duration + e.work.wait).Sub(now).Microseconds()
		}),
		db.Column(entries, func(e *entry) bool { return e.work.Urgent }),
		db.Column(entries, func(e *entry) time.Time { return clock.Wall(e.result.StartedAt) }),
		db.Column(entries, func(e *entry) int32 { return int32(e.result.Duration.Milliseconds()) }),
		db.Column(entries, func(e *entry) int32 { return int32(e.result.Status) }),
		db.Column(entries, func(e *entry) bool { return e.result.Truncated }),
		db.Column(entries, func(e *entry) bool { return e.Format == outgoing.Raw }),
		db.Column(entries, func(e *entry) []byte { return e.result.Headers }),
		db.Column(entries, func(e *entry) []byte { return e.result.Body }),
		db.Column(entries, func(e *entry) string { return e.result.ErrorCode }),
		db.Column(entries, func(e *entry) string { return e.result.ErrorMessage }),
		db.Column(entries, func(e *entry) []byte { return e.result.RequestHeaders }),
		formats, bodies, spared,
	}
}
