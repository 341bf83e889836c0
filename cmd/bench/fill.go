package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
)

// smallestLog has every kind of delivery in it.
const smallestLog = 1000

// filledLog is a tenant with a long history.
type filledLog struct {
	tenant
	// names fills ids and times into a path, for {busy}, {failing}, {paused}, {rare}, {event}, {delivery} and {middle}.
	names *strings.Replacer
}

// logEvents has the event that each subscription of a filledLog takes.
var logEvents = []string{
	"order.paid", "order.shipped", "order.refunded", "order.created", "invoice.paid", "invoice.sent", "user.created", "user.deleted",
	"stock.low", "stock.out", "rare.event",
}

const busyLane, failingLane, pausedLane, rareLane = 0, 8, 9, 10

// logPlan describes a week of events, a row for each. Every event has one delivery, so that a search has
// as many payloads to read as it can have. The first ten subscriptions take turns. The oldest event differs
// from all the others, which is the hard case for a filter.
//
// In the newer half of the log, one subscription is paused and one is failing. That leaves a tenth of the
// deliveries pending, and every other one of the failing subscription has had an attempt.
const logPlan = `
	CREATE VIEW plan AS
	SELECT n, space_id, n + 1 AS seq, at, subscription_id, name, status, attempts,
		(lpad(to_hex(ms), 12, '0') || '70008' || left(md5(n::text), 15))::uuid AS id,
		CASE WHEN n = 0 THEN 'rare' WHEN n % 2 = 0 THEN 'big' ELSE 'account_' || n % 1000 END AS account,
		ARRAY['order_' || n, 'region_' || n % 2] AS tags,
		CASE WHEN n % 2 = 0 THEN 'key-' || n END AS key,
		convert_to('{"order":"order-' || lpad(n::text, 10, '0') || '","text":"', 'UTF8')
			|| substring('{noise}'::bytea FROM (n % 1000)::int + 1 FOR 986) || '"}'::bytea AS data,
		CASE WHEN n = 0 THEN 410 WHEN status = 'succeeded' THEN 204 WHEN attempts > 0 THEN 500 END AS response
	FROM generate_series(0, {size}::bigint - 1) n,
		LATERAL (SELECT {space}::bigint AS space_id, {start} + n * {span} / {size} AS ms,
			CASE WHEN n = 0 THEN 10 ELSE n % 10 END AS lane) a,
		LATERAL (SELECT to_timestamp(ms / 1000.0::float8) AS at,
			('{subscriptions}'::bigint[])[lane + 1] AS subscription_id, ('{names}'::text[])[lane + 1] AS name,
			CASE WHEN lane IN (8, 9) AND n >= {size} / 2 THEN 'pending' WHEN n = 0 OR n % 1000 = 2 THEN 'failed'
				WHEN n % 1000 = 3 THEN 'skipped' ELSE 'succeeded' END AS status) b,
		LATERAL (SELECT (status IN ('succeeded', 'failed') OR status = 'pending' AND n % 20 = 8)::int AS attempts) c`

// logRows store what publishing and sending would have stored, but for the attempts' headers and true digests,
// which no list reads. Each fills one table. They wake no lane, so what is pending stays so.
var logRows = []string{`
	INSERT INTO sealpost.events (space_id, seq, id, name, account, idempotency_key, tags, data)
	SELECT space_id, seq, id, name, account, key, tags, data FROM plan`, `
	INSERT INTO sealpost.event_tags (space_id, event_id, tag) SELECT space_id, id, unnest(tags) FROM plan`, `
	INSERT INTO sealpost.deliveries (space_id, subscription_id, seq, created_at, finished_at, event_id, event, status, attempt_count, last_response_status)
	SELECT space_id, subscription_id, seq, at, at, id, name, status, attempts, response FROM plan WHERE status <> 'pending'`, `
	INSERT INTO sealpost.attempts (space_id, subscription_id, started_at, event_id, number, duration_ms, response_status, error_code)
	SELECT space_id, subscription_id, at, id, 1, 20 + n % 37, response, CASE WHEN response <> 204 THEN 'HTTP_STATUS' END
	FROM plan WHERE attempts > 0`, `
	INSERT INTO sealpost.idempotency_keys (space_id, event_id, key, digest)
	SELECT space_id, id, key, sha256(key::bytea) FROM plan WHERE key IS NOT NULL`, `
	INSERT INTO sealpost.queue (space_id, subscription_id, seq, created_at, event_id, event, attempt_count, tries, last_response_status, next_attempt_at)
	SELECT space_id, subscription_id, seq, at, id, name, attempts, attempts, response, CASE WHEN attempts > 0 THEN now() + interval '1 day' END
	FROM plan WHERE status = 'pending'`,
}

// fillLog writes the history in SQL, because publishing and sending it would take many minutes.
func (n *node) fillLog(ctx context.Context) (log filledLog, err error) {
	const span = 7 * 24 * time.Hour
	tenants, err := n.addTenants(ctx, 1, nil)
	if err != nil {
		return log, err
	}
	log.tenant = tenants[0]
	var numbers []string
	for lane, event := range logEvents {
		settings := object{"url": n.receiver.url + refusingPath, "events": []string{event}}
		if lane == pausedLane {
			settings["status"] = "paused"
		}
		id, err := n.call(ctx, log.admin, http.MethodPost, "/v1/webhooks", settings, "id")
		if err != nil {
			return log, err
		}
		number, _ := ids.ParseSubscription(id)
		log.subscriptions, numbers = append(log.subscriptions, id), append(numbers, fmt.Sprint(number))
	}
	var space int64
	if err := n.query(ctx, database, `UPDATE sealpost.subscriptions SET health = 'failing' WHERE id = `+numbers[failingLane]+
		` RETURNING space_id`, &space); err != nil {
		return log, err
	}
	start := time.Now().Add(-span)
	if err := n.query(ctx, database, strings.NewReplacer(
		"{size}", fmt.Sprint(n.LogSize), "{space}", fmt.Sprint(space), "{noise}", string(noise(2*smallEvent)),
		"{start}", fmt.Sprint(start.UnixMilli()), "{span}", fmt.Sprint(span.Milliseconds()),
		"{subscriptions}", "{"+strings.Join(numbers, ",")+"}", "{names}", "{"+strings.Join(logEvents, ",")+"}",
	).Replace(logPlan+`; UPDATE sealpost.spaces SET seq = {size} WHERE id = {space}`)); err != nil {
		return log, err
	}
	if err := inParallel(ctx, 2, len(logRows), func(ctx context.Context, i int) error { return n.query(ctx, database, logRows[i]) }); err != nil {
		return log, err
	}
	var oldest ids.Long
	var rare int64
	if err := n.query(ctx, database, `SELECT id, subscription_id FROM plan WHERE n = 0`, &oldest, &rare); err != nil {
		return log, err
	}
	log.names = strings.NewReplacer(
		"{busy}", log.subscriptions[busyLane], "{failing}", log.subscriptions[failingLane], "{paused}", log.subscriptions[pausedLane],
		"{rare}", log.subscriptions[rareLane], "{event}", ids.Event(oldest), "{delivery}", ids.Delivery(oldest, rare),
		"{middle}", start.Add(span/2).UTC().Format(time.RFC3339))
	return log, n.settle(ctx)
}

// settle does what a week would have done: the node has added up its statistics, and PostgreSQL has
// vacuumed and written everything out.
func (n *node) settle(ctx context.Context) error {
	if err := n.query(ctx, database, `VACUUM ANALYZE`); err != nil {
		return err
	}
	added, err := eventually(ctx, 2*time.Minute, 200*time.Millisecond, func() (done bool, err error) {
		err = n.query(ctx, database, `SELECT NOT EXISTS (SELECT FROM sealpost.stat_changes)`, &done)
		return done, err
	})
	if err == nil && !added {
		err = errors.New("the node has not added up the statistics")
	}
	if err == nil {
		err = n.query(ctx, database, `VACUUM ANALYZE sealpost.stats, sealpost.stat_changes`)
	}
	if err != nil {
		return err
	}
	return n.query(ctx, database, `CHECKPOINT`)
}
