package delivery_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/catalogue"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/signing"
)

func TestAnEventReachesTheMatchingSubscriptionsSigned(t *testing.T) {
	r := rig.New(t)
	exact, exactSub := r.Receiver(nil, `"events":["Invoice.Paid"]`)
	family, familySub := r.Receiver(nil, `"events":["invoice.*"],"format":"raw"`)
	r.Receiver(nil, `"events":["invoice","order.*"]`)
	r.Receiver(nil, `"accounts":["other"]`)
	r.Tenant("globex").Receiver(nil, "")

	const data = `{"z":1, "a":1.10,"z":2,"html":"<b>&</b>","nul":"a\u0000b"}`
	receipt := testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "invoice.paid", Data: []byte(data), Account: new(`eu "<1>"`)}))

	got := exact.Wait(t, 1)[0]
	testkit.Equal(t, "body", string(got.Body), fmt.Sprintf(`{"event":"invoice.paid","event_id":%q,"created_at":%q,"account":"eu \"<1>\"","data":%s}`,
		receipt.ID, receipt.CreatedAt.Format("2006-01-02T15:04:05.000Z"), data))
	testkit.Equal(t, "signature", got.Header.Get("X-Ariftly-Signature"), testkit.Must(signing.ParseSecret(exactSub.Secret)).SignBody(got.Body))
	r.OK(testkit.Must(standardwebhooks.NewWebhook(exactSub.Secret)).Verify(got.Body, got.Header))
	testkit.Equal(t, "raw body", rig.Bodies(family.Wait(t, 1)), data)

	logged := r.Await(exactSub, delivery.Succeeded, 1)[0]
	testkit.Equal(t, "delivery header", got.Header.Get("X-Ariftly-Delivery"), logged.ID)
	testkit.Equal(t, "payload", testkit.Must(r.Delivery(r.Ctx, r.Space, logged.ID)).Payload, string(got.Body))
	testkit.Equal(t, "raw payload", testkit.Must(r.Delivery(r.Ctx, r.Space, r.Await(familySub, delivery.Succeeded, 1)[0].ID)).Payload, data)
	testkit.Equal(t, "deliveries in all", r.Rows("deliveries")+r.Rows("queue"), 2)
}

func TestParallelPublishesWithOneKeyMakeOneEvent(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	r.Receiver(nil, "")
	nodes := []*rig.Rig{r, r.Peer(rig.NoWorker)}
	draft := delivery.Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"}
	got := make([]string, 20)
	var wg sync.WaitGroup
	for i := range got {
		wg.Go(func() { got[i] = testkit.Must(nodes[i%2].Publish(r.Ctx, r.Space, draft)).ID })
	}
	wg.Wait()
	for _, id := range got {
		testkit.Equal(t, "id", id, got[0])
	}
	testkit.Equal(t, "events", r.Rows("events"), 1)
	testkit.Equal(t, "deliveries", r.Rows("queue"), 1)

	for _, other := range []delivery.Draft{{Event: "b", Data: draft.Data}, {Event: "a", Data: []byte(`1.0`)}, {Event: "a", Data: draft.Data, Account: new("x")}} {
		other.IdempotencyKey = "k"
		_, err := r.Publish(r.Ctx, r.Space, other)
		r.Refused(err, fault.Conflict, "idempotency_key")
	}
	if testkit.Must(r.Publish(r.Ctx, r.Tenant("globex").Space, draft)).ID == got[0] {
		t.Error("another tenant's publish was taken for a repeat")
	}
	r.OK(r.EraseEvent(r.Ctx, r.Space, got[0]))
	if testkit.Must(r.Publish(r.Ctx, r.Space, draft)).ID == got[0] {
		t.Error("the key outlived its event")
	}
}

func TestABatchIsStoredWholeOrNotAtAll(t *testing.T) {
	r := rig.New(t, rig.NoWorker, func(c *delivery.Config) { c.MaxDataBytes, c.MaxBatchEvents = 10, 3 })
	r.Receiver(nil, "")
	good := delivery.Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k"}
	for _, c := range []struct {
		bad   delivery.Draft
		code  fault.Code
		field string
	}{
		{delivery.Draft{Event: "a*", Data: good.Data}, fault.InvalidRequest, "event"},
		{delivery.Draft{Event: "a"}, fault.InvalidRequest, "data"},
		{delivery.Draft{Event: "a", Data: []byte(`"123456789"`)}, fault.TooLarge, "data"},
		{delivery.Draft{Event: "a", Data: good.Data, Account: new("x\x00")}, fault.InvalidRequest, "account"},
		{delivery.Draft{Event: "a", Data: good.Data, Account: new(" ")}, fault.InvalidRequest, "account"},
		{delivery.Draft{Event: "a", Data: good.Data, IdempotencyKey: "\xff"}, fault.InvalidRequest, "idempotency_key"},
		{delivery.Draft{Event: "a", Data: []byte(`2`), IdempotencyKey: "k"}, fault.Conflict, "idempotency_key"},
	} {
		_, err := r.PublishBatch(r.Ctx, r.Space, []delivery.Draft{good, c.bad})
		r.Refused(err, c.code, "events[1]."+c.field)
	}
	_, err := r.PublishBatch(r.Ctx, r.Space, []delivery.Draft{good, good, good, good})
	r.Refused(err, fault.TooLarge, "events")
	testkit.Equal(t, "rows", r.Rows("events")+r.Rows("queue")+r.Rows("idempotency_keys"), 0)

	receipts := testkit.Must(r.PublishBatch(r.Ctx, r.Space, []delivery.Draft{good, {Event: "b", Data: good.Data}, good}))
	testkit.Equal(t, "the repeat's id", receipts[2].ID, receipts[0].ID)
	feed := testkit.Must(r.Feed(r.Ctx, r.Space, page.Request{})).Data
	testkit.Equal(t, "feed", fmt.Sprint(len(feed), feed[0].Event, feed[1].Event), "2ab")
}

func TestAKeyWithAccountsPublishesAndSeesOnlyThose(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	eu := r.LimitedTo("eu")
	_, narrowed := r.Receiver(nil, `"accounts":["eu","us"]`)
	r.Receiver(nil, "")
	us := testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`), Account: new("us")})).ID
	r.PublishJSON("a", `2`)
	r.Change(narrowed, `"accounts":["eu"]`)
	own := testkit.Must(eu.Publish(r.Ctx, eu.Space, delivery.Draft{Event: "a", Data: []byte(`3`), Account: new("eu")})).ID

	for _, account := range []*string{nil, new("us")} {
		_, err := eu.Publish(r.Ctx, eu.Space, delivery.Draft{Event: "a", Data: []byte(`1`), Account: account})
		r.Refused(err, fault.AccountNotPermitted, "account")
	}
	testkit.Equal(t, "events", len(testkit.Must(eu.Events(r.Ctx, eu.Space, delivery.EventFilter{}, page.Request{})).Data), 1)
	testkit.Equal(t, "feed", len(testkit.Must(eu.Feed(r.Ctx, eu.Space, page.Request{})).Data), 1)
	r.Refused(eu.EraseEvent(r.Ctx, eu.Space, us), fault.NotFound, "")
	seen := eu.Log(delivery.Filter{})
	testkit.Equal(t, "log", fmt.Sprint(len(seen), seen[0].EventID, seen[0].WebhookID), fmt.Sprint(1, own, narrowed.ID))
	_, err := eu.Delivery(r.Ctx, eu.Space, r.Log(delivery.Filter{EventID: us, WebhookID: narrowed.ID})[0].ID)
	r.Refused(err, fault.NotFound, "")
}

func TestAPublishSeesASubscriptionMadeOnAnotherNode(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	other := r.Peer(rig.NoWorker)
	r.PublishJSON("a", `0`)
	_, sub := other.Receiver(nil, "")
	testkit.Equal(t, "after create", len(r.Log(delivery.Filter{EventID: r.PublishJSON("a", `1`)})), 1)
	other.Change(sub, `"events":["b"]`)
	testkit.Equal(t, "after change", len(r.Log(delivery.Filter{EventID: r.PublishJSON("a", `2`)})), 0)
}

func TestAFilterPicksEventsAndItsFaultIsLogged(t *testing.T) {
	r := rig.New(t)
	receiver, sub := r.Receiver(nil, `"filter":"data.amount > 100","format":"raw"`)
	r.PublishJSON("a", `{"amount":5}`)
	r.PublishJSON("a", `{}`)
	broken := r.PublishJSON("a", `{"amount":"much"}`)
	r.PublishJSON("a", `{"amount":100.5}`)

	r.Await(sub, delivery.Succeeded, 1)
	testkit.Equal(t, "sent", rig.Bodies(receiver.Requests()), `{"amount":100.5}`)
	testkit.Equal(t, "logged", len(r.Log(delivery.Filter{})), 2)
	d := r.AwaitAttempts(broken, 1)
	testkit.Equal(t, "status", d.Status+" "+d.Attempts[0].Error.Code, "failed FILTER_ERROR")
	if !strings.Contains(d.Attempts[0].Error.Message, "no such overload") {
		t.Errorf("the cause is missing from %q", d.Attempts[0].Error.Message)
	}
}

func TestAPublishThatBreaksItsSchemaIsRefused(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	_, _, err := r.Config.Catalogue.Put(r.Ctx, "a", catalogue.Definition{Schema: json.RawMessage(`{"required":["id"]}`)})
	r.OK(err)
	_, err = r.PublishBatch(r.Ctx, r.Space, []delivery.Draft{{Event: "b", Data: []byte(`{}`)}, {Event: "A", Data: []byte(`{}`)}})
	r.Refused(err, fault.InvalidRequest, "events[1].data")
	r.PublishJSON("a", `{"id":1}`)
	testkit.Equal(t, "events", r.Rows("events"), 1)
}

func TestABlockedPublishDoesNotFailItsNeighbours(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	other := r.Tenant("globex")
	tx := testkit.Must(r.DB.Begin(r.Ctx))
	defer func() { _ = tx.Rollback(r.Ctx) }()
	testkit.Must(tx.Exec(r.Ctx, `SET LOCAL idle_in_transaction_session_timeout = 0`))
	testkit.Must(tx.Exec(r.Ctx, `SELECT FROM sealpost.spaces WHERE id = $1 FOR UPDATE`, r.Space.ID))

	blocked := make(chan error, 1)
	go func() {
		_, err := r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`)})
		blocked <- err
	}()
	stored := 0
	for ; len(blocked) == 0; stored++ {
		other.PublishJSON("a", `1`)
	}
	r.Refused(<-blocked, fault.Unavailable, "")
	testkit.Equal(t, "events", r.Rows("events"), stored)
}

func TestLargeDataArrivesWholeOnEveryAttempt(t *testing.T) {
	r := rig.New(t)
	var data strings.Builder
	for i := 0; data.Len() < 1<<20-16; i++ {
		fmt.Fprintf(&data, "%d,", i)
	}
	payload := "[" + data.String() + "0]"
	receiver, sub := r.Receiver(testkit.Statuses(http.StatusInternalServerError, http.StatusOK), `"retry":{"initial_seconds":1}`)
	r.PublishJSON("a", payload)
	for _, got := range receiver.Wait(t, 2) {
		if !strings.HasSuffix(string(got.Body), `"data":`+payload+`}`) {
			t.Fatal("the data changed on the way")
		}
		r.OK(testkit.Must(standardwebhooks.NewWebhook(sub.Secret)).Verify(got.Body, got.Header))
	}
}
