package publish

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/subscriptions"
)

// lockTimeout is how long a commit waits for a lock before write tries its requests again, each alone.
const lockTimeout = 250 * time.Millisecond

// commit stores the requests together and sets each one's err.
func (p *Publisher) commit(batch []*request) {
	defer func() {
		if cause := recover(); cause != nil {
			err := contain.Caught(p.cfg.Logger, "storing events", cause)
			for _, r := range batch {
				r.err = err
			}
		}
	}()
	ctx := context.Background() // the commit is shared, so no one request can end it
	for _, r := range batch {
		r.err = r.ctx.Err()
	}
	var c commitRows
	var accepted []int64
	err := p.resolveKeys(ctx, batch)
	if err == nil {
		c.add(batch)
	}
	if len(c.events) > 0 {
		sql, args := c.statement(p.cfg.Node)
		err = db.IndexQuery{SQL: sql, LockTimeout: lockTimeout}.Run(ctx, p.cfg.DB,
			func(rows pgx.Rows) error { return rows.Scan(&accepted, nil) }, args...)
	}
	// A repeated publish writes nothing, but its caller is told that the event is stored. If this batch
	// committed nothing else, Confirm makes sure that the first event has reached the standby.
	if err == nil && len(accepted) == 0 && slices.ContainsFunc(batch, func(r *request) bool { return r.err == nil && r.onlyRepeats() }) {
		err = p.cfg.DB.Confirm(ctx)
	}
	for _, r := range batch {
		switch {
		case r.err != nil:
		case err != nil:
			r.err = err
		case c.spaceIndex[r.spaceID] != 0 && !slices.Contains(accepted, r.spaceID):
			r.err = errOutdated
		}
	}
	if err == nil && len(accepted) > 0 {
		// The events are committed, so a panic here must not fail their requests.
		_ = contain.Run(p.cfg.Logger, "announcing stored events", func() error {
			p.cfg.Stored(accepted, db.Column(c.lanes, func(d deliveryRow) int64 { return d.ID }))
			return nil
		})
	}
}

func (r *request) onlyRepeats() bool {
	return !slices.ContainsFunc(r.events, func(e checkedEvent) bool { return !e.Repeat })
}

// commitRows is the rows of one statement.
type commitRows struct {
	spaceIndex                 map[int64]int // space id → 1 + its index in the next three
	spaceIDs, versions, counts []int64

	events          []eventRow
	pending, unsent []deliveryRow
	lanes           []deliveryRow // one delivery of each lane to wake
}

type eventRow struct {
	*checkedEvent
	spaceID int64
	offset  int64 // from 1, among its space's events in this commit
}

type deliveryRow struct {
	subscriptions.Match
	event eventRow
}

func (c *commitRows) add(batch []*request) {
	c.spaceIndex = map[int64]int{}
	woken := map[int64]bool{}
	for _, r := range batch {
		if r.err != nil || r.onlyRepeats() {
			continue
		}
		if c.spaceIndex[r.spaceID] == 0 {
			c.spaceIDs, c.versions, c.counts = append(c.spaceIDs, r.spaceID), append(c.versions, r.version), append(c.counts, 0)
			c.spaceIndex[r.spaceID] = len(c.spaceIDs)
		}
		index := c.spaceIndex[r.spaceID] - 1
		if c.versions[index] != r.version {
			r.err = errOutdated
			continue
		}
		for i := range r.events {
			if r.events[i].Repeat {
				continue
			}
			c.counts[index]++
			c.addEvent(eventRow{checkedEvent: &r.events[i], spaceID: r.spaceID, offset: c.counts[index]}, woken)
		}
	}
}

func (c *commitRows) addEvent(e eventRow, woken map[int64]bool) {
	c.events = append(c.events, e)
	for _, match := range e.matches {
		d := deliveryRow{Match: match, event: e}
		if match.FilterFault != "" || match.Status == subscriptions.Disabled {
			c.unsent = append(c.unsent, d)
			continue
		}
		c.pending = append(c.pending, d)
		if match.Status == subscriptions.Active && !woken[match.ID] {
			woken[match.ID] = true
			c.lanes = append(c.lanes, d)
		}
	}
}

// statement returns the SQL that stores the rows and wakes their lanes. It stores a space's rows only
// if the space's subscriptions are still at the version that the events were matched against, and it
// selects the ids of those spaces. Parts of the SQL that would have no rows are left out.
//
// The statement starts by adding to each space's event counter. That row stays locked until the commit,
// so within a space the events' numbers are in commit order.
func (c *commitRows) statement(node int64) (string, db.Args) {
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
			WHERE id = ANY ($1::bigint[]) AND version = ($2::bigint[])[array_position($1::bigint[], id)]` + outboxIntact + `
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
	sql.WriteString(` SELECT spaces, sealpost.wake_lanes(ARRAY(
			SELECT lane FROM unnest(` +
		args.Add(db.Column(c.lanes, func(d deliveryRow) int64 { return d.event.spaceID })) + `::bigint[], ` +
		args.Add(db.Column(c.lanes, func(d deliveryRow) int64 { return d.ID })) + `::bigint[]) l (space_id, lane)
			WHERE space_id = ANY (spaces)), false, ` + args.Add(node) + `) FROM accepted`)
	return sql.String(), args
}

// seqSQL computes an event's seq: its space's counter before this commit, plus the event's offset. The
// query around it must read from accepted, and from rows that have space_id and the offset as n.
const seqSQL = `bases[array_position(spaces, space_id)] + n`

// insertEvents returns the SQL that stores the events. It names ordering_key only if one of them has a key.
func insertEvents(args *db.Args, events []eventRow) string {
	var keyColumn, keyValue, keyArray string
	if slices.ContainsFunc(events, func(e eventRow) bool { return e.OrderingKey != "" }) {
		keyColumn, keyValue = `, ordering_key`, `, nullif(ordering_key, '')`
		keyArray = `, ` + args.Add(db.Column(events, func(e eventRow) string { return e.OrderingKey })) + `::text[]`
	}
	return `, stored AS (
		INSERT INTO sealpost.events (space_id, seq, id, name, account, idempotency_key, trace_parent, trace_state, data` + keyColumn + `)
		SELECT space_id, ` + seqSQL + `, id, name, nullif(account, ''), nullif(key, ''),
			nullif(split_part(trace, ' ', 1), ''), nullif(substr(trace, nullif(strpos(trace, ' '), 0) + 1), ''), data` + keyValue + `
		FROM accepted, unnest(` +
		args.Add(db.Column(events, func(e eventRow) int64 { return e.spaceID })) + `::bigint[], ` +
		args.Add(db.Column(events, func(e eventRow) int64 { return e.offset })) + `::bigint[], ` +
		args.Add(db.Column(events, func(e eventRow) ids.Long { return e.ID })) + `::uuid[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.Name })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.Account })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.IdempotencyKey })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) string { return e.Trace })) + `::text[], ` +
		args.Add(db.Column(events, func(e eventRow) []byte { return e.Data })) + `::bytea[]` + keyArray + `
		) e (space_id, n, id, name, account, key, trace, data` + keyColumn + `) WHERE space_id = ANY (spaces))`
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
