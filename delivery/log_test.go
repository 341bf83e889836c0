package delivery

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/subscriptions"
)

// answerWithData answers with the status that a raw body names.
func answerWithData(w http.ResponseWriter, r *http.Request) {
	var status int
	must(fmt.Sscan(string(must(io.ReadAll(r.Body))), &status))
	w.WriteHeader(status)
}

// mixedLog makes one succeeded and one failed delivery for the first subscription, and one
// pending and one skipped for the second, and returns a time between the two events.
func mixedLog(r *rig) (first, second subscriptions.Subscription, between time.Time) {
	_, first = r.receiver(answerWithData, `"format":"raw","retry":{"max_attempts":1}`)
	_, second = r.receiver(nil, `"status":"disabled"`)
	r.publish("Invoice.Paid", `200`)
	between = nextMillisecond(r.t)
	r.change(second, `"status":"paused"`)
	r.publish("invoices", `500`)
	r.await(first, Succeeded, 1)
	r.await(first, Failed, 1)
	return first, second, between
}

func TestTheLogIsFilteredNewestFirst(t *testing.T) {
	r := newRig(t)
	first, second, between := mixedLog(r)
	oldest := r.log(Filter{})[3]
	for _, c := range []struct {
		filter Filter
		want   string
	}{
		{Filter{}, "pending failed skipped succeeded"},
		{Filter{WebhookID: first.ID}, "failed succeeded"},
		{Filter{WebhookID: second.ID, Status: " PENDING"}, "pending"},
		{Filter{Status: "succeeded"}, "succeeded"},
		{Filter{EventID: oldest.EventID}, "skipped succeeded"},
		{Filter{Event: "invoice.paid"}, "skipped succeeded"},
		{Filter{Event: "INVOICE.*"}, "skipped succeeded"},
		{Filter{Event: "invoice"}, ""},
		{Filter{ResponseStatus: 500}, "failed"},
		{Filter{Since: between}, "pending failed"},
		{Filter{Until: between}, "skipped succeeded"},
		{Filter{Since: oldest.CreatedAt, Until: oldest.CreatedAt.Add(time.Millisecond)}, "skipped succeeded"},
		{Filter{WebhookID: "wh_unknown"}, ""},
	} {
		got := db.Column(r.log(c.filter), func(d Delivery) string { return d.Status })
		equal(t, fmt.Sprintf("%+v", c.filter), strings.Join(got, " "), c.want)
	}
	for field, bad := range map[string]Filter{
		"status": {Status: "faild"}, "event": {Event: "a\x00"}, "event_id": {EventID: "\x00"},
		"response_status": {ResponseStatus: 5}, "until": {Since: between, Until: oldest.CreatedAt},
	} {
		_, err := r.Deliveries(r.ctx, r.space, bad, page.Request{})
		r.refused(err, fault.InvalidRequest, field)
	}

	other := r.tenant("globex")
	equal(t, "another tenant's view", len(other.log(Filter{WebhookID: first.ID})), 0)
	_, err := other.Retry(r.ctx, other.space, oldest.ID)
	r.refused(err, fault.NotFound, "")
}

func TestPagingGivesEachRowOfOneTransactionOnce(t *testing.T) {
	r := newRig(t, noWorker)
	for _, status := range []string{"paused", "disabled", "paused"} {
		r.receiver(nil, `"status":"`+status+`"`)
	}
	r.publishMany(200)
	all := r.log(Filter{})
	equal(t, "rows", len(all), 600)
	for i := range all[1:] {
		if all[i].ID <= all[i+1].ID {
			t.Fatalf("%s comes before %s", all[i].ID, all[i+1].ID)
		}
	}
}

func TestStatsAgreeWithTheLogBeforeAndAfterFolding(t *testing.T) {
	r := newRig(t)
	first, second, _ := mixedLog(r)
	check := func(want Counts, attempts AttemptCounts) {
		t.Helper()
		for _, since := range []time.Time{{}, time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, -10), time.Unix(0, 0)} {
			for range 2 {
				stats, each, err := r.Overview(r.ctx, r.space, since)
				r.ok(err)
				equal(t, "totals", fmt.Sprint(stats.Counts, stats.Attempts, stats.Backlog), fmt.Sprint(want, attempts, want.Pending))
				equal(t, "each", each[first.ID].Attempts.Failed+each[second.ID].Backlog, attempts.Failed+want.Pending)
				var inBuckets int64
				for _, b := range stats.Buckets {
					inBuckets += b.Counts.Pending + b.Counts.Succeeded + b.Counts.Failed + b.Counts.Skipped
				}
				equal(t, "in buckets", inBuckets, int64(len(r.log(Filter{}))))
				r.ok(r.foldStats(r.ctx))
				r.ok(r.sampleBacklog(r.ctx))
			}
		}
	}
	check(Counts{1, 1, 1, 1}, AttemptCounts{1, 1})

	failed := r.await(first, Failed, 1)[0]
	must(r.Retry(r.ctx, r.space, failed.ID))
	equal(t, "attempts", r.await(first, Failed, 1)[0].AttemptCount, 2)
	must(r.Retry(r.ctx, r.space, r.await(second, Skipped, 1)[0].ID))
	check(Counts{Pending: 2, Succeeded: 1, Failed: 1}, AttemptCounts{1, 2})

	waiting := must(r.Stats(r.ctx, r.space, second.ID, time.Time{}))
	if waiting.Counts != (Counts{Pending: 2}) || waiting.BacklogAgeSeconds <= 0 || waiting.Latency.P50 != nil {
		t.Errorf("the paused subscription's stats: %+v, age %v", waiting.Figures, waiting.BacklogAgeSeconds)
	}
}

func TestLatencyPercentilesAreCloseToTheAttempts(t *testing.T) {
	r := newRig(t, noWorker)
	_, sub := r.receiver(nil, "")
	r.exec(`INSERT INTO sealpost.attempts (space_id, subscription_id, event_id, number, started_at, duration_ms)
		SELECT space_id, id, gen_random_uuid(), 1, now(), ms FROM sealpost.subscriptions, generate_series(1, 1000) ms`)
	latency := must(r.Stats(r.ctx, r.space, sub.ID, time.Time{})).Latency
	for want, got := range map[float64]float64{500: *latency.P50, 950: *latency.P95, 990: *latency.P99} {
		if got < want*0.85 || got > want*1.15 {
			t.Errorf("estimated %v for %v", got, want)
		}
	}
}

func TestANodeWithoutWorkersReportsTheOldestDueDelivery(t *testing.T) {
	registry := prometheus.NewRegistry()
	r := newRig(t, noWorker, func(c *Config) { c.Registerer = registry })
	gauges := func() map[string]float64 {
		values := map[string]float64{}
		for _, family := range must(registry.Gather()) {
			for _, m := range family.GetMetric() {
				values[family.GetName()] += m.GetGauge().GetValue()
			}
		}
		return values
	}
	_, sub := r.receiver(nil, "")
	r.publishMany(2)
	r.exec(`UPDATE sealpost.queue SET created_at = now() - interval '1 hour'`)
	got := gauges()
	equal(t, "hours due, pending", fmt.Sprint(int(got["sealpost_oldest_due_delivery_age_seconds"]/3600), got["sealpost_deliveries_pending"]), "1 2")
	r.change(sub, `"status":"paused"`)
	equal(t, "due while paused", gauges()["sealpost_oldest_due_delivery_age_seconds"], 0)
}
