package publish

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
)

// statement returns the SQL that stores the rows and wakes their lanes. It stores a space's rows only
// if the space's subscriptions are still at the version that the events were matched against, and it
// selects the ids of those spaces, their counters from before, and the columns of the Wake. Parts of the SQL that would have no rows are left out.
//
// The statement starts by adding to each space's event counter. That row stays locked until the commit,
// so within a space the events' numbers are in commit order.
func (c *commitRows) statement(wake *lane.Wake) (string, db.Args) {
	args := db.Args{c.spaceIDs, c.versions, c.counts}
	var sql strings.Builder
	sql.WriteString(`WITH `)
	outboxIntact := ""
	if c.events[0].OutboxID != 0 {
		rows := `space_id = ($1::bigint[])[1] AND id = ANY (` +
			args.Add(db.Column(c.events, func(e eventRow) int64 { return e.OutboxID })) + `::bigint[])`
		outboxIntact = ` AND (SELECT count(*) FROM waiting) = ($3::bigint[])[1]`
		sql.WriteString(`RECURSIVE waiting AS (SELECT FROM sealpost.outbox WHERE ` + rows + ` FOR UPDATE),
			taken AS (DELETE FROM sealpost.outbox WHERE ` + rows + ` AND EXISTS (SELECT FROM counted)), `)
	}
	sql.WriteString(`counted AS (
			UPDATE sealpost.spaces SET seq = seq + ($3::bigint[])[array_position($1::bigint[], id)]
			WHERE id = ANY ($1::bigint[]) AND version = ($2::bigint[])[array_position($1::bigint[], id)]` + outboxIntact + c.hopes(&args) + `
			RETURNING id, seq - ($3::bigint[])[array_position($1::bigint[], id)] AS base),
		accepted AS (SELECT array_agg(id) AS spaces, array_agg(base) AS bases FROM counted)`)
	sql.WriteString(insertEvents(&args, c.events))
	if keyed := slices.DeleteFunc(slices.Clone(c.events), func(e eventRow) bool { return e.digest == nil }); len(keyed) > 0 {
		sql.WriteString(insertKeys(&args, keyed))
	}
	if len(c.pending) > 0 {
		sql.WriteString(`, queued AS (
			INSERT INTO sealpost.queue (space_id, seq, event_id, created_at, event, subscription_id)
			SELECT space_id, ` + seqSQL + `, event_id, created_at, event, subscription_id FROM ` + deliveryRows(&args, c.pending, "") + `)`)
	}
	if len(c.unsent) > 0 {
		sql.WriteString(insertUnsent(&args, c.unsent))
	}
	sql.WriteString(wake.SQL(&args, `ARRAY(SELECT lane FROM accepted, unnest(`+
		args.Add(db.Column(c.lanes, func(d deliveryRow) int64 { return d.event.spaceID }))+`::bigint[], `+
		args.Add(db.Column(c.lanes, func(d deliveryRow) int64 { return d.ID }))+`::bigint[]) l (space_id, lane)
			WHERE space_id = ANY (spaces))`))
	sql.WriteString(` SELECT spaces, bases, woken.* FROM accepted, woken`)
	return sql.String(), args
}

// hopes returns the further conditions on a space that make up for the look-ups which hopeful requests
// have left out: none of their idempotency keys is taken, and no event that must go first is in the outbox.
func (c *commitRows) hopes(args *db.Args) (conditions string) {
	var keySpaces, orderedSpaces []int64
	var keys []string
	for _, r := range c.hopeful {
		if r.ordered {
			orderedSpaces = append(orderedSpaces, r.spaceID)
		}
		for i := range r.events {
			if e := &r.events[i]; e.digest != nil && !e.Repeat {
				keySpaces, keys = append(keySpaces, r.spaceID), append(keys, e.IdempotencyKey)
			}
		}
	}
	if keys != nil {
		conditions += ` AND id <> ALL (ARRAY(
			SELECT space FROM unnest(` + args.Add(keySpaces) + `::bigint[], ` + args.Add(keys) + `::text[]) hoped (space, text)
			WHERE (SELECT true FROM sealpost.idempotency_keys WHERE space_id = space AND key = text)))`
	}
	if orderedSpaces != nil {
		conditions += ` AND (id <> ALL (` + args.Add(orderedSpaces) + `::bigint[])
			OR (SELECT true FROM sealpost.outbox WHERE space_id = spaces.id ORDER BY outbox.id LIMIT 1) IS NULL)`
	}
	return conditions
}

// seqSQL computes an event's seq: its space's counter before this commit, plus the event's offset. The
// query around it must read from accepted, and from rows that have space_id and the offset as n.
const seqSQL = `bases[array_position(spaces, space_id)] + n`

// insertEvents returns the SQL that stores the events. It names ordering_key and tags only if one has them.
// Their data goes as one value, because the driver and the server would copy an array of it several times.
func insertEvents(args *db.Args, events []eventRow) string {
	starts, size := make([]int32, len(events)), 0
	for i, e := range events {
		starts[i], size = int32(size+1), size+len(e.Data)
	}
	data := events[0].Data
	if len(events) > 1 {
		data = bytes.Join(db.Column(events, func(e eventRow) []byte { return e.Data }), nil)
	}
	var columns, values, arrays string
	if slices.ContainsFunc(events, func(e eventRow) bool { return e.OrderingKey != "" }) {
		columns, values = `, ordering_key`, `, nullif(ordering_key, '')`
		arrays = `, ` + args.Add(db.Column(events, func(e eventRow) string { return e.OrderingKey })) + `::text[]`
	}
	end := `)`
	if slices.ContainsFunc(events, func(e eventRow) bool { return e.Tags != nil }) {
		columns, values = columns+`, tags`, values+`, nullif(tags, '{}')::text[]`
		arrays += `, ` + args.Add(db.Column(events, func(e eventRow) string { return arrayText(e.Tags) })) + `::text[]`
		end = ` RETURNING space_id, id, tags),
		tagged AS (INSERT INTO sealpost.event_tags (space_id, event_id, tag) SELECT space_id, id, unnest(tags) FROM stored)`
	}
	return `, stored AS (
		INSERT INTO sealpost.events (space_id, seq, id, name, account, idempotency_key, trace_parent, trace_state, data` + columns + `)
		SELECT space_id, ` + seqSQL + `, id, name, nullif(account, ''), nullif(key, ''),
			nullif(split_part(trace, ' ', 1), ''), nullif(substr(trace, nullif(strpos(trace, ' '), 0) + 1), ''),
			substring(` + args.Add(data) + `::bytea FROM start FOR size)` + values + `
		FROM accepted, unnest(` +
		args.Add(db.Column(events, func(e eventRow) int64 { return e.spaceID })) + `::bigint[], ` +
		args.Add(db.Column(events, func(e eventRow) int64 { return e.offset })) + `::bigint[], ` +
		args.Add(db.Column(events, func(e eventRow) ids.Long { return e.ID })) + `::uuid[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.Name })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.Account })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.IdempotencyKey })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.Trace })) + `::text[], ` +
		args.Add(starts) + `::int[], ` +
		args.Add(db.Column(events, func(e eventRow) int32 { return int32(len(e.Data)) })) + `::int[]` + arrays + `
		) e (space_id, n, id, name, account, key, trace, start, size` + columns + `) WHERE space_id = ANY (spaces)` + end
}

var arrayEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// arrayText writes an SQL array as text, because PostgreSQL has no array of arrays of different lengths.
func arrayText(texts []string) string {
	return "{" + strings.Join(db.Column(texts, func(text string) string { return `"` + arrayEscapes.Replace(text) + `"` }), ",") + "}"
}

func insertKeys(args *db.Args, events []eventRow) string {
	return `, claimed AS (
		INSERT INTO sealpost.idempotency_keys (space_id, key, event_id, digest)
		SELECT k.* FROM accepted, unnest(` +
		args.Add(db.Column(events, func(e eventRow) int64 { return e.spaceID })) + `::bigint[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.IdempotencyKey })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) ids.Long { return e.ID })) + `::uuid[], ` +
		args.Add(db.Column(events, func(e eventRow) []byte { return e.digest })) + `::bytea[]
		) k (space_id, key, event_id, digest) WHERE space_id = ANY (spaces))`
}

// insertUnsent returns the SQL that logs the deliveries that are never sent. A delivery to a disabled
// subscription is logged as skipped. One whose filter could not judge the event is logged as failed,
// with one attempt that gives the cause.
func insertUnsent(args *db.Args, rows []deliveryRow) string {
	faults := args.Add(db.Column(rows, func(d deliveryRow) string { return d.FilterFault })) + `::text[]`
	return `, unsent AS (SELECT d.*, ` + seqSQL + ` AS seq FROM ` + deliveryRows(args, rows, faults) + `),
		logged AS (
			INSERT INTO sealpost.deliveries (space_id, seq, event_id, created_at, event, subscription_id, status, attempt_count)
			SELECT space_id, seq, event_id, created_at, event, subscription_id,
				CASE WHEN fault = '' THEN 'skipped' ELSE 'failed' END, (fault <> '')::int FROM unsent),
		explained AS (
			INSERT INTO sealpost.attempts (space_id, event_id, subscription_id, number, started_at, error_code, error_message)
			SELECT space_id, event_id, subscription_id, 1, created_at, 'FILTER_ERROR',
				'Nothing was sent, because the filter could not judge this event: ' || fault
					|| '. Correct the filter; a retry sends the event without it.'
			FROM unsent WHERE fault <> '')`
}

// deliveryRows returns a FROM list and a WHERE clause that yield the rows whose space was accepted.
// Faults is "", or the SQL of one more array, which becomes the column fault.
func deliveryRows(args *db.Args, rows []deliveryRow, faults string) string {
	columns := `space_id, n, event_id, created_at, event, subscription_id`
	if faults != "" {
		faults, columns = ", "+faults, columns+", fault"
	}
	return `accepted, unnest(` +
		args.Add(db.Column(rows, func(d deliveryRow) int64 { return d.event.spaceID })) + `::bigint[], ` +
		args.Add(db.Column(rows, func(d deliveryRow) int64 { return d.event.offset })) + `::bigint[], ` +
		args.Add(db.Column(rows, func(d deliveryRow) ids.Long { return d.event.ID })) + `::uuid[], ` +
		args.Add(db.Column(rows, func(d deliveryRow) time.Time { return ids.Time(d.event.ID) })) + `::timestamptz[], ` +
		args.Add(db.Column(rows, func(d deliveryRow) string { return d.event.Name })) + `::text[], ` +
		args.Add(db.Column(rows, func(d deliveryRow) int64 { return d.ID })) + `::bigint[]` + faults + `
		) d (` + columns + `) WHERE space_id = ANY (spaces)`
}
