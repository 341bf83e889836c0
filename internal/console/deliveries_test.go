package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
)

// listed returns the ids of the page's rows.
func (d *document) listed() (ids []string) {
	for _, link := range d.elements("a") {
		if href := attr(link, "href"); strings.HasPrefix(attr(link, "class"), "whole") {
			ids = append(ids, href[strings.LastIndexByte(href, '/')+1:])
		}
	}
	return ids
}

func TestTheLogAndTheOverviewAgreeWithTheAPI(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	h := s.makeHistory(t, 6, 900, 20, func(name string) string { return "https://" + name + ".example" })
	v := s.visit(everyScope...)
	newest := s.api.Do(t, "GET", "/v1/deliveries", nil)
	at := func(ago time.Duration, layout string) string {
		return time.Now().UTC().Add(-ago).Format(layout)
	}
	since, until := at(9*time.Hour, "2006-01-02T15:04"), at(5*time.Hour, time.RFC3339)

	for _, c := range []struct {
		typed []string
		query string
	}{
		{[]string{"status", "failed"}, "status=failed"},
		{[]string{"q", " invoice.* ", "webhook_id", h.healthy}, "event=invoice.*&webhook_id=" + h.healthy},
		{[]string{"q", `"` + strings.ToUpper(newest.Text("data.7.event_id")) + `"`}, "event_id=" + newest.Text("data.7.event_id")},
		{[]string{"q", h.failing, "response_status", "503"}, "response_status=503&webhook_id=" + h.failing},
		{[]string{"since", since, "until", until}, "since=" + since + ":00Z&until=" + until},
	} {
		var got, want []string
		d := v.get("/console/deliveries").press("Filter", c.typed...)
		for got = d.listed(); strings.Contains(d.source, `rel="next"`); got = append(got, d.listed()...) {
			d = d.follow("Next page")
		}
		api := s.api.Do(t, "GET", "/v1/deliveries?limit=250&"+c.query, nil)
		for i := range api.Len("data") {
			want = append(want, api.Text(fmt.Sprint("data.", i, ".id")))
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%q lists %d deliveries and the API %d, or others", c.typed, len(got), len(want))
		}
		// The API's own query works too, and the form then holds all of it.
		if again := v.get("/console/deliveries?" + c.query).press("Filter").listed(); !slices.Equal(again, want[:min(len(want), 50)]) {
			t.Errorf("?%s lists others once its form is sent again", c.query)
		}
	}
	if d := v.get("/console/deliveries").press("Filter", "q", newest.Text("data.0.id")); d.path() != "/console/deliveries/"+newest.Text("data.0.id") {
		t.Errorf("searching for a delivery's id led to %s", d.path())
	}
	v.get("/console/events").press("Filter", "q", newest.Text("data.0.event_id")).want(http.StatusOK, "billing@example.com")

	overview := v.get("/console").want(http.StatusOK, "Warehouse sync is failing", "Success rate", "900")
	if rows := overview.listed(); rows[0] != h.failing {
		t.Errorf("the overview starts with %s", rows[0])
	}
	stats := s.api.Do(t, "GET", "/v1/webhooks/"+h.failing+"/stats", nil)
	overview.want(http.StatusOK, fmt.Sprint("with ", stats.Int("backlog"), " waiting")).follow("See why").want(http.StatusOK, "503 Service Unavailable",
		fmt.Sprint("of ", stats.Int("attempts.succeeded")+stats.Int("attempts.failed"), " attempts"))
	for _, period := range []string{"1h", "6h", "7d", "30d"} {
		overview.follow(period).want(http.StatusOK).lacks("NaN", "Inf")
	}
}

func TestABadFilterIsExplained(t *testing.T) {
	t.Parallel()
	v := newSite(t, sendsNothing).signInAsOperatorOf("acme")
	for path, fault := range map[string]string{
		"deliveries?event=two%09words": "has the character", "deliveries?q=evt_%00": "NUL", "deliveries?status=lost": "Must be one of",
		"deliveries?since=yesterday": "Must be a time", "deliveries?response_status=5xx": "whole number",
		"deliveries?response_status=7": "such as 500", "deliveries?since=2026-02-01&until=2026-01-01": "Is before since",
		"deliveries?cursor=x": "next_cursor", "events?q=%FF": "not valid UTF-8", "events?cursor=x": "next_cursor",
		"keys?cursor=x": "next_cursor", "requests?cursor=x": "next_cursor", "event-types?cursor=%20*": "next_cursor",
		"tenants?q=%00": "NUL",
	} {
		v.get("/console/"+path).want(http.StatusBadRequest, fault)
	}
}

func (s *site) signInAsOperatorOf(tenant string) *visitor {
	v := s.signIn(s.Operator.Key)
	form := v.csrf()
	form.Set("tenant", tenant)
	v.do("POST", "/console/switch", form).want(http.StatusOK)
	return v
}

func TestPayloadsKeepTheirTextAndHugeOnesStayUsable(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Write([]byte(strings.Repeat("\x1f\x8b\x08\x00\xff\x1b[2J", 2000)))
	})
	s.api.Subscribe(t, receiver.URL, object{"format": "raw"})
	v := s.visit(everyScope...)
	nested := strings.Repeat("[", 499) + strings.Repeat("0,", 400_000) + "0" + strings.Repeat("]", 499)
	for data, shown := range map[string]string{
		`{"z":12345678901234567890123,"a":1.10E+2,"z":"\u00e9","e":{ }}`: "{\n  \"z\": 12345678901234567890123,\n  \"a\": 1.10E+2,\n  \"z\": \"\\u00e9\",\n  \"e\": {}\n}",
		`"` + strings.Repeat("é", 500_000) + `"`:                         "This is the start of 976.6 KiB",
		nested: "This is the start of",
	} {
		event := s.api.Publish(t, "a.b", data)
		delivery := v.get("/console/deliveries/"+s.finished(event)).want(http.StatusOK, "This is not text", "only its start was kept")
		for _, d := range []*document{delivery.lacks("\x00", "\x1b"), v.get("/console/events/" + event)} {
			if len(d.want(http.StatusOK, shown).source) > 256<<10 {
				t.Errorf("%s is %d bytes", d.path(), len(d.source))
			}
			if file := d.follow("Download"); file.source != data || !strings.HasPrefix(file.Header.Get("Content-Disposition"), "attachment") {
				t.Errorf("%s differs from what was published", file.path())
			}
		}
	}
}

// BenchmarkPages answers each page over HTTP with a million deliveries in the log,
// over 29 days and the most subscriptions that a tenant can have.
func BenchmarkPages(b *testing.B) {
	s, receiver := newSite(b), testkit.NewReceiver(b, testkit.Statuses(http.StatusServiceUnavailable))
	h := s.makeHistory(b, 100, 1_000_000, 29*24, func(string) string { return receiver.URL })
	testkit.Eventually(b, "the counts to be folded", func() bool {
		var left bool
		return s.DB.QueryRow(b.Context(), `SELECT EXISTS (SELECT FROM sealpost.stat_changes)`).Scan(&left) == nil && !left
	})
	if _, err := s.DB.Exec(b.Context(), `VACUUM ANALYZE`); err != nil {
		b.Fatal(err)
	}
	old := s.api.Do(b, "GET", "/v1/deliveries?until="+time.Now().AddDate(0, 0, -20).Format(time.DateOnly), nil)
	delivery, event := old.Text("data.0.id"), old.Text("data.0.event_id")
	v := s.visit(everyScope...)
	for _, c := range [][2]string{
		{"overview", ""}, {"overview-7d", "?period=7d"}, {"overview-30d", "?period=30d"}, {"log", "/deliveries"}, {"log-deep", "/deliveries?cursor=" + delivery},
		{"log-failed", "/deliveries?status=failed&webhook_id=" + h.healthy}, {"log-pattern", "/deliveries?q=" + url.QueryEscape("invoice.*")},
		{"log-no-match", "/deliveries?q=" + url.QueryEscape("refund.*")}, {"log-event", "/deliveries?q=" + event},
		{"delivery", "/deliveries/" + delivery}, {"subscriptions", "/subscriptions"}, {"subscription", "/subscriptions/" + h.failing},
		{"subscription-30d", "/subscriptions/" + h.failing + "?period=30d"}, {"events", "/events"}, {"event", "/events/" + event},
	} {
		b.Run(c[0], func(b *testing.B) {
			fastest := time.Hour // on a busy machine the mean also counts other programs
			for b.Loop() {
				started := time.Now()
				testkit.API{URL: s.URL, Client: v.client}.Want(b, http.StatusOK, "GET", "/console"+c[1], nil)
				fastest = min(fastest, time.Since(started))
			}
			b.ReportMetric(fastest.Seconds()*1000, "fastest-ms")
		})
	}
}
