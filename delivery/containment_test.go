package delivery

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/sandbox/hostile"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestSQLAndGoAgreeOnEveryCharacterOfAName(t *testing.T) {
	r := newRig(t, noWorker)
	var want []int32
	for c := rune(1); c <= unicode.MaxRune; c++ {
		if (c < 0xd800 || c > 0xdfff) && eventname.Check("", "a"+string(c)+"a") != nil {
			want = append(want, c)
		}
	}
	var got []int32
	r.ok(r.db.QueryRow(r.ctx, `SELECT array_agg(c ORDER BY c) FROM generate_series(1, $1) c
		WHERE c NOT BETWEEN 55296 AND 57343 AND NOT sealpost.is_event_name('a' || chr(c) || 'a')`, unicode.MaxRune).Scan(&got))
	equal(t, "refused characters", fmt.Sprint(got) == fmt.Sprint(want), true)
}

func TestOrdinaryNamesArriveAndAreFound(t *testing.T) {
	r := newRig(t).tenant("auth0|64f1c2")
	receiver, sub := r.receiver(nil, `"events":["orders/*","Order Created","50%\"É\"\\:*"],"ordered":true`)
	names := []string{"Orders/create", "order created", `50%"É"\:x`}
	for _, name := range append(names, "orders.create", `50%"é"\:x`) {
		r.publish(name, `1`)
		r.exec(`SELECT sealpost.publish('auth0|64f1c2', $1, '2')`, name)
	}
	r.await(sub, Succeeded, 2*len(names))
	for i, got := range receiver.Requests() {
		var body struct{ Event string }
		r.ok(json.Unmarshal(got.Body, &body))
		equal(t, "name", body.Event, names[i/2])
	}
	equal(t, "header", receiver.Requests()[4].Header.Get("X-Ariftly-Event"), `50%25"%C3%89"\:x`)
	for pattern, want := range map[string]int{"ORDERS/*": 2, "Order Created": 2, `50%"É"\:*`: 2, `50%"é"\:*`: 0, "orders.*": 0} {
		equal(t, pattern, len(r.log(Filter{Event: pattern})), want)
	}
	stored := must(r.Events(r.ctx, r.space, EventFilter{Event: names[2]}, page.Request{})).Data[0]
	equal(t, "the event is JSON", json.Valid(stored.AppendJSON(nil)), true)
}

func TestAFilterThatCannotBeBoundedIsRefusedOrFailsOnlyItsOwnDelivery(t *testing.T) {
	r := newRig(t)
	_, plain := r.receiver(nil, "")
	_, filtered := r.receiver(nil, fmt.Sprintf(`"filter":%q`, hostile.Armed(hostile.Endless)))
	_, err := r.subs.Update(r.ctx, r.space, plain.ID, changeOf(fmt.Sprintf(`"filter":%q`, hostile.HugeValue)))
	r.refused(err, fault.InvalidRequest, "filter")

	r.exec(`SELECT sealpost.publish('acme', 'a', '{"armed":1}')`)
	r.publish("a", `{}`)
	r.await(plain, Succeeded, 2)
	r.await(filtered, Succeeded, 1)
	failure := must(r.Delivery(r.ctx, r.space, r.await(filtered, Failed, 1)[0].ID)).Attempts[0].Error
	if failure.Code != "FILTER_ERROR" || !strings.Contains(failure.Message, "was stopped") {
		t.Errorf("logged %+v", failure)
	}
}

func TestAStoredFilterThatWouldNowBeRefusedDoesNotBlockAChange(t *testing.T) {
	r := newRig(t, noWorker)
	_, sub := r.receiver(nil, "")
	r.exec(`UPDATE sealpost.subscriptions SET filter = $1`, hostile.HugeValue)
	r.change(sub, fmt.Sprintf(`"filter":%q,"status":"paused"`, hostile.HugeValue))
}

func (r *rig) publishFor(account string) string {
	r.t.Helper()
	return must(r.Publish(r.ctx, r.space, Draft{Event: "a", Data: fmt.Appendf(nil, "%q", account), Account: &account})).ID
}

func TestAnAccountThatASubscriptionLostIsNeverSentRetriedReplayedOrCounted(t *testing.T) {
	r := newRig(t)
	eu := r.limitedTo("eu")
	first, sub := r.receiver(nil, `"accounts":["eu","us"],"format":"raw"`)
	sent := r.publishFor("us")
	r.publishFor("eu")
	r.await(sub, Succeeded, 2)
	r.change(sub, `"status":"paused"`)
	r.publishFor("us")
	r.publishFor("eu")
	r.ok(r.sampleBacklog(r.ctx))
	r.ok(r.foldStats(r.ctx))

	r.change(sub, `"accounts":["eu"]`)
	r.await(sub, Skipped, 1)
	own := testkit.NewReceiver(t, nil)
	eu.change(sub, fmt.Sprintf(`"url":%q,"status":"active"`, own.URL))
	r.await(sub, Succeeded, 3)
	_, err := r.Retry(r.ctx, r.space, r.log(Filter{EventID: sent})[0].ID)
	r.refused(err, fault.Conflict, "")
	must(r.Replay(r.ctx, r.space, sub.ID, Replay{Since: time.Now().Add(-time.Hour), Statuses: []string{Succeeded, Skipped}}))
	own.Wait(t, 3)
	testkit.Eventually(t, "the replay to end", func() bool { return r.rows("replays")+r.rows("queue") == 0 })
	equal(t, "arrivals", fmt.Sprint(first.Count(), " ", bodies(own.Requests())), `2 "eu" "eu" "eu"`)

	figures := func(r *rig) string {
		stats := must(r.Stats(r.ctx, r.space, sub.ID, time.Time{}))
		var backlog int64
		for _, bucket := range stats.Buckets {
			backlog += bucket.Backlog
		}
		return fmt.Sprint(stats.Counts, stats.Attempts, backlog)
	}
	equal(t, "the whole tenant's figures", figures(r), "{0 3 0 1} {5 0} 2")
	equal(t, "the eu key's figures", figures(eu), "{0 2 0 0} {4 0} 0")
}

func TestALaneSkipsALostAccountBeyondWhatTheChangeDid(t *testing.T) {
	for _, fields := range []string{`"ordered":true`, `"ordered":false`} {
		t.Run(fields, func(t *testing.T) {
			r := newRig(t)
			receiver, sub := r.receiver(nil, `"status":"paused","format":"raw",`+fields)
			const withoutAccount = 4500
			r.publishMany(withoutAccount)
			r.publishFor("eu")
			r.change(sub, `"accounts":["eu"]`)
			equal(t, "pending for the eu key", must(r.Stats(r.ctx, r.limitedTo("eu").space, sub.ID, time.Time{})).Backlog, 1)
			r.change(sub, `"status":"active"`)
			r.await(sub, Succeeded, 1)
			r.await(sub, Skipped, withoutAccount)
			equal(t, "arrivals", bodies(receiver.Requests()), `"eu"`)
		})
	}
}

func TestErasingATenantRemovesItsAlertsAndSamples(t *testing.T) {
	r := newRig(t).tenant("canary-tenant")
	other := r.tenant("globex")
	for _, r := range []*rig{r, other} {
		_, sub := r.receiver(testkit.Statuses(500), `"retry":{"max_attempts":1}`)
		r.publish("a", `1`)
		r.await(sub, Failed, 1)
	}
	testkit.Eventually(t, "both alerts", func() bool { return r.alerts() == "delivery.exhausted delivery.exhausted" })
	r.subscribe("https://canary.test/", `"status":"paused","description":"canary","accounts":["canary"]`)
	for i := range 3 {
		must(r.Publish(r.ctx, r.space, Draft{Event: "canary", Data: []byte(`"canary"`), Account: new("canary"), IdempotencyKey: fmt.Sprint("canary", i)}))
	}
	r.exec(`ANALYZE`)
	const samples = `SELECT count(*) FROM (
		SELECT s::text FROM pg_stats s WHERE schemaname = 'sealpost' UNION ALL SELECT s::text FROM pg_stats_ext_exprs s) all_samples
		WHERE s ~ ('canary|' || encode('canary', 'hex'))`
	if r.count(samples) == 0 {
		t.Fatal("the names should have been sampled")
	}

	erase := func(tenant string) {
		r.ok(r.db.Tx(r.ctx, func(tx pgx.Tx) error {
			r.ok(r.TenantErasing(r.ctx, tx, tenant))
			_, err := tx.Exec(r.ctx, `DELETE FROM sealpost.tenants WHERE id = $1`, tenant)
			return err
		}))
		testkit.Eventually(t, "the erasure", func() bool { return r.rows("erasures") == 0 })
	}
	erase("canary-tenant")
	equal(t, "samples", r.count(samples), 0)
	equal(t, "the other tenant's alert", r.alerts(), "delivery.exhausted")
	equal(t, "events that name it", r.rows(`events WHERE position('canary' IN data) > 0`), 0)

	other.publish("canary", `1`)
	other.publish("canary", `1`)
	r.exec(`ANALYZE`)
	erase("globex")
	equal(t, "samples of tables that are now empty", r.count(samples)+r.rows("events")+r.rows("deliveries"), 0)
}

// panickingTracer panics when a span with that name starts, as long as it has panics left.
type panickingTracer struct {
	noop.Tracer
	span string
	left *atomic.Int64
}

func (p panickingTracer) Start(ctx context.Context, name string, _ ...trace.SpanStartOption) (context.Context, trace.Span) {
	if name == p.span && p.left.Add(-1) >= 0 {
		panic("planted")
	}
	return p.Tracer.Start(ctx, name)
}

type tracerProvider struct {
	noop.TracerProvider
	tracer trace.Tracer
}

func (p tracerProvider) Tracer(string, ...trace.TracerOption) trace.Tracer { return p.tracer }

func TestAPanicInAJobOrAnAttemptIsCountedAndItsWorkIsDoneLater(t *testing.T) {
	for _, span := range []string{"publish", "attempt"} {
		t.Run(span, func(t *testing.T) {
			var left atomic.Int64
			left.Store(1)
			before := contain.Count()
			r := newRig(t, func(c *Config) {
				c.TracerProvider, c.Logger = tracerProvider{tracer: panickingTracer{span: span, left: &left}}, slog.New(slog.DiscardHandler)
			})
			_, sub := r.receiver(nil, `"status":"paused"`)
			r.exec(`SELECT sealpost.publish('acme', 'a', '1')`)
			r.await(sub, Pending, 1)
			r.exec(`UPDATE sealpost.events SET trace_parent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01'`)
			r.change(sub, `"status":"active"`)
			equal(t, "attempts", r.await(sub, Succeeded, 1)[0].AttemptCount, 1)
			if left.Load() >= 0 || contain.Count() == before {
				t.Errorf("%d panics are left, and %d were counted", left.Load(), contain.Count()-before)
			}
		})
	}
}

func TestAnOutboxBatchThatCannotBeStoredIsSplit(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(nil, `"format":"raw","ordered":true`)
	r.exec(`
		CREATE FUNCTION public.refuse_many() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN IF (SELECT count(*) FROM added) > 3 THEN RAISE query_canceled; END IF; RETURN NULL; END $$;
		CREATE TRIGGER refuse_many AFTER INSERT ON sealpost.events REFERENCING NEW TABLE AS added EXECUTE FUNCTION public.refuse_many()`)
	r.exec(`SELECT sealpost.publish('acme', 'a', n::text) FROM generate_series(0, 49) n`)
	r.await(sub, Succeeded, 50)
	for i, got := range receiver.Requests() {
		equal(t, "body", string(got.Body), fmt.Sprint(i))
	}
}
