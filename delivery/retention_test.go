package delivery

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
)

// sizes returns the number of rows in each table that grows with events.
func (r *rig) sizes() string {
	var parts []string
	for _, table := range []string{"events", "idempotency_keys", "queue", "deliveries", "attempts"} {
		parts = append(parts, fmt.Sprint(table, "=", r.rows(table)))
	}
	return strings.Join(parts, " ")
}

func TestRetentionEmptiesEveryTableAndKeepsWhatIsStillRetried(t *testing.T) {
	r := newRig(t)
	_, sub := r.receiver(nil, `"events":["count"]`)
	waiting, _ := r.receiver(testkit.Statuses(500, 204), `"events":["a"],"format":"raw","retry":{"initial_seconds":3600}`)
	must(r.Publish(r.ctx, r.space, Draft{Event: "unmatched", Data: []byte(`1`), IdempotencyKey: "k"}))
	kept := r.awaitAttempts(r.publish("a", `"kept"`), 1)
	r.publishMany(2*retentionBatch + 500)
	r.await(sub, Succeeded, 2*retentionBatch+500)
	r.ok(r.subs.Delete(r.ctx, r.space, sub.ID))
	before := r.sizes()
	r.ok(r.applyRetention(r.ctx))
	equal(t, "within the retention", r.sizes(), before)

	short := r.peer(func(c *Config) { c.Retention = time.Millisecond })
	testkit.Eventually(t, "the deleted subscription to go", func() bool { return r.rows("subscriptions") == 1 })
	short.stop()
	equal(t, "after it", r.sizes(), "events=1 idempotency_keys=0 queue=1 deliveries=0 attempts=1")
	must(r.Retry(r.ctx, r.space, kept.ID))
	equal(t, "the retry", string(waiting.Wait(t, 2)[1].Body), `"kept"`)
}

func TestOldStatisticsAreRemoved(t *testing.T) {
	r := newRig(t, noWorker)
	r.exec(`INSERT INTO sealpost.stats SELECT $1, now() - age::interval, 1, 1, seconds, 0, 'failed'
		FROM unnest('{300,3600}'::int[]) seconds, unnest('{1 hour,2 days,31 days}'::text[]) age`, r.space.ID)
	r.ok(r.removeOldStats(r.ctx))
	equal(t, "short and long periods", fmt.Sprint(r.rows("stats WHERE seconds = 300"), r.rows("stats WHERE seconds = 3600")), "1 2")
}

func TestADeliveryHeldForTheRetentionIsSkippedAndStaysInTheLog(t *testing.T) {
	r := newRig(t, noWorker)
	suspended := r.tenant("globex")
	_, paused := r.receiver(nil, `"status":"paused"`)
	_, active := r.receiver(nil, "")
	_, ofSuspended := suspended.receiver(nil, "")
	suspended.setTenantStatus("suspended")
	r.publish("a", `1`)
	suspended.publish("a", `1`)
	r.exec(`UPDATE sealpost.queue SET created_at = now() - interval '31 days'`)
	r.publish("recent", `1`)

	r.ok(r.applyRetention(r.ctx))
	equal(t, "the skipped one", r.await(paused, Skipped, 1)[0].Event, "a")
	r.await(active, Pending, 2)
	suspended.await(ofSuspended, Skipped, 1)
}

func TestALongPauseAlsoSkipsARetryThatIsNotDueYet(t *testing.T) {
	r := newRig(t, noWorker)
	_, paused := r.receiver(nil, `"status":"paused"`)
	r.publish("tried", `1`)
	r.publish("replayed", `1`)
	r.exec(`UPDATE sealpost.queue SET next_attempt_at = now() + interval '1 hour', tries = (event = 'tried')::int`)
	r.ok(r.applyRetention(r.ctx))
	equal(t, "pending after a short pause", r.rows("queue"), 2)

	r.exec(`UPDATE sealpost.subscriptions SET updated_at = now() - interval '31 days'`)
	r.ok(r.applyRetention(r.ctx))
	equal(t, "pending after a long one", r.rows("queue"), 1)
	equal(t, "the skipped one", r.await(paused, Skipped, 1)[0].Event, "tried")
}

func TestErasingAnEventRemovesItEverywhereAndSendsNoMore(t *testing.T) {
	r := newRig(t)
	release := make(chan struct{})
	held, slow := r.receiver(testkit.Hold(release), `"max_in_flight":1,"format":"raw","timeout_seconds":60`)
	_, fast := r.receiver(nil, "")
	inFlight, waiting := r.publish("a", `1`), r.publish("a", `2`)
	r.publish("a", `3`)
	r.await(fast, Succeeded, 3)
	held.Wait(t, 1)

	r.ok(r.EraseEvent(r.ctx, r.space, inFlight))
	r.ok(r.EraseEvent(r.ctx, r.space, waiting))
	r.refused(r.EraseEvent(r.ctx, r.space, waiting), fault.NotFound, "")
	close(release)
	r.await(slow, Succeeded, 1)
	equal(t, "sent", bodies(held.Requests()), "1 3")
	equal(t, "tables", r.sizes(), "events=1 idempotency_keys=0 queue=0 deliveries=2 attempts=2")
}

func TestErasingATenantLeavesNoRowOfIt(t *testing.T) {
	r := newRig(t)
	other := r.tenant("globex")
	_, otherSub := other.receiver(nil, "")
	other.publish("a", `1`)
	other.await(otherSub, Succeeded, 1)
	_, sub := r.receiver(nil, `"events":["a"]`)
	r.receiver(nil, `"status":"paused"`)
	must(r.Publish(r.ctx, r.space, Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"}))
	r.publishMany(eraseBatch + 1)
	r.await(sub, Succeeded, 1)
	r.ok(r.foldStats(r.ctx))
	late := must(r.app().Begin(r.ctx))
	must(late.Exec(r.ctx, `SELECT sealpost.publish('acme', 'a', '1', idempotency_key => 'late')`))

	r.ok(r.db.Tx(r.ctx, func(tx pgx.Tx) error {
		r.ok(r.TenantErasing(r.ctx, tx, "acme"))
		_, err := tx.Exec(r.ctx, `DELETE FROM sealpost.tenants WHERE id = 'acme'`)
		return err
	}))
	r.ok(r.FinishErasures(r.ctx))
	r.ok(late.Commit(r.ctx))

	tables := must(pgx.CollectRows(must(r.db.Query(r.ctx, `SELECT table_name::text FROM information_schema.columns
		WHERE table_schema = 'sealpost' AND column_name = 'space_id'`)), pgx.RowTo[string]))
	for _, table := range tables {
		testkit.Eventually(t, table+" to be emptied", func() bool { return r.rows(fmt.Sprint(table, " WHERE space_id = ", r.space.ID)) == 0 })
	}
	equal(t, "the other tenant's rows", r.sizes(), "events=1 idempotency_keys=0 queue=0 deliveries=1 attempts=1")
	_, err := r.Publish(r.ctx, r.space, Draft{Event: "a", Data: []byte(`1`)})
	r.refused(err, fault.NotFound, "")
}

func TestBusyTablesAreVacuumed(t *testing.T) {
	r := newRig(t, noWorker)
	app := r.app()
	must(app.Exec(r.ctx, `INSERT INTO sealpost.stat_changes SELECT 0, now(), 0, 0, 0, '' FROM generate_series(0, $1)`, 2*vacuumAtDeadRows))
	must(app.Exec(r.ctx, `DELETE FROM sealpost.stat_changes; SELECT pg_stat_force_next_flush()`))
	r.exec(`ALTER TABLE sealpost.stat_changes SET (autovacuum_enabled = false)`)
	testkit.Eventually(t, "a vacuum", func() bool {
		r.ok(r.vacuumBusyTables(r.ctx))
		return r.count(`SELECT pg_stat_get_vacuum_count('sealpost.stat_changes'::regclass)`) > 0
	})
}

func TestALogThatHasMultipliedIsAnalyzedOnce(t *testing.T) {
	r := newRig(t, noWorker)
	r.exec(`ALTER TABLE sealpost.events SET (autovacuum_enabled = false)`)
	app := r.app()
	must(app.Exec(r.ctx, `INSERT INTO sealpost.events (space_id, seq, id, name, data)
		SELECT 0, n, gen_random_uuid(), 'a', '1' FROM generate_series(0, $1) n`, analyzeAtChanges))
	must(app.Exec(r.ctx, `SELECT pg_stat_force_next_flush()`))
	analyses := func() int {
		r.ok(r.analyzeGrownTables(r.ctx))
		return r.count(`SELECT pg_stat_get_analyze_count('sealpost.events'::regclass)`)
	}
	testkit.Eventually(t, "an analysis", func() bool { return analyses() > 0 })
	if got := analyses(); got != 1 {
		t.Errorf("analyzed %d times", got)
	}
}
