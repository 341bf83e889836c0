package delivery_test

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
	"github.com/sealpost/sealpost/outbox"
)

// storedKeys lists the events' ordering keys in publish order, with - for none.
func storedKeys(r *rig.Rig) (keys string) {
	r.OK(r.DB.QueryRow(r.Ctx, `SELECT string_agg(coalesce(ordering_key, '-'), '|' ORDER BY seq) FROM sealpost.events`).Scan(&keys))
	return keys
}

func TestAnOrderingKeyIsStoredAsItWasPublished(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	draft := func(key *string) delivery.Draft {
		return delivery.Draft{Event: "a", Data: []byte(`1`), Account: new("eu"), OrderingKey: key}
	}
	longest := strings.Repeat("é", 200)
	testkit.Must(r.PublishBatch(r.Ctx, r.Space, []delivery.Draft{draft(new(" Order 1")), draft(nil), draft(&longest)}))
	for _, key := range []string{"", " \t", "a\x00", "\xff", longest + "e"} {
		_, err := r.Publish(r.Ctx, r.Space, draft(&key))
		r.Refused(err, fault.InvalidRequest, "ordering_key")
	}
	testkit.Equal(t, "keys", storedKeys(r), " Order 1|-|"+longest)
}

func TestAnotherOrderingKeyIsOtherContent(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	draft := delivery.Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k", OrderingKey: new("one")}
	first := testkit.Must(r.Publish(r.Ctx, r.Space, draft))
	testkit.Equal(t, "the repeat's id", testkit.Must(r.Publish(r.Ctx, r.Space, draft)).ID, first.ID)
	for _, draft.OrderingKey = range []*string{new("two"), nil} {
		_, err := r.Publish(r.Ctx, r.Space, draft)
		r.Refused(err, fault.Conflict, "idempotency_key")
	}
}

func TestAnOrderingKeyGivenInSQLReachesTheEvent(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	tx := testkit.Must(r.App().Begin(r.Ctx))
	var last string
	for _, key := range []string{" Order é", "", "2"} {
		last = testkit.Must(outbox.Publish(r.Ctx, tx, outbox.Event{Tenant: "acme", Name: "a", Data: []byte(`1`), Account: "eu", OrderingKey: key}))
	}
	r.OK(tx.Commit(r.Ctx))
	testkit.Equal(t, "the last key", *testkit.Must(r.Event(r.Ctx, r.Space, last)).OrderingKey, "2")
	testkit.Equal(t, "keys", storedKeys(r), " Order é|-|2")
}

func TestSQLAndHTTPAgreeOnTheContentOfAKeyedEvent(t *testing.T) {
	r := rig.New(t, rig.NoWorker)
	first := testkit.Must(r.Publish(r.Ctx, r.Space, delivery.Draft{Event: "a", Data: []byte(`1`), IdempotencyKey: "k", OrderingKey: new("é")}))
	const publish = `SELECT sealpost.publish('acme', 'a', '1', idempotency_key => 'k', ordering_key => $1)`
	var again string
	r.OK(r.DB.QueryRow(r.Ctx, publish, "é").Scan(&again))
	testkit.Equal(t, "the repeat's id", again, first.ID)
	for _, other := range []any{"e", nil} {
		_, err := r.DB.Exec(r.Ctx, publish, other)
		testkit.Equal(t, "the state for another ordering key", db.State(err), db.UniqueViolation)
	}
}
