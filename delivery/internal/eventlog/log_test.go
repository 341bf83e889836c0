package eventlog_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/subscriptions"
)

// answerWithData answers with the status that a raw body names.
func answerWithData(w http.ResponseWriter, r *http.Request) {
	var status int
	testkit.Must(fmt.Sscan(string(testkit.Must(io.ReadAll(r.Body))), &status))
	w.WriteHeader(status)
}

// mixedLog makes one succeeded and one failed delivery for the first subscription, and one
// pending and one skipped for the second, and returns a time between the two events.
func mixedLog(r *rig.Rig) (first, second subscriptions.Subscription, between time.Time) {
	_, first = r.Receiver(answerWithData, `"format":"raw","retry":{"max_attempts":1}`)
	_, second = r.Receiver(nil, `"status":"disabled"`)
	r.PublishJSON("Invoice.Paid", `200`)
	between = rig.NextMillisecond(r.T)
	r.Change(second, `"status":"paused"`)
	r.PublishJSON("invoices", `500`)
	r.Await(first, delivery.Succeeded, 1)
	r.Await(first, delivery.Failed, 1)
	return first, second, between
}

func TestTheLogIsFilteredNewestFirst(t *testing.T) {
	r := rig.New(t)
	first, second, between := mixedLog(r)
	oldest := r.Log(delivery.Filter{})[3]
	for _, c := range []struct {
		filter delivery.Filter
		want   string
	}{
		{delivery.Filter{}, "pending failed skipped succeeded"},
		{delivery.Filter{WebhookID: first.ID}, "failed succeeded"},
		{delivery.Filter{WebhookID: second.ID, Status: " PENDING"}, "pending"},
		{delivery.Filter{Status: "succeeded"}, "succeeded"},
		{delivery.Filter{EventID: oldest.EventID}, "skipped succeeded"},
		{delivery.Filter{Event: "invoice.paid"}, "skipped succeeded"},
		{delivery.Filter{Event: "INVOICE.*"}, "skipped succeeded"},
		{delivery.Filter{Event: "invoice"}, ""},
		{delivery.Filter{ResponseStatus: 500}, "failed"},
		{delivery.Filter{Since: between}, "pending failed"},
		{delivery.Filter{Until: between}, "skipped succeeded"},
		{delivery.Filter{Since: oldest.CreatedAt, Until: oldest.CreatedAt.Add(time.Millisecond)}, "skipped succeeded"},
		{delivery.Filter{WebhookID: "wh_unknown"}, ""},
	} {
		got := db.Column(r.Log(c.filter), func(d delivery.Delivery) string { return d.Status })
		testkit.Equal(t, fmt.Sprintf("%+v", c.filter), strings.Join(got, " "), c.want)
	}
	for field, bad := range map[string]delivery.Filter{
		"status": {Status: "faild"}, "event": {Event: "a\x00"}, "event_id": {EventID: "\x00"},
		"response_status": {ResponseStatus: 5}, "until": {Since: between, Until: oldest.CreatedAt},
	} {
		_, err := r.Deliveries(r.Ctx, r.Space, bad, page.Request{})
		r.Refused(err, fault.InvalidRequest, field)
	}

	other := r.Tenant("globex")
	testkit.Equal(t, "another tenant's view", len(other.Log(delivery.Filter{WebhookID: first.ID})), 0)
	_, err := other.Retry(r.Ctx, other.Space, oldest.ID)
	r.Refused(err, fault.NotFound, "")
}

func TestPagingGivesEachRowOfOneTransactionOnce(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	for _, status := range []string{"paused", "disabled", "paused"} {
		r.Receiver(nil, `"status":"`+status+`"`)
	}
	r.PublishMany(200)
	all := r.Log(delivery.Filter{})
	testkit.Equal(t, "rows", len(all), 600)
	for i := range all[1:] {
		if all[i].ID <= all[i+1].ID {
			t.Fatalf("%s comes before %s", all[i].ID, all[i+1].ID)
		}
	}
}

func TestStatsAgreeWithTheLogBeforeAndAfterFolding(t *testing.T) {
	r := rig.New(t)
	first, second, _ := mixedLog(r)
	check := func(want delivery.Counts, attempts delivery.AttemptCounts) {
		t.Helper()
		for _, since := range []time.Time{{}, time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, -10), time.Unix(0, 0)} {
			for range 2 {
				stats, each, err := r.Overview(r.Ctx, r.Space, since)
				r.OK(err)
				testkit.Equal(t, "totals", fmt.Sprint(stats.Counts, stats.Attempts, stats.Backlog), fmt.Sprint(want, attempts, want.Pending))
				testkit.Equal(t, "each", each[first.ID].Attempts.Failed+each[second.ID].Backlog, attempts.Failed+want.Pending)
				var inBuckets int64
				for _, b := range stats.Buckets {
					inBuckets += b.Counts.Pending + b.Counts.Succeeded + b.Counts.Failed + b.Counts.Skipped
				}
				testkit.Equal(t, "in buckets", inBuckets, int64(len(r.Log(delivery.Filter{}))))
				r.OK(keeper(r).FoldStats(r.Ctx))
				r.OK(keeper(r).SampleBacklog(r.Ctx))
			}
		}
	}
	check(delivery.Counts{Pending: 1, Succeeded: 1, Failed: 1, Skipped: 1}, delivery.AttemptCounts{Succeeded: 1, Failed: 1})

	failed := r.Await(first, delivery.Failed, 1)[0]
	testkit.Must(r.Retry(r.Ctx, r.Space, failed.ID))
	testkit.Equal(t, "attempts", r.Await(first, delivery.Failed, 1)[0].AttemptCount, 2)
	testkit.Must(r.Retry(r.Ctx, r.Space, r.Await(second, delivery.Skipped, 1)[0].ID))
	check(delivery.Counts{Pending: 2, Succeeded: 1, Failed: 1}, delivery.AttemptCounts{Succeeded: 1, Failed: 2})

	waiting := testkit.Must(r.Stats(r.Ctx, r.Space, second.ID, time.Time{}))
	if waiting.Counts != (delivery.Counts{Pending: 2}) || waiting.BacklogAgeSeconds <= 0 || waiting.Latency.P50 != nil {
		t.Errorf("the paused subscription's stats: %+v, age %v", waiting.Figures, waiting.BacklogAgeSeconds)
	}
}

func TestLatencyPercentilesAreCloseToTheAttempts(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, sub := r.Receiver(nil, "")
	r.Exec(`INSERT INTO sealpost.attempts (space_id, subscription_id, event_id, number, started_at, duration_ms)
		SELECT space_id, id, gen_random_uuid(), 1, now(), ms FROM sealpost.subscriptions, generate_series(1, 1000) ms`)
	latency := testkit.Must(r.Stats(r.Ctx, r.Space, sub.ID, time.Time{})).Latency
	for want, got := range map[float64]float64{500: *latency.P50, 950: *latency.P95, 990: *latency.P99} {
		if got < want*0.85 || got > want*1.15 {
			t.Errorf("estimated %v for %v", got, want)
		}
	}
}

func TestANodeWithoutWorkersReportsTheOldestDueDelivery(t *testing.T) {
	registry := prometheus.NewRegistry()
	r := rig.New(t, rig.NoWorker, func(c *delivery.Config) { c.Registerer = registry })
	gauges := func() map[string]float64 {
		values := map[string]float64{}
		for _, family := range testkit.Must(registry.Gather()) {
			for _, m := range family.GetMetric() {
				values[family.GetName()] += m.GetGauge().GetValue()
			}
		}
		return values
	}
	_, sub := r.Receiver(nil, "")
	r.PublishMany(2)
	r.Exec(`UPDATE sealpost.queue SET created_at = now() - interval '1 hour'`)
	got := gauges()
	testkit.Equal(t, "hours due, pending", fmt.Sprint(int(got["sealpost_oldest_due_delivery_age_seconds"]/3600), got["sealpost_deliveries_pending"]), "1 2")
	r.Change(sub, `"status":"paused"`)
	testkit.Equal(t, "due while paused", gauges()["sealpost_oldest_due_delivery_age_seconds"], 0)
}
