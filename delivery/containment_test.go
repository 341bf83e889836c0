package delivery_test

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

	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/hostile"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

func TestSQLAndGoAgreeOnEveryCharacterOfAName(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	var want []int32
	for c := rune(1); c <= unicode.MaxRune; c++ {
		if (c < 0xd800 || c > 0xdfff) && eventname.Check("", "a"+string(c)+"a") != nil {
			want = append(want, c)
		}
	}
	var got []int32
	r.OK(r.DB.QueryRow(r.Ctx, `SELECT array_agg(c ORDER BY c) FROM generate_series(1, $1) c
		WHERE c NOT BETWEEN 55296 AND 57343 AND NOT sealpost.is_event_name('a' || chr(c) || 'a')`, unicode.MaxRune).Scan(&got))
	testkit.Equal(t, "refused characters", fmt.Sprint(got) == fmt.Sprint(want), true)
}

func TestOrdinaryNamesArriveAndAreFound(t *testing.T) {
	r := rig.New(t).Tenant("auth0|64f1c2")
	receiver, sub := r.Receiver(nil, `"events":["orders/*","Order Created","50%\"É\"\\:*"],"ordered":true`)
	names := []string{"Orders/create", "order created", `50%"É"\:x`}
	for _, name := range append(names, "orders.create", `50%"é"\:x`) {
		r.PublishJSON(name, `1`)
		r.Exec(`SELECT sealpost.publish('auth0|64f1c2', $1, '2')`, name)
	}
	r.Await(sub, delivery.Succeeded, 2*len(names))
	for i, got := range receiver.Requests() {
		var body struct{ Event string }
		r.OK(json.Unmarshal(got.Body, &body))
		testkit.Equal(t, "name", body.Event, names[i/2])
	}
	testkit.Equal(t, "header", receiver.Requests()[4].Header.Get("X-Ariftly-Event"), `50%25"%C3%89"\:x`)
	for pattern, want := range map[string]int{"ORDERS/*": 2, "Order Created": 2, `50%"É"\:*`: 2, `50%"é"\:*`: 0, "orders.*": 0} {
		testkit.Equal(t, pattern, len(r.Log(delivery.Filter{Event: pattern})), want)
	}
	stored := testkit.Must(r.Events(r.Ctx, r.Space, delivery.EventFilter{Event: names[2]}, page.Request{})).Data[0]
	testkit.Equal(t, "the event is JSON", json.Valid(stored.AppendJSON(nil)), true)
}

func TestAFilterThatCannotBeBoundedIsRefusedOrFailsOnlyItsOwnDelivery(t *testing.T) {
	r := rig.New(t)
	_, plain := r.Receiver(nil, "")
	_, filtered := r.Receiver(nil, fmt.Sprintf(`"filter":%q`, hostile.Armed(hostile.Endless)))
	_, err := r.Subs.Update(r.Ctx, r.Space, plain.ID, rig.ChangeOf(fmt.Sprintf(`"filter":%q`, hostile.HugeValue)))
	r.Refused(err, fault.InvalidRequest, "filter")

	r.Exec(`SELECT sealpost.publish('acme', 'a', '{"armed":1}')`)
	r.PublishJSON("a", `{}`)
	r.Await(plain, delivery.Succeeded, 2)
	r.Await(filtered, delivery.Succeeded, 1)
	failure := testkit.Must(r.Delivery(r.Ctx, r.Space, r.Await(filtered, delivery.Failed, 1)[0].ID)).Attempts[0].Error
	if failure.Code != "FILTER_ERROR" || !strings.Contains(failure.Message, "was stopped") {
		t.Errorf("logged %+v", failure)
	}
}

func TestAStoredFilterThatWouldNowBeRefusedDoesNotBlockAChange(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, sub := r.Receiver(nil, "")
	r.Exec(`UPDATE sealpost.subscriptions SET filter = $1`, hostile.HugeValue)
	r.Change(sub, fmt.Sprintf(`"filter":%q,"status":"paused"`, hostile.HugeValue))
}

func publishFor(r *rig.Rig, account string) string {
	r.T.Helper()
	return testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: fmt.Appendf(nil, "%q", account), Account: &account})).ID
}

func TestAnAccountThatASubscriptionLostIsNeverSentRetriedReplayedOrCounted(t *testing.T) {
	r := rig.New(t)
	eu := r.LimitedTo("eu")
	first, sub := r.Receiver(nil, `"accounts":["eu","us"],"format":"raw"`)
	sent := publishFor(r, "us")
	publishFor(r, "eu")
	r.Await(sub, delivery.Succeeded, 2)
	r.Change(sub, `"status":"paused"`)
	publishFor(r, "us")
	publishFor(r, "eu")
	r.OK(keeper(r).SampleBacklog(r.Ctx))
	r.OK(keeper(r).FoldStats(r.Ctx))

	r.Change(sub, `"accounts":["eu"]`)
	r.Await(sub, delivery.Skipped, 1)
	own := testkit.NewReceiver(t, nil)
	eu.Change(sub, fmt.Sprintf(`"url":%q,"status":"active"`, own.URL))
	r.Await(sub, delivery.Succeeded, 3)
	_, err := r.Retry(r.Ctx, r.Space, r.Log(delivery.Filter{EventID: sent})[0].ID)
	r.Refused(err, fault.Conflict, "")
	testkit.Must(r.Replay(r.Ctx, r.Space, sub.ID, delivery.Replay{Since: time.Now().Add(-time.Hour), Statuses: []string{delivery.Succeeded, delivery.Skipped}}))
	own.Wait(t, 3)
	testkit.Eventually(t, "the replay to end", func() bool { return r.Rows("replays")+r.Rows("queue") == 0 })
	testkit.Equal(t, "arrivals", fmt.Sprint(first.Count(), " ", rig.Bodies(own.Requests())), `2 "eu" "eu" "eu"`)

	figures := func(r *rig.Rig) string {
		stats := testkit.Must(r.Stats(r.Ctx, r.Space, sub.ID, time.Time{}))
		var backlog int64
		for _, bucket := range stats.Buckets {
			backlog += bucket.Backlog
		}
		return fmt.Sprint(stats.Counts, stats.Attempts, backlog)
	}
	testkit.Equal(t, "the whole tenant's figures", figures(r), "{0 3 0 1} {5 0} 2")
	testkit.Equal(t, "the eu key's figures", figures(eu), "{0 2 0 0} {4 0} 0")
}

func TestALaneSkipsALostAccountBeyondWhatTheChangeDid(t *testing.T) {
	for _, fields := range []string{`"ordered":true`, `"ordered":false`} {
		t.Run(fields, func(t *testing.T) {
			r := rig.New(t)
			receiver, sub := r.Receiver(nil, `"status":"paused","format":"raw",`+fields)
			const withoutAccount = 4500
			r.PublishMany(withoutAccount)
			publishFor(r, "eu")
			r.Change(sub, `"accounts":["eu"]`)
			testkit.Equal(t, "pending for the eu key", testkit.Must(r.Stats(r.Ctx, r.LimitedTo("eu").Space, sub.ID, time.Time{})).Backlog, 1)
			r.Change(sub, `"status":"active"`)
			r.Await(sub, delivery.Succeeded, 1)
			r.Await(sub, delivery.Skipped, withoutAccount)
			testkit.Equal(t, "arrivals", rig.Bodies(receiver.Requests()), `"eu"`)
		})
	}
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
			r := rig.New(t, func(c *delivery.Config) {
				c.TracerProvider, c.Logger = tracerProvider{tracer: panickingTracer{span: span, left: &left}}, slog.New(slog.DiscardHandler)
			})
			_, sub := r.Receiver(nil, `"status":"paused"`)
			r.Exec(`SELECT sealpost.publish('acme', 'a', '1')`)
			r.Await(sub, delivery.Pending, 1)
			r.Exec(`UPDATE sealpost.events SET trace_parent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01'`)
			r.Change(sub, `"status":"active"`)
			testkit.Equal(t, "attempts", r.Await(sub, delivery.Succeeded, 1)[0].AttemptCount, 1)
			if left.Load() >= 0 || contain.Count() == before {
				t.Errorf("%d panics are left, and %d were counted", left.Load(), contain.Count()-before)
			}
		})
	}
}

func TestAnOutboxBatchThatCannotBeStoredIsSplit(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"format":"raw","ordered":true`)
	r.Exec(`
		CREATE FUNCTION public.refuse_many() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN IF (SELECT count(*) FROM added) > 3 THEN RAISE query_canceled; END IF; RETURN NULL; END $$;
		CREATE TRIGGER refuse_many AFTER INSERT ON sealpost.events REFERENCING NEW TABLE AS added EXECUTE FUNCTION public.refuse_many()`)
	r.Exec(`SELECT sealpost.publish('acme', 'a', n::text) FROM generate_series(0, 49) n`)
	r.Await(sub, delivery.Succeeded, 50)
	for i, got := range receiver.Requests() {
		testkit.Equal(t, "body", string(got.Body), fmt.Sprint(i))
	}
}

func TestAnSQLPublishIsNotFailedForWhatAFilterDidOnOthers(t *testing.T) {
	r := rig.New(t)
	_, sub := r.Receiver(nil, fmt.Sprintf(`"filter":%q`, hostile.Armed(hostile.HugeValue)))
	r.Exec(`SELECT sealpost.publish('acme', 'a', CASE WHEN n < 7 THEN '{"armed":1}' ELSE '{}' END) FROM generate_series(0, 9) n`)
	r.Await(sub, delivery.Succeeded, 3)
	r.Await(sub, delivery.Failed, 7)
}
