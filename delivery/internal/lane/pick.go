package lane

import (
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/outgoing"
)

const (
	pending = `SELECT space_id, seq, event_id, attempt_count, tries, urgent, next_attempt_at, event, 0::bigint AS key
		FROM sealpost.queue WHERE subscription_id = w.id AND `
	isNew     = `next_attempt_at IS NULL `
	unclaimed = `AND (seq > w.top OR seq <> ALL (w.claimed)) `

	nextRetry = `(
		SELECT next_attempt_at - now() FROM sealpost.queue
		WHERE subscription_id = w.id AND next_attempt_at > now() ORDER BY next_attempt_at LIMIT 1)`
)

// picks has the statement of each mode.
var picks = [...]db.IndexQuery{
	schedule.AnyDue: pickSQL(nextRetry, `
		(`+pending+isNew+`AND seq > w.after `+unclaimed+`ORDER BY seq LIMIT w.lim) UNION ALL
		(`+pending+`next_attempt_at <= now() `+unclaimed+`ORDER BY next_attempt_at, seq LIMIT w.lim)`),
	schedule.Oldest: pickSQL(`NULL::interval`, `
		(`+pending+isNew+unclaimed+`ORDER BY seq LIMIT w.lim) UNION ALL
		(`+pending+`next_attempt_at IS NOT NULL `+unclaimed+`ORDER BY seq LIMIT w.lim) ORDER BY seq LIMIT w.lim`),
	// The parts run in turn until one has a row, so the sort is paid only when nothing is new.
	schedule.Probe: pickSQL(nextRetry, `
		(`+pending+`urgent ORDER BY seq LIMIT 1) UNION ALL
		(`+pending+isNew+`ORDER BY seq DESC LIMIT 1) UNION ALL
		(`+pending+`next_attempt_at <= now() ORDER BY tries, seq DESC LIMIT 1) LIMIT w.lim`),
	schedule.FirstOfKeys: pickSQL(`NULL::interval`, `SELECT * FROM sealpost.first_of_keys(w.id, w.lim, w.claimed, false)`),
	// The best of the keys that became due last, and the function's closing row.
	schedule.ProbeOfKeys: pickSQL(`NULL::interval`, `
		SELECT DISTINCT ON (seq IS NULL) * FROM sealpost.first_of_keys(w.id, 64, w.claimed, true)
		ORDER BY seq IS NULL, urgent DESC, tries, seq DESC`),
}

// pickSQL returns a statement that reads many lanes' rows, each with the deliveries that pick selects.
func pickSQL(nextRetry, pick string) db.IndexQuery {
	return db.IndexQuery{SQL: `
		SELECT w.ordinal, l.lease, l.wakes, l.version, pg_postmaster_start_time(), l.state, l.next_retry,
			q.seq, q.key, q.event_id, q.attempt_count, q.tries, q.urgent, q.next_attempt_at - now(),
			CASE WHEN w.batches AND q.tries > 1 THEN (
				SELECT last_response_status IN (429, 503) FROM sealpost.queue
				WHERE space_id = q.space_id AND event_id = q.event_id AND subscription_id + 0 = w.id) END,
			q.event, e.account, e.trace_parent, e.trace_state, e.is_test, octet_length(e.data),
			CASE WHEN octet_length(e.data) <= w.inline THEN e.data END
		FROM (
			SELECT id, lim, after, top, claimed::bigint[], inline, with_state, batches, ordinal
			FROM unnest($1::bigint[], $2::int[], $3::bigint[], $4::bigint[], $5::text[], $6::int[], $7::boolean[], $9::boolean[])
				WITH ORDINALITY u (id, lim, after, top, claimed, inline, with_state, batches, ordinal) OFFSET 0) w
		CROSS JOIN LATERAL (
			SELECT lease, wakes, version, CASE WHEN w.with_state THEN state END AS state, ` + nextRetry + ` AS next_retry
			FROM sealpost.lanes WHERE subscription_id = w.id AND holder = $8 OFFSET 0) l
		LEFT JOIN LATERAL (` + pick + `) q ON true
		LEFT JOIN LATERAL (SELECT * FROM sealpost.events WHERE space_id = q.space_id AND id = q.event_id OFFSET 0) e ON true`}
}

// readLanes returns the step that fills in each fetch's answer, but for the rules. A lane that the node
// does not hold gets none.
func readLanes(mode schedule.Mode, node int64, batch []*fetch) db.Step {
	var (
		ordinal, lease, wakes, version  int64
		server                          time.Time
		retryIn, dueIn                  pgtype.Interval
		seq, key, attempts, tries, size pgtype.Int8
		eventID                         pgtype.UUID
		urgent, deferred, isTest        pgtype.Bool
		name, account                   pgtype.Text
		traceParent, traceState         pgtype.Text
		state                           []byte
		data                            pgtype.DriverBytes
	)
	targets := []any{&ordinal, &lease, &wakes, &version, &server, &state, &retryIn,
		&seq, &key, &eventID, &attempts, &tries, &urgent, &dueIn, &deferred, &name, &account, &traceParent, &traceState, &isTest, &size, &data}
	now := clock.Now()
	return picks[mode].Step(func(rows pgx.Rows) (err error) {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		got := &batch[ordinal-1].got
		if got.Lease == 0 {
			got.Lease, got.NextRetry = lease, duration(retryIn)
			got.Counters = schedule.Counters{Wakes: wakes, Version: version, Server: server.UnixMicro()}
			if state != nil {
				got.State, err = decodeState(state)
			}
		}
		switch {
		case !seq.Valid && dueIn.Valid: // the closing row of sealpost.first_of_keys
			got.NextRetry, got.More = duration(dueIn), duration(dueIn) <= 0
		case seq.Valid && size.Valid:
			it := &item{
				Event:        outgoing.Event{ID: eventID.Bytes, Name: name.String, Account: account.String},
				attemptCount: int(attempts.Int64), tries: int(tries.Int64),
				traceParent: traceParent.String, traceState: traceState.String, size: int(size.Int64),
			}
			if data != nil {
				it.keep(data)
			}
			d := it.delivery(seq.Int64, now)
			d.Key, d.DueIn, d.New = key.Int64, duration(dueIn), !dueIn.Valid
			d.Urgent, d.Test, d.Deferred = urgent.Bool, isTest.Bool, deferred.Bool
			got.Deliveries = append(got.Deliveries, d)
		}
		return err
	},
		db.Column(batch, func(f *fetch) int64 { return f.Lane }),
		db.Column(batch, func(f *fetch) int32 { return int32(f.Limit) }),
		db.Column(batch, func(f *fetch) int64 { return f.After }),
		db.Column(batch, (*fetch).topClaimed),
		db.Column(batch, (*fetch).claimedArray),
		db.Column(batch, (*fetch).inline),
		db.Column(batch, func(f *fetch) bool { return f.Rules == nil }),
		node, db.Column(batch, func(f *fetch) bool { return f.Rules == nil || f.batches() }))
}

func (f *fetch) batches() bool { return f.Rules != nil && f.Rules.Batch.MaxEvents > 0 }

// inline returns the size up to which an event's data comes with its delivery. A fetch for a batch may have
// far more deliveries than the lane has memory for.
func (f *fetch) inline() int32 {
	if f.batches() {
		return int32(min(inlineLimit(f.Class), 2*outgoing.MaxBatchBytes/(f.Limit+1)))
	}
	return int32(inlineLimit(f.Class))
}

func (f *fetch) topClaimed() (top int64) {
	for _, seq := range f.Except {
		top = max(top, seq)
	}
	return top
}

// claimedArray returns what to leave out as the text of an SQL array. Each lane has a different number
// of them, and PostgreSQL has no array of arrays of different lengths.
func (f *fetch) claimedArray() string {
	text := []byte("{")
	for i, n := range f.Except {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendInt(text, n, 10)
	}
	return string(append(text, '}'))
}

func duration(i pgtype.Interval) time.Duration {
	return time.Duration(i.Days)*24*time.Hour + time.Duration(i.Microseconds)*time.Microsecond
}
