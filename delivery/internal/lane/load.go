package lane

import (
	"context"
	"log/slog"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/sealpost/sealpost/delivery/internal/group"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// mode is the way in which a lane picks its next deliveries.
type mode int

const (
	// anyDue takes new deliveries in publish order, and beside them the retries that are due.
	anyDue mode = iota
	// head takes the oldest pending delivery, due or not. An ordered subscription uses it.
	head
	// probe takes one delivery, to test a failing receiver with. It prefers one that was retried by
	// hand, and otherwise takes the newest of those with the fewest tries.
	probe
	modes
)

// item is a pending delivery that a holder has fetched.
type item struct {
	outgoing.Event
	seq          int64
	attemptCount int
	tries        int
	isNew        bool
	urgent       bool
	isTest       bool
	dueIn        time.Duration
	traceParent  string
	traceState   string
	size         int
	data         []byte // nil if it is too large to be read with the item

	target *target // set when the item is fetched
	// These are set when its attempt starts: the breaker had tripped, or a Retry-After was running.
	isProbe, duringHold bool
}

// load is one fetch: first the lane's request, and then the database's answer. The whole answer comes
// from one snapshot, so the fetch can see the deliveries of every wake-up that counters includes.
type load struct {
	id      int64
	limit   int
	after   int64   // new deliveries up to this seq have been read
	claimed []int64 // the seqs that the holder has already
	inline  int     // the largest data to read with its item

	lease     int64
	counters  counters
	nextRetry time.Duration // 0 if none is waiting
	items     []*item
}

// gentleBatch limits how much goes into one statement for slow receivers, so that it takes only a few
// milliseconds.
const gentleBatch = 64

type loader struct {
	groups [modes]group.Group[*waiter[load]]
}

// newLoader returns a loader for the lanes of slow receivers, or one for all other lanes. They are kept
// apart because receivers that began to hang together also time out together, and healthy lanes must
// not wait behind that burst of fetches.
func newLoader(d *db.DB, log *slog.Logger, slow bool) *loader {
	var l loader
	for m, pick := range picks {
		statement := db.IndexQuery{SQL: loadBefore + pick + loadAfter}
		l.groups[m].Limit, l.groups[m].Gentle = 1024, slow
		if slow {
			l.groups[m].Limit = gentleBatch
		}
		l.groups[m].Weight = func(w *waiter[load]) int { return 1 + w.value.limit }
		l.groups[m].Run = grouped(log, func(ctx context.Context, loads []*load) error {
			return loadAll(ctx, d, statement, loads)
		})
	}
	return &l
}

func (l *loader) load(m mode, request load) (load, error) { return runInGroup(&l.groups[m], request) }

const (
	pending   = `SELECT * FROM sealpost.queue WHERE subscription_id = w.id AND `
	isNew     = `next_attempt_at IS NULL `
	unclaimed = `AND (seq > w.top OR seq <> ALL (w.claimed)) `
)

var picks = [modes]string{
	anyDue: `(` + pending + isNew + `AND seq > w.after ` + unclaimed + `ORDER BY seq LIMIT w.lim) UNION ALL
		(` + pending + `next_attempt_at <= now() ` + unclaimed + `ORDER BY next_attempt_at, seq LIMIT w.lim)`,
	head: `(` + pending + isNew + `ORDER BY seq LIMIT 1) UNION ALL
		(` + pending + `next_attempt_at IS NOT NULL ORDER BY seq LIMIT 1) ORDER BY seq LIMIT w.lim`,
	// The parts run in turn until one has a row, so the sort is paid only when nothing is new.
	probe: `(` + pending + `urgent ORDER BY seq LIMIT 1) UNION ALL
		(` + pending + isNew + `ORDER BY seq DESC LIMIT 1) UNION ALL
		(` + pending + `next_attempt_at <= now() ORDER BY tries, seq DESC LIMIT 1) LIMIT w.lim`,
}

const loadBefore = `
	SELECT w.ordinal, coalesce(l.lease, 0), l.wakes, l.version, l.next_retry,
		q.seq, q.event_id, q.attempt_count, q.tries, q.urgent, q.next_attempt_at - now(),
		q.event, e.account, e.trace_parent, e.trace_state, e.is_test, octet_length(e.data),
		CASE WHEN octet_length(e.data) <= w.inline THEN e.data END
	FROM (
		SELECT id, lim, after, top, claimed::bigint[], inline, ordinal
		FROM unnest($1::bigint[], $2::int[], $3::bigint[], $4::bigint[], $5::text[], $6::int[])
			WITH ORDINALITY u (id, lim, after, top, claimed, inline, ordinal) OFFSET 0) w
	CROSS JOIN LATERAL (
		SELECT lease, wakes, version, (
			SELECT next_attempt_at - now() FROM sealpost.queue
			WHERE subscription_id = w.id AND next_attempt_at > now() ORDER BY next_attempt_at LIMIT 1) AS next_retry
		FROM sealpost.lanes WHERE subscription_id = w.id OFFSET 0) l
	LEFT JOIN LATERAL (`

const loadAfter = `) q ON true
	LEFT JOIN LATERAL (SELECT * FROM sealpost.events WHERE space_id = q.space_id AND id = q.event_id OFFSET 0) e ON true`

func loadAll(ctx context.Context, d *db.DB, statement db.IndexQuery, loads []*load) error {
	var (
		ordinal, lease, wakes, version int64
		nextRetry, dueIn               pgtype.Interval
		seq, attempts, tries, size     pgtype.Int8
		eventID                        pgtype.UUID
		urgent, isTest                 pgtype.Bool
		name, account, traceParent     pgtype.Text
		traceState                     pgtype.Text
		data                           []byte
	)
	targets := []any{&ordinal, &lease, &wakes, &version, &nextRetry,
		&seq, &eventID, &attempts, &tries, &urgent, &dueIn, &name, &account, &traceParent, &traceState, &isTest, &size, &data}
	return statement.Run(ctx, d, func(rows pgx.Rows) error {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		l := loads[ordinal-1]
		l.lease, l.counters, l.nextRetry = lease, counters{wakes, version}, duration(nextRetry)
		if size.Valid {
			l.items = append(l.items, &item{
				Event: outgoing.Event{ID: eventID.Bytes, Name: name.String, Account: account.String},
				seq:   seq.Int64, attemptCount: int(attempts.Int64), tries: int(tries.Int64),
				isNew: !dueIn.Valid, urgent: urgent.Bool, isTest: isTest.Bool, dueIn: duration(dueIn),
				traceParent: traceParent.String, traceState: traceState.String, size: int(size.Int64), data: data,
			})
		}
		return nil
	},
		db.Column(loads, func(l *load) int64 { return l.id }),
		db.Column(loads, func(l *load) int32 { return int32(l.limit) }),
		db.Column(loads, func(l *load) int64 { return l.after }),
		db.Column(loads, (*load).topClaimed),
		db.Column(loads, (*load).claimedArray),
		db.Column(loads, func(l *load) int32 { return int32(l.inline) }))
}

func (l *load) topClaimed() (top int64) {
	for _, seq := range l.claimed {
		top = max(top, seq)
	}
	return top
}

// claimedArray returns the claimed seqs as the text of an SQL array. Each lane has a different number
// of them, and PostgreSQL has no array of arrays of different lengths.
func (l *load) claimedArray() string {
	text := []byte("{0")
	for _, seq := range l.claimed {
		text = strconv.AppendInt(append(text, ','), seq, 10)
	}
	return string(append(text, '}'))
}

func duration(i pgtype.Interval) time.Duration {
	return time.Duration(i.Days)*24*time.Hour + time.Duration(i.Microseconds)*time.Microsecond
}
