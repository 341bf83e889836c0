package subscriptions

import (
	"testing"

	"github.com/sealpost/sealpost/internal/fault"
)

func TestASubscriptionHasOneKindOfOrderAtMost(t *testing.T) {
	s := newStore(t)
	_, err := create(s, live, `"ordered":true,"ordered_by_key":true`)
	refused(t, "both at once", err, fault.InvalidRequest, "ordered_by_key")

	id := must(create(s, live, `"ordered":true`)).ID
	_, err = s.Update(t.Context(), live, id, change(`"ordered_by_key":true`))
	refused(t, "ordered_by_key beside a stored ordered", err, fault.InvalidRequest, "ordered_by_key")

	if sub := must(s.Update(t.Context(), live, id, change(`"ordered":false,"ordered_by_key":true`))); sub.Ordered || !route(s, sub).OrderedByKey {
		t.Errorf("a swap gave %+v", sub)
	}
	_, err = s.Update(t.Context(), live, id, change(`"ordered":true`))
	refused(t, "ordered beside a stored ordered_by_key", err, fault.InvalidRequest, "ordered")

	if matches := must(must(s.Matcher(t.Context(), live.ID)).Match(t.Context(), "a", "", []byte(`1`))); !matches[0].Ordered {
		t.Error("a publish for a keyed subscription would overtake earlier ones made in SQL")
	}
}

func TestOrderedHoldsInARowThatHasBothKinds(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, `"ordered_by_key":true`))
	must(s.cfg.DB.Exec(t.Context(), `UPDATE sealpost.subscriptions SET ordered = true`))
	if r := route(s, sub); !r.Ordered || r.OrderedByKey {
		t.Errorf("the lane gets ordered %v and ordered_by_key %v", r.Ordered, r.OrderedByKey)
	}
	if got := must(s.Update(t.Context(), live, sub.ID, change(`"description":"new"`))); !got.Ordered || got.OrderedByKey {
		t.Errorf("another change gave %+v", got)
	}
}
