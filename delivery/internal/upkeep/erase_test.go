package upkeep_test

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

func TestErasingAnEventRemovesItEverywhereAndSendsNoMore(t *testing.T) {
	r := rig.New(t)
	release := make(chan struct{})
	held, slow := r.Receiver(testkit.Hold(release), `"max_in_flight":1,"format":"raw","timeout_seconds":60`)
	_, fast := r.Receiver(nil, "")
	inFlight, waiting := r.PublishJSON("a", `1`), r.PublishJSON("a", `2`)
	r.PublishJSON("a", `3`)
	r.Await(fast, delivery.Succeeded, 3)
	held.Wait(t, 1)

	r.OK(r.EraseEvent(r.Ctx, r.Space, inFlight))
	r.OK(r.EraseEvent(r.Ctx, r.Space, waiting))
	r.Refused(r.EraseEvent(r.Ctx, r.Space, waiting), fault.NotFound, "")
	close(release)
	r.Await(slow, delivery.Succeeded, 1)
	testkit.Equal(t, "sent", rig.Bodies(held.Requests()), "1 3")
	testkit.Equal(t, "tables", sizes(r), "events=1 idempotency_keys=0 queue=0 deliveries=2 attempts=2")
}

func TestErasingATenantLeavesNoRowOfIt(t *testing.T) {
	r := rig.New(t)
	other := r.Tenant("globex")
	_, otherSub := other.Receiver(nil, "")
	other.PublishJSON("a", `1`)
	other.Await(otherSub, delivery.Succeeded, 1)
	_, sub := r.Receiver(nil, `"events":["a"]`)
	r.Receiver(nil, `"status":"paused"`)
	testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"}))
	r.PublishMany(upkeep.EraseBatch + 1)
	r.Await(sub, delivery.Succeeded, 1)
	r.OK(keeper(r).FoldStats(r.Ctx))
	late := testkit.Must(r.App().Begin(r.Ctx))
	testkit.Must(late.Exec(r.Ctx, `SELECT sealpost.publish('acme', 'a', '1', idempotency_key => 'late')`))

	r.OK(r.DB.Tx(r.Ctx, func(tx pgx.Tx) error {
		r.OK(r.TenantErasing(r.Ctx, tx, "acme"))
		_, err := tx.Exec(r.Ctx, `DELETE FROM sealpost.tenants WHERE id = 'acme'`)
		return err
	}))
	r.OK(r.FinishErasures(r.Ctx))
	r.OK(late.Commit(r.Ctx))

	tables := testkit.Must(pgx.CollectRows(testkit.Must(r.DB.Query(r.Ctx, `SELECT table_name::text FROM information_schema.columns
		WHERE table_schema = 'sealpost' AND column_name = 'space_id'`)), pgx.RowTo[string]))
	for _, table := range tables {
		testkit.Eventually(t, table+" to be emptied", func() bool { return r.Rows(fmt.Sprint(table, " WHERE space_id = ", r.Space.ID)) == 0 })
	}
	testkit.Equal(t, "the other tenant's rows", sizes(r), "events=1 idempotency_keys=0 queue=0 deliveries=1 attempts=1")
	_, err := r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`)})
	r.Refused(err, fault.NotFound, "")
}

func TestErasingATenantRemovesItsAlertsAndSamples(t *testing.T) {
	r := rig.New(t).Tenant("canary-tenant")
	other := r.Tenant("globex")
	for _, r := range []*rig.Rig{r, other} {
		_, sub := r.Receiver(testkit.Statuses(500), `"retry":{"max_attempts":1}`)
		r.PublishJSON("a", `1`)
		r.Await(sub, delivery.Failed, 1)
	}
	testkit.Eventually(t, "both alerts", func() bool { return r.Alerts() == "delivery.exhausted delivery.exhausted" })
	r.Subscribe("https://canary.test/", `"status":"paused","description":"canary","accounts":["canary"]`)
	for i := range 3 {
		testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "canary", Data: []byte(`"canary"`), Account: new("canary"), IdempotencyKey: fmt.Sprint("canary", i)}))
	}
	r.Exec(`ANALYZE`)
	const samples = `SELECT count(*) FROM (
		SELECT s::text FROM pg_stats s WHERE schemaname = 'sealpost' UNION ALL SELECT s::text FROM pg_stats_ext_exprs s) all_samples
		WHERE s ~ ('canary|' || encode('canary', 'hex'))`
	if r.Count(samples) == 0 {
		t.Fatal("the names should have been sampled")
	}

	erase := func(tenant string) {
		r.OK(r.DB.Tx(r.Ctx, func(tx pgx.Tx) error {
			r.OK(r.TenantErasing(r.Ctx, tx, tenant))
			_, err := tx.Exec(r.Ctx, `DELETE FROM sealpost.tenants WHERE id = $1`, tenant)
			return err
		}))
		testkit.Eventually(t, "the erasure", func() bool { return r.Rows("erasures") == 0 })
	}
	erase("canary-tenant")
	testkit.Equal(t, "samples", r.Count(samples), 0)
	testkit.Equal(t, "the other tenant's alert", r.Alerts(), "delivery.exhausted")
	testkit.Equal(t, "events that name it", r.Rows(`events WHERE position('canary' IN data) > 0`), 0)

	other.PublishJSON("canary", `1`)
	other.PublishJSON("canary", `1`)
	r.Exec(`ANALYZE`)
	erase("globex")
	testkit.Equal(t, "samples of tables that are now empty", r.Count(samples)+r.Rows("events")+r.Rows("deliveries"), 0)
}
