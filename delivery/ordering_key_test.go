package delivery_test

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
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
