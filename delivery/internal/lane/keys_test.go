package lane

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/testkit"
)

// keyed is lane 1, held and ordered by key.
type keyed struct{ statements }

func newKeyed(t *testing.T) keyed {
	k := keyed{newStatements(t, withLanes(t, 1), 1)}
	k.wake(1)
	return k
}

// publish adds events whose key is an SQL expression of their number n. Every third has it as its account.
func (k keyed) publish(count int, key string) {
	k.exec(`
		WITH added AS (
			INSERT INTO sealpost.events (space_id, seq, id, name, data, ordering_key, account)
			SELECT 1, n, sealpost.new_event_id(), 'a', '1', CASE WHEN n % 3 > 0 THEN key END, CASE WHEN n % 3 = 0 OR key IS NULL THEN key ELSE 'other' END
			FROM (SELECT coalesce(max(seq), 0) AS last FROM sealpost.events WHERE space_id = 1) l,
				generate_series(last + 1, last + $1) n, LATERAL (SELECT (`+key+`)::text AS key) k
			RETURNING seq, id)
		INSERT INTO sealpost.queue (space_id, subscription_id, seq, event_id, created_at, event) SELECT 1, 1, seq, id, now(), 'a' FROM added`, count)
}

// fetchKeys fetches until the lane has that many deliveries, or the answer says that there are no more.
func (k keyed) fetchKeys(mode schedule.Mode, limit int, busy map[int64]int64) (seqs []int64, last schedule.Fetched) {
	for last.More = true; last.More && len(seqs) < limit; {
		last = k.fetch(schedule.Fetch{Lane: 1, Mode: mode, Limit: limit - len(seqs), Except: slices.Collect(maps.Values(busy))})
		for _, d := range last.Deliveries {
			seqs, busy[d.Seq] = append(seqs, d.Seq), d.Key
		}
	}
	return seqs, last
}

func (k keyed) changedBetween(first, last int64) {
	ctx := k.t.Context()
	testkit.Must(0, k.cfg.DB.Tx(ctx, func(tx pgx.Tx) error { return ChangedBetween(ctx, tx, first, last, 1) }))
}

func (k keyed) numbers(sql string, args ...any) []int64 {
	return testkit.Must(pgx.CollectRows(testkit.Must(k.cfg.DB.Query(k.t.Context(), sql, args...)), pgx.RowTo[int64]))
}

// firstOfEachKey is the plain definition of what may be sent, given the numbers $1 of what is in flight.
const firstOfEachKey = `
	WITH keys AS MATERIALIZED (SELECT seq, coalesce(ordering_key, account, id::text) AS key FROM sealpost.events),
	firsts AS (
		SELECT DISTINCT ON (key) seq, next_attempt_at FROM sealpost.queue JOIN keys USING (seq)
		WHERE key NOT IN (SELECT key FROM keys WHERE seq = ANY ($1)) ORDER BY key, seq)`

func TestAFetchByKeysFindsExactlyTheFirstOfEachFreeKey(t *testing.T) {
	k := newKeyed(t)
	rapid.Check(t, func(t *rapid.T) {
		k.exec(`TRUNCATE sealpost.queue, sealpost.events, sealpost.key_queue, sealpost.key_cursors, sealpost.key_changes`)
		busy := map[int64]int64{}
		anyEvent := func(t *rapid.T) int {
			return rapid.IntRange(0, k.count(`SELECT count(*) FROM sealpost.events`)).Draw(t, "seq")
		}
		change := func(sql string) func(*rapid.T) {
			return func(t *rapid.T) {
				first := int64(anyEvent(t))
				last := first + rapid.SampledFrom([]int64{0, 3, 2000}).Draw(t, "more")
				if k.exec(sql, first, last); rapid.IntRange(0, 3).Draw(t, "told") == 0 {
					k.exec(`UPDATE sealpost.lanes SET version = version + 1`)
				} else {
					k.changedBetween(first, last)
				}
			}
		}
		result := func(sql string) func(*rapid.T) {
			return func(t *rapid.T) {
				if len(busy) == 0 {
					t.Skip()
				}
				seq := rapid.SampledFrom(slices.Sorted(maps.Keys(busy))).Draw(t, "seq")
				k.exec(sql+` WHERE seq = $1`, seq)
				delete(busy, seq)
			}
		}
		check := func(t *rapid.T, mode schedule.Mode, limit int) {
			inFlight := append([]int64{0}, slices.Collect(maps.Keys(busy))...)
			allowed := k.numbers(firstOfEachKey+`SELECT seq FROM firsts WHERE (next_attempt_at > now()) IS NOT TRUE`, inFlight)
			waiting := k.numbers(firstOfEachKey+`SELECT seq FROM firsts WHERE next_attempt_at > now()`, inFlight)
			got, last := k.fetchKeys(mode, limit, busy)
			distinct := slices.Compact(slices.Sorted(slices.Values(got)))
			if len(distinct) < max(len(got), min(limit, len(allowed))) || slices.ContainsFunc(got, func(seq int64) bool { return !slices.Contains(allowed, seq) }) {
				t.Fatalf("asked for %d of %v, and got %v", limit, allowed, got)
			}
			if len(got) < limit && len(waiting) > 0 && last.NextRetry == 0 {
				t.Fatalf("nothing tells of the retries of %v", waiting)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"publish": func(t *rapid.T) {
				count := rapid.IntRange(1, 12).Draw(t, "count")
				if rapid.IntRange(0, 99).Draw(t, "large") == 50 {
					count += 1100 // more than a page
				}
				k.publish(count, rapid.SampledFrom([]string{`n % 2`, `n % 5`, `0`, `CASE WHEN n % 50 < 45 THEN n % 3 END`}).Draw(t, "key"))
			},
			"fetch":       func(t *rapid.T) { check(t, schedule.FirstOfKeys, rapid.IntRange(1, 8).Draw(t, "limit")) },
			"fetch again": func(t *rapid.T) { check(t, schedule.FirstOfKeys, 1000) },
			"probe":       func(t *rapid.T) { check(t, schedule.ProbeOfKeys, 1) },
			"succeed":     result(`DELETE FROM sealpost.queue`),
			"fail":        result(`UPDATE sealpost.queue SET tries = tries + 1, next_attempt_at = now() + interval '1 hour'`),
			"crash":       func(*rapid.T) { clear(busy) },
			"pass time": func(*rapid.T) {
				k.exec(`UPDATE sealpost.queue SET next_attempt_at = next_attempt_at - interval '40 minutes' WHERE next_attempt_at IS NOT NULL;
					UPDATE sealpost.key_queue SET turn_at = turn_at - interval '40 minutes' WHERE turn_at > '-infinity'`)
			},
			"fail unordered on a node of format 1": func(t *rapid.T) {
				k.exec(`UPDATE sealpost.queue SET next_attempt_at = now() + interval '1 hour' WHERE seq = $1 AND next_attempt_at IS NULL`, anyEvent(t))
			},
			"retry by hand": change(`INSERT INTO sealpost.queue (space_id, subscription_id, seq, event_id, created_at, event, next_attempt_at, urgent)
				SELECT 1, 1, seq, id, now(), 'a', now(), seq = $1 FROM sealpost.events WHERE seq BETWEEN $1 AND $2
				ON CONFLICT (space_id, event_id, subscription_id) DO UPDATE SET next_attempt_at = now()`),
			"forget the keys": func(*rapid.T) { testkit.Must(0, ForgetKeys(k.t.Context(), k.cfg.DB)) }, // the row says unordered
			"erase or skip":   change(`DELETE FROM sealpost.queue WHERE seq BETWEEN $1 AND $2`),
			"fetch a page":    func(*rapid.T) { k.fetch(schedule.Fetch{Lane: 1, Mode: schedule.FirstOfKeys, Limit: 1}) },
		})
		clear(busy)
		check(t, schedule.FirstOfKeys, 1000)
	})
}

func TestABlockedKeysBacklogIsNotReadAgain(t *testing.T) {
	k := newKeyed(t)
	k.publish(5000, `'blocked'`)
	k.exec(`UPDATE sealpost.queue SET next_attempt_at = now() + interval '1 hour' WHERE seq = 1`)
	k.fetchKeys(schedule.FirstOfKeys, 10, map[int64]int64{})
	k.publish(3, `n`)

	var got []*fetch
	var rowsRead int
	const read = `SELECT sum(pg_stat_get_xact_tuples_returned(oid))::int FROM pg_class WHERE relnamespace = 'sealpost'::regnamespace`
	scan := func(sign int) db.Step {
		return db.IndexQuery{SQL: read}.Step(func(rows pgx.Rows) error {
			var n int
			err := rows.Scan(&n)
			rowsRead += sign * n
			return err
		})
	}
	got = append(got, &fetch{Fetch: &schedule.Fetch{Lane: 1, Limit: 10}})
	testkit.Must(0, db.RunSteps(t.Context(), k.cfg.DB, scan(-1), readLanes(schedule.FirstOfKeys, 1, got), scan(1)))
	if len(got[0].got.Deliveries) != 3 || rowsRead < 3 || rowsRead > 100 {
		t.Errorf("%d deliveries took %d rows to find", len(got[0].got.Deliveries), rowsRead)
	}
}

func TestAChangeBesideManyWaitingKeysCostsOnlyItsOwnDeliveries(t *testing.T) {
	k := newKeyed(t)
	k.publish(3500, `n`)
	k.publish(2, `CASE n WHEN 3501 THEN 3400 ELSE 3300 END`)
	k.exec(`UPDATE sealpost.queue SET next_attempt_at = now() + interval '1 hour' WHERE seq <= 3500`)
	busy := map[int64]int64{}
	k.fetchKeys(schedule.FirstOfKeys, 1, busy)

	k.exec(`DELETE FROM sealpost.queue WHERE seq = 3400`)
	k.changedBetween(3400, 3400)
	got := k.fetch(schedule.Fetch{Lane: 1, Mode: schedule.FirstOfKeys, Limit: 5})
	if len(got.Deliveries) != 1 || got.Deliveries[0].Seq != 3501 || got.More {
		t.Errorf("one fetch gave %+v", got)
	}

	// A change that does not say what it touched takes several pages, and is found too.
	k.exec(`DELETE FROM sealpost.queue WHERE seq IN (3300, 3501); UPDATE sealpost.lanes SET version = version + 1`)
	seqs, _ := k.fetchKeys(schedule.FirstOfKeys, 5, busy)
	testkit.Equal(t, "the next", fmt.Sprint(seqs), "[3502]")
}

func TestAProbeByKeysTakesTheOneRetriedByHandAmongMany(t *testing.T) {
	k := newKeyed(t)
	k.publish(200, `n`)
	k.exec(`UPDATE sealpost.queue SET next_attempt_at = now(), tries = 1, urgent = seq = 1`)
	seqs, _ := k.fetchKeys(schedule.ProbeOfKeys, 1, map[int64]int64{})
	testkit.Equal(t, "the probe", fmt.Sprint(seqs), "[1]")
}
