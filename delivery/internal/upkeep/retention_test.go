package upkeep_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

// sizes returns the number of rows in each table that grows with events.
func sizes(r *rig.Rig) string {
	var parts []string
	for _, table := range []string{"events", "idempotency_keys", "queue", "deliveries", "attempts"} {
		parts = append(parts, fmt.Sprint(table, "=", r.Rows(table)))
	}
	return strings.Join(parts, " ")
}

func TestRetentionEmptiesEveryTableAndKeepsWhatIsStillRetried(t *testing.T) {
	r := rig.New(t)
	_, sub := r.Receiver(nil, `"events":["count"]`)
	waiting, _ := r.Receiver(testkit.Statuses(500, 204), `"events":["a"],"format":"raw","retry":{"initial_seconds":3600}`)
	testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "unmatched", Data: []byte(`1`), IdempotencyKey: "k"}))
	kept := r.AwaitAttempts(r.PublishJSON("a", `"kept"`), 1)
	r.PublishMany(2*upkeep.RetentionBatch + 500)
	r.Await(sub, delivery.Succeeded, 2*upkeep.RetentionBatch+500)
	r.OK(r.Subs.Delete(r.Ctx, r.Space, sub.ID))
	before := sizes(r)
	r.OK(keeper(r).ApplyRetention(r.Ctx))
	testkit.Equal(t, "within the retention", sizes(r), before)

	short := r.Peer(func(c *delivery.Config) { c.Retention = time.Millisecond })
	testkit.Eventually(t, "the deleted subscription to go", func() bool { return r.Rows("subscriptions") == 1 })
	short.StopNode()
	testkit.Equal(t, "after it", sizes(r), "events=1 idempotency_keys=0 queue=1 deliveries=0 attempts=1")
	testkit.Must(r.Retry(r.Ctx, r.Space, kept.ID))
	testkit.Equal(t, "the retry", string(waiting.Wait(t, 2)[1].Body), `"kept"`)
}

func TestOldStatisticsAreRemoved(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	r.Exec(`INSERT INTO sealpost.stats SELECT $1, now() - age::interval, 1, 1, seconds, 0, 'failed'
		FROM unnest('{300,3600}'::int[]) seconds, unnest('{1 hour,2 days,31 days}'::text[]) age`, r.Space.ID)
	r.OK(keeper(r).RemoveOldStats(r.Ctx))
	testkit.Equal(t, "short and long periods", fmt.Sprint(r.Rows("stats WHERE seconds = 300"), r.Rows("stats WHERE seconds = 3600")), "1 2")
}

func TestADeliveryHeldForTheRetentionIsSkippedAndStaysInTheLog(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	suspended := r.Tenant("globex")
	_, paused := r.Receiver(nil, `"status":"paused"`)
	_, active := r.Receiver(nil, "")
	_, ofSuspended := suspended.Receiver(nil, "")
	suspended.SetTenantStatus("suspended")
	r.PublishJSON("a", `1`)
	suspended.PublishJSON("a", `1`)
	r.Exec(`UPDATE sealpost.queue SET created_at = now() - interval '31 days'`)
	r.PublishJSON("recent", `1`)

	r.OK(keeper(r).ApplyRetention(r.Ctx))
	testkit.Equal(t, "the skipped one", r.Await(paused, delivery.Skipped, 1)[0].Event, "a")
	r.Await(active, delivery.Pending, 2)
	suspended.Await(ofSuspended, delivery.Skipped, 1)
}

func TestALongPauseAlsoSkipsARetryThatIsNotDueYet(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, paused := r.Receiver(nil, `"status":"paused"`)
	r.PublishJSON("tried", `1`)
	r.PublishJSON("replayed", `1`)
	r.Exec(`UPDATE sealpost.queue SET next_attempt_at = now() + interval '1 hour', tries = (event = 'tried')::int`)
	r.OK(keeper(r).ApplyRetention(r.Ctx))
	testkit.Equal(t, "pending after a short pause", r.Rows("queue"), 2)

	r.Exec(`UPDATE sealpost.subscriptions SET updated_at = now() - interval '31 days'`)
	r.OK(keeper(r).ApplyRetention(r.Ctx))
	testkit.Equal(t, "pending after a long one", r.Rows("queue"), 1)
	testkit.Equal(t, "the skipped one", r.Await(paused, delivery.Skipped, 1)[0].Event, "tried")
}

func TestBusyTablesAreVacuumed(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	app := r.App()
	testkit.Must(app.Exec(r.Ctx, `INSERT INTO sealpost.stat_changes SELECT 0, now(), 0, 0, 0, '' FROM generate_series(0, $1)`, 2*upkeep.VacuumAtDeadRows))
	testkit.Must(app.Exec(r.Ctx, `DELETE FROM sealpost.stat_changes; SELECT pg_stat_force_next_flush()`))
	r.Exec(`ALTER TABLE sealpost.stat_changes SET (autovacuum_enabled = false)`)
	testkit.Eventually(t, "a vacuum", func() bool {
		r.OK(keeper(r).VacuumBusyTables(r.Ctx))
		return r.Count(`SELECT pg_stat_get_vacuum_count('sealpost.stat_changes'::regclass)`) > 0
	})
}

func TestALogThatHasMultipliedIsAnalyzedOnce(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	r.Exec(`ALTER TABLE sealpost.events SET (autovacuum_enabled = false)`)
	app := r.App()
	testkit.Must(app.Exec(r.Ctx, `INSERT INTO sealpost.events (space_id, seq, id, name, data)
		SELECT 0, n, gen_random_uuid(), 'a', '1' FROM generate_series(0, $1) n`, upkeep.AnalyzeAtChanges))
	testkit.Must(app.Exec(r.Ctx, `SELECT pg_stat_force_next_flush()`))
	analyses := func() int {
		r.OK(keeper(r).AnalyzeGrownTables(r.Ctx))
		return r.Count(`SELECT pg_stat_get_analyze_count('sealpost.events'::regclass)`)
	}
	testkit.Eventually(t, "an analysis", func() bool { return analyses() > 0 })
	if got := analyses(); got != 1 {
		t.Errorf("analyzed %d times", got)
	}
}
