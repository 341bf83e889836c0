package delivery

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/signing"
)

func TestAnEventReachesTheMatchingSubscriptionsSigned(t *testing.T) {
	r := newRig(t)
	exact, exactSub := r.receiver(nil, `"events":["Invoice.Paid"]`)
	family, familySub := r.receiver(nil, `"events":["invoice.*"],"format":"raw"`)
	r.receiver(nil, `"events":["invoice","order.*"]`)
	r.receiver(nil, `"accounts":["other"]`)
	r.tenant("globex").receiver(nil, "")

	const data = `{"z":1, "a":1.10,"z":2,"html":"<b>&</b>","nul":"a\u0000b"}`
	receipt := must(r.Publish(r.ctx, r.space, Draft{Event: "invoice.paid", Data: []byte(data), Account: new(`eu "<1>"`)}))

	got := exact.Wait(t, 1)[0]
	equal(t, "body", string(got.Body), fmt.Sprintf(`{"event":"invoice.paid","event_id":%q,"created_at":%q,"account":"eu \"<1>\"","data":%s}`,
		receipt.ID, receipt.CreatedAt.Format("2006-01-02T15:04:05.000Z"), data))
	equal(t, "signature", got.Header.Get("X-Ariftly-Signature"), must(signing.ParseSecret(exactSub.Secret)).SignBody(got.Body))
	r.ok(must(standardwebhooks.NewWebhook(exactSub.Secret)).Verify(got.Body, got.Header))
	equal(t, "raw body", bodies(family.Wait(t, 1)), data)

	logged := r.await(exactSub, Succeeded, 1)[0]
	equal(t, "delivery header", got.Header.Get("X-Ariftly-Delivery"), logged.ID)
	equal(t, "payload", must(r.Delivery(r.ctx, r.space, logged.ID)).Payload, string(got.Body))
	equal(t, "raw payload", must(r.Delivery(r.ctx, r.space, r.await(familySub, Succeeded, 1)[0].ID)).Payload, data)
	equal(t, "deliveries in all", r.rows("deliveries")+r.rows("queue"), 2)
}

func TestParallelPublishesWithOneKeyMakeOneEvent(t *testing.T) {
	r := newRig(t, noWorker)
	r.receiver(nil, "")
	nodes := []*rig{r, r.peer(noWorker)}
	draft := Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"}
	got := make([]string, 20)
	var wg sync.WaitGroup
	for i := range got {
		wg.Go(func() { got[i] = must(nodes[i%2].Publish(r.ctx, r.space, draft)).ID })
	}
	wg.Wait()
	for _, id := range got {
		equal(t, "id", id, got[0])
	}
	equal(t, "events", r.rows("events"), 1)
	equal(t, "deliveries", r.rows("queue"), 1)

	for _, other := range []Draft{{Event: "b", Data: draft.Data}, {Event: "a", Data: []byte(`1.0`)}, {Event: "a", Data: draft.Data, Account: new("x")}} {
		other.IdempotencyKey = "k"
		_, err := r.Publish(r.ctx, r.space, other)
		r.refused(err, fault.Conflict, "idempotency_key")
	}
	if must(r.Publish(r.ctx, r.tenant("globex").space, draft)).ID == got[0] {
		t.Error("another tenant's publish was taken for a repeat")
	}
	r.ok(r.EraseEvent(r.ctx, r.space, got[0]))
	if must(r.Publish(r.ctx, r.space, draft)).ID == got[0] {
		t.Error("the key outlived its event")
	}
}

func TestABatchIsStoredWholeOrNotAtAll(t *testing.T) {
	r := newRig(t, noWorker, func(c *Config) { c.MaxDataBytes, c.MaxBatchEvents = 10, 3 })
	r.receiver(nil, "")
	good := Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"}
	for _, c := range []struct {
		bad   Draft
		code  fault.Code
		field string
	}{
		{Draft{Event: "a*", Data: good.Data}, fault.InvalidRequest, "event"},
		{Draft{Event: "a"}, fault.InvalidRequest, "data"},
		{Draft{Event: "a", Data: []byte(`"123456789"`)}, fault.TooLarge, "data"},
		{Draft{Event: "a", Data: good.Data, Account: new("x\x00")}, fault.InvalidRequest, "account"},
		{Draft{Event: "a", Data: good.Data, Account: new(" ")}, fault.InvalidRequest, "account"},
		{Draft{Event: "a", Data: good.Data, IdempotencyKey: "\xff"}, fault.InvalidRequest, "idempotency_key"},
		{Draft{Event: "a", Data: []byte(`2`), IdempotencyKey: "k"}, fault.Conflict, "idempotency_key"},
	} {
		_, err := r.PublishBatch(r.ctx, r.space, []Draft{good, c.bad})
		r.refused(err, c.code, "events[1]."+c.field)
	}
	_, err := r.PublishBatch(r.ctx, r.space, []Draft{good, good, good, good})
	r.refused(err, fault.TooLarge, "events")
	equal(t, "rows", r.rows("events")+r.rows("queue")+r.rows("idempotency_keys"), 0)

	receipts := must(r.PublishBatch(r.ctx, r.space, []Draft{good, {Event: "b", Data: good.Data}, good}))
	equal(t, "the repeat's id", receipts[2].ID, receipts[0].ID)
	feed := must(r.Feed(r.ctx, r.space, page.Request{})).Data
	equal(t, "feed", fmt.Sprint(len(feed), feed[0].Event, feed[1].Event), "2ab")
}

func TestAKeyWithAccountsPublishesAndSeesOnlyThose(t *testing.T) {
	r := newRig(t, noWorker)
	eu := r.limitedTo("eu")
	_, narrowed := r.receiver(nil, `"accounts":["eu","us"]`)
	r.receiver(nil, "")
	us := must(r.Publish(r.ctx, r.space, Draft{Event: "a", Data: []byte(`1`), Account: new("us")})).ID
	r.publish("a", `2`)
	r.change(narrowed, `"accounts":["eu"]`)
	own := must(eu.Publish(r.ctx, eu.space, Draft{Event: "a", Data: []byte(`3`), Account: new("eu")})).ID

	for _, account := range []*string{nil, new("us")} {
		_, err := eu.Publish(r.ctx, eu.space, Draft{Event: "a", Data: []byte(`1`), Account: account})
		r.refused(err, fault.AccountNotPermitted, "account")
	}
	equal(t, "events", len(must(eu.Events(r.ctx, eu.space, EventFilter{}, page.Request{})).Data), 1)
	equal(t, "feed", len(must(eu.Feed(r.ctx, eu.space, page.Request{})).Data), 1)
	r.refused(eu.EraseEvent(r.ctx, eu.space, us), fault.NotFound, "")
	seen := eu.log(Filter{})
	equal(t, "log", fmt.Sprint(len(seen), seen[0].EventID, seen[0].WebhookID), fmt.Sprint(1, own, narrowed.ID))
	_, err := eu.Delivery(r.ctx, eu.space, r.log(Filter{EventID: us, WebhookID: narrowed.ID})[0].ID)
	r.refused(err, fault.NotFound, "")
}

func TestAPublishSeesASubscriptionMadeOnAnotherNode(t *testing.T) {
	r := newRig(t, noWorker)
	other := r.peer(noWorker)
	r.publish("a", `0`)
	_, sub := other.receiver(nil, "")
	equal(t, "after create", len(r.log(Filter{EventID: r.publish("a", `1`)})), 1)
	other.change(sub, `"events":["b"]`)
	equal(t, "after change", len(r.log(Filter{EventID: r.publish("a", `2`)})), 0)
}

func TestAFilterPicksEventsAndItsFaultIsLogged(t *testing.T) {
	r := newRig(t)
	receiver, sub := r.receiver(nil, `"filter":"data.amount > 100","format":"raw"`)
	r.publish("a", `{"amount":5}`)
	r.publish("a", `{}`)
	broken := r.publish("a", `{"amount":"much"}`)
	r.publish("a", `{"amount":100.5}`)

	r.await(sub, Succeeded, 1)
	equal(t, "sent", bodies(receiver.Requests()), `{"amount":100.5}`)
	equal(t, "logged", len(r.log(Filter{})), 2)
	d := r.awaitAttempts(broken, 1)
	equal(t, "status", d.Status+" "+d.Attempts[0].Error.Code, "failed FILTER_ERROR")
	if !strings.Contains(d.Attempts[0].Error.Message, "no such overload") {
		t.Errorf("the cause is missing from %q", d.Attempts[0].Error.Message)
	}
}

func TestAPublishThatBreaksItsSchemaIsRefused(t *testing.T) {
	r := newRig(t, noWorker)
	_, _, err := r.cfg.Catalogue.Put(r.ctx, "a", catalogue.Definition{Schema: json.RawMessage(`{"required":["id"]}`)})
	r.ok(err)
	_, err = r.PublishBatch(r.ctx, r.space, []Draft{{Event: "b", Data: []byte(`{}`)}, {Event: "A", Data: []byte(`{}`)}})
	r.refused(err, fault.InvalidRequest, "events[1].data")
	r.publish("a", `{"id":1}`)
	equal(t, "events", r.rows("events"), 1)
}

func TestABlockedPublishDoesNotFailItsNeighbours(t *testing.T) {
	r := newRig(t, noWorker)
	other := r.tenant("globex")
	tx := must(r.db.Begin(r.ctx))
	defer func() { _ = tx.Rollback(r.ctx) }()
	must(tx.Exec(r.ctx, `SET LOCAL idle_in_transaction_session_timeout = 0`))
	must(tx.Exec(r.ctx, `SELECT FROM sealpost.spaces WHERE id = $1 FOR UPDATE`, r.space.ID))

	blocked := make(chan error, 1)
	go func() {
		_, err := r.Publish(r.ctx, r.space, Draft{Event: "a", Data: []byte(`1`)})
		blocked <- err
	}()
	stored := 0
	for ; len(blocked) == 0; stored++ {
		other.publish("a", `1`)
	}
	r.refused(<-blocked, fault.Unavailable, "")
	equal(t, "events", r.rows("events"), stored)
}

func TestLargeDataArrivesWholeOnEveryAttempt(t *testing.T) {
	r := newRig(t)
	var data strings.Builder
	for i := 0; data.Len() < 1<<20-16; i++ {
		fmt.Fprintf(&data, "%d,", i)
	}
	payload := "[" + data.String() + "0]"
	receiver, sub := r.receiver(testkit.Statuses(http.StatusInternalServerError, http.StatusOK), `"retry":{"initial_seconds":1}`)
	r.publish("a", payload)
	for _, got := range receiver.Wait(t, 2) {
		if !strings.HasSuffix(string(got.Body), `"data":`+payload+`}`) {
			t.Fatal("the data changed on the way")
		}
		r.ok(must(standardwebhooks.NewWebhook(sub.Secret)).Verify(got.Body, got.Header))
	}
}
