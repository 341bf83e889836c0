package delivery_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

// pages follows a list to its end, and counts the pages.
func pages[T any](limit int, read func(page.Request) (page.Page[T], error)) (all []T, count int) {
	for cursor := new(""); cursor != nil; count++ {
		got := testkit.Must(read(page.Request{Limit: limit, Cursor: *cursor}))
		all, cursor = append(all, got.Data...), got.NextCursor
	}
	return all, count
}

func TestEverySearchFindsExactlyItsMatchesAtAnyPageSize(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	r.Receiver(nil, `"accounts":["eu","us"]`)
	_, eu := r.Receiver(nil, `"accounts":["eu"]`)
	const events = 4200 // more than one page of any search reads
	drafts, ids := make([]delivery.Draft, events), []string{}
	for i := range drafts {
		drafts[i] = delivery.Draft{
			Event: []string{"order.paid", "user.left"}[i%2], Account: new([]string{"eu", "us", "us"}[i%3]), IdempotencyKey: fmt.Sprint("key-", i),
			Tags: []string{"all", fmt.Sprint("mod_", i%700)}, Data: fmt.Appendf(nil, `{"n":"N%d;","pad":"%s"}`, i, strings.Repeat("x", 300_000*(i%1000/995))),
		}
	}
	for part := range slices.Chunk(drafts, 1000) {
		for _, receipt := range testkit.Must(r.PublishBatch(r.Ctx, r.Space, part)) {
			ids = append(ids, receipt.ID)
		}
	}
	testkit.Must(r.Publish(r.Ctx, r.Tenant("other").Space, drafts[5]))
	middle := rig.NextMillisecond(t)

	for name, c := range map[string]struct {
		f    delivery.Filter
		want func(i int) bool
	}{
		"a rare tag":        {delivery.Filter{Tag: " mod_5 "}, func(i int) bool { return i%700 == 5 }},
		"a tag and a name":  {delivery.Filter{Tag: "mod_5", Event: "order.*"}, func(int) bool { return false }},
		"a common tag":      {delivery.Filter{Tag: "all", Account: "eu"}, func(i int) bool { return i%3 == 0 }},
		"a key":             {delivery.Filter{IdempotencyKey: "key-3"}, func(i int) bool { return i == 3 }},
		"a key and a tag":   {delivery.Filter{IdempotencyKey: "key-3", Tag: "mod_4"}, func(int) bool { return false }},
		"the oldest text":   {delivery.Filter{Text: "n0;"}, func(i int) bool { return i == 0 }},
		"text among large":  {delivery.Filter{Text: `"n":"N99`}, func(i int) bool { return i == 99 || i/10 == 99 }},
		"text in a account": {delivery.Filter{Text: "00;", Account: "us"}, func(i int) bool { return i > 0 && i%100 == 0 && i%3 > 0 }},
		"words":             {delivery.Filter{Words: "ORDER mod_69 n69"}, func(i int) bool { return i%2 == 0 && i/10 == 69 }},
		"a wildcard":        {delivery.Filter{Text: "N_;"}, func(int) bool { return false }},
		"a later time":      {delivery.Filter{Tag: "all", Since: middle}, func(int) bool { return false }},
	} {
		for _, who := range []*rig.Rig{r, r.LimitedTo("eu")} {
			var wantEvents, wantDeliveries []string
			for i := events - 1; i >= 0; i-- {
				if inEU := i%3 == 0; c.want(i) && (inEU || who == r) {
					if wantEvents, wantDeliveries = append(wantEvents, ids[i]), append(wantDeliveries, ids[i]); inEU && who == r {
						wantDeliveries = append(wantDeliveries, ids[i])
					}
				}
			}
			for _, limit := range []int{1 + len(wantEvents)/4%page.MaxLimit, page.MaxLimit - 1} {
				found, _ := pages(limit, func(p page.Request) (page.Page[delivery.Event], error) {
					return r.Events(r.Ctx, who.Space, delivery.EventFilter{
						Event: c.f.Event, Since: c.f.Since, Tag: c.f.Tag, Account: c.f.Account, IdempotencyKey: c.f.IdempotencyKey, Text: c.f.Text, Words: c.f.Words,
					}, p)
				})
				log, _ := pages(limit, func(p page.Request) (page.Page[delivery.Delivery], error) {
					return r.Deliveries(r.Ctx, who.Space, c.f, p)
				})
				if !slices.EqualFunc(found, wantEvents, func(e delivery.Event, id string) bool { return e.ID == id }) ||
					!slices.EqualFunc(log, wantDeliveries, func(d delivery.Delivery, id string) bool { return d.EventID == id }) {
					t.Errorf("%s, for %v, by %d: %d events of %d, %d deliveries of %d",
						name, who.Space.Accounts, limit, len(found), len(wantEvents), len(log), len(wantDeliveries))
				}
			}
		}
	}

	none, count := pages(0, func(p page.Request) (page.Page[delivery.Delivery], error) {
		return r.Deliveries(r.Ctx, r.Space, delivery.Filter{WebhookID: eu.ID, Tag: "all", Status: delivery.Failed}, p)
	})
	testkit.Equal(t, "matches, and pages of a search that spends its budget", fmt.Sprint(len(none), count), "0 3")
	_, err := r.Deliveries(r.Ctx, r.Space, delivery.Filter{Text: "a\x00"}, page.Request{})
	r.Refused(err, fault.InvalidRequest, "q")
}

func TestTagsSelectSubscriptionsAndGoWithTheirEvent(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"tags":["vip"," a\"b\\ ,{} "],"format":"raw","ordered":true`)
	draft := delivery.Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k", Tags: []string{"NULL", ` a"b\ ,{}`, "NULL"}}
	first := testkit.Must(r.Publish(r.Ctx, r.Space, draft)).ID
	r.PublishJSON("a", `2`)
	r.Exec(`SELECT sealpost.publish('acme', 'a', '3', tags => '{VIP}'), sealpost.publish('acme', 'a', '4', tags => '{" vip",x}')`)
	r.Await(sub, delivery.Succeeded, 2)
	testkit.Equal(t, "bodies", rig.Bodies(receiver.Requests()), "1 4")
	testkit.Equal(t, "tags", strings.Join(testkit.Must(r.Event(r.Ctx, r.Space, first)).Tags, "|"), `NULL|a"b\ ,{}`)
	testkit.Equal(t, "the same in SQL is a repeat", r.Count(`
		SELECT (sealpost.publish('acme', 'a', '1', idempotency_key => 'k', tags => $1) = $2)::int`, draft.Tags, first), 1)
	draft.Tags = draft.Tags[:1]
	_, err := r.Publish(r.Ctx, r.Space, draft)
	r.Refused(err, fault.Conflict, "idempotency_key")

	for _, tags := range [][]string{{" "}, {strings.Repeat("é", 129)}, strings.Fields("1 2 3 4 5 6 7 8 9 10 11")} {
		_, err := r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`), Tags: tags})
		r.Refused(err, fault.InvalidRequest, "tags")
		if _, err := r.DB.Exec(r.Ctx, `SELECT sealpost.publish('acme', 'a', '1', tags => $1)`, tags); err == nil || !strings.Contains(err.Error(), "tags: ") {
			t.Errorf("in SQL, %.30q gave %v", tags, err)
		}
	}
	r.OK(r.EraseEvent(r.Ctx, r.Space, first))
	testkit.Equal(t, "tags that are left", r.Rows("event_tags"), 3)
}

func TestRetryingDeliveriesAreListedAndCounted(t *testing.T) {
	r := rig.New(t)
	_, sub := r.Receiver(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(500) }, slowRetries)
	r.Receiver(nil, `"status":"paused"`)
	check := func(want int) {
		t.Helper()
		testkit.Eventually(t, fmt.Sprint(want, " retrying"), func() bool {
			stats, each, err := r.Overview(r.Ctx, r.Space, time.Time{})
			r.OK(err)
			return len(r.Log(delivery.Filter{Status: delivery.Retrying})) == want && int(stats.Retrying) == want && int(each[sub.ID].Retrying) == want
		})
	}
	r.PublishMany(3)
	check(3)
	r.PublishMany(100) // most of these wait untried behind the breaker
	check(103)
}

func TestAPercentileStaysAmongTheRealValues(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, sub := r.Receiver(nil, "")
	r.Exec(`INSERT INTO sealpost.attempts (space_id, subscription_id, started_at, event_id, number, duration_ms, error_code)
		SELECT space_id, id, now(), gen_random_uuid(), 1, 1000 + n % 3, 'TIMEOUT' FROM sealpost.subscriptions, generate_series(1, 9) n`)
	for range 2 {
		if l := testkit.Must(r.Stats(r.Ctx, r.Space, sub.ID, time.Time{})).Latency; *l.P50 != 1001 || *l.P99 != 1002 {
			t.Errorf("p50 %v, p99 %v", *l.P50, *l.P99)
		}
		r.OK(keeper(r).FoldStats(r.Ctx))
	}
}

func TestACursorNamesNoEventOfAnotherAccount(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	theirs := slices.Repeat([]delivery.Draft{{Event: "a", Data: []byte(`1`), Account: new("us"), Tags: []string{"vip"}}}, 750)
	for range 3 {
		testkit.Must(r.PublishBatch(r.Ctx, r.Space, theirs))
	}
	testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`), Account: new("eu"), Tags: []string{"vip"}}))
	for filter, want := range map[delivery.EventFilter]int{{Tag: "vip"}: 1, {Account: "us"}: 0, {Tag: "vip", Text: "2"}: 0} {
		found := testkit.Must(r.Events(r.Ctx, r.LimitedTo("eu").Space, filter, page.Request{Limit: 1}))
		if len(found.Data) != want || found.NextCursor != nil {
			t.Errorf("%+v: %d events, and a cursor: %v", filter, len(found.Data), found.NextCursor != nil)
		}
	}
}
