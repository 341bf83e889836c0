package sdk_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/sdk"
)

func TestAnIDWithOtherTagsIsANewEventForClientAndServerAlike(t *testing.T) {
	api := newTenant(t)
	c, seen := clientOf(t, api), map[string]bool{}
	lists := [][]string{nil, {"a"}, {" a "}, {"a", "b"}, {"b", "a"}, {"ab"}}
	for _, tags := range lists {
		first := must(c.Publish(t.Context(), sdk.NewEvent{ID: "7", Event: "a", Data: []byte(`1`), OrderingKey: "k", Tags: tags}))(t)
		again := api.Want(t, 202, "POST", "/v1/events", testkit.Object{"id": 7, "event": "a", "data": 1, "ordering_key": "k", "tags": tags})
		testkit.Equal(t, "the repeat's id", again.Text("id"), first.ID)
		seen[first.ID] = true
	}
	testkit.Equal(t, "events", len(seen), len(lists))

	_, err := c.PublishBatch(t.Context(), []sdk.NewEvent{{Event: "a", Data: []byte(`1`), Tags: []string{"a", "\xff"}}})
	if refusal, ok := errors.AsType[*sdk.Error](err); !ok || refusal.Field != "events[0].tags[1]" {
		t.Errorf("a tag that is not UTF-8 gave %v", err)
	}
}

func TestEachFilterFindsItsEventAndDelivery(t *testing.T) {
	api, ctx := newTenant(t), t.Context()
	c := clientOf(t, api)
	hook := must(c.CreateWebhook(ctx, sdk.NewWebhook{URL: testkit.NewReceiver(t, nil).URL, Events: []string{"*"}, Tags: []string{"both"}}))(t)
	wanted := must(c.PublishBatch(ctx, []sdk.NewEvent{
		{Event: "a", Data: []byte(`"50% & more"`), Tags: []string{"both", "a&b"}, Account: "eu", IdempotencyKey: "k+1"},
		{Event: "a", Data: []byte(`"50 or more"`), Tags: []string{"both"}, Account: "us"},
		{Event: "a", Data: []byte(`"untagged"`)},
	}))(t)[0].ID
	testkit.Equal(t, "the subscription's deliveries", len(all(t, c.Deliveries(sdk.DeliveryFilter{}))), 2)
	for _, f := range []sdk.EventFilter{{Tag: "a&b"}, {Account: "eu"}, {IdempotencyKey: "k+1"}, {Search: "% & MORE"}} {
		if got := all(t, c.Events(f)); len(got) != 1 || got[0].ID != wanted || !slices.Equal(got[0].Tags, []string{"both", "a&b"}) {
			t.Errorf("%+v finds the events %+v", f, got)
		}
		for _, webhookID := range []string{"", hook.ID} {
			f := sdk.DeliveryFilter{WebhookID: webhookID, Tag: f.Tag, Account: f.Account, IdempotencyKey: f.IdempotencyKey, Search: f.Search}
			if got := all(t, c.Deliveries(f)); len(got) != 1 || got[0].EventID != wanted {
				t.Errorf("%+v finds the deliveries %+v", f, got)
			}
		}
	}
}
