package sdk_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/sdk"
)

func TestAnOrderingKeyIsInEveryViewOfAnEventAndNotInTheRequest(t *testing.T) {
	api, receiver, ctx := newTenant(t), testkit.NewReceiver(t, nil), t.Context()
	c := clientOf(t, api)
	api.Subscribe(t, receiver.URL, nil)
	want := []string{"CANARY \"é\"\r\n<1>", "", "CANARY2"}
	event := func(i int) sdk.NewEvent {
		return sdk.NewEvent{Event: "a", Data: []byte("[\r\n]"), Account: "eu", OrderingKey: want[i]}
	}
	got := map[string][]string{}
	for streamed, err := range c.Stream(ctx, sdk.StreamOptions{OnConnect: func(string) {
		must(c.Publish(ctx, event(0)))(t)
		must(c.PublishBatch(ctx, []sdk.NewEvent{event(1), event(2)}))(t)
	}}) {
		got["stream"] = append(got["stream"], must(streamed, err)(t).OrderingKey)
		got["event"] = append(got["event"], must(c.Event(ctx, streamed.ID))(t).OrderingKey)
		// What was fetched can be published anew.
		again := api.Want(t, 202, "POST", "/v1/events", must(streamed.MarshalJSON())(t))
		got["sent back"] = append(got["sent back"], api.Want(t, 200, "GET", "/v1/events/"+again.Text("id"), nil).Text("ordering_key"))
		if len(got["stream"]) == len(want) {
			break
		}
	}
	for page, err := range c.Feed(ctx, "") {
		for _, e := range must(page, err)(t).Data {
			got["feed"] = append(got["feed"], e.OrderingKey)
		}
	}
	for _, e := range slices.Backward(all(t, c.Events(sdk.EventFilter{}))) {
		got["list"] = append(got["list"], e.OrderingKey)
	}
	for _, way := range []string{"stream", "event", "sent back", "feed", "list"} {
		if !slices.Equal(got[way][:len(want)], want) {
			t.Errorf("%s: got %q", way, got[way])
		}
	}
	for _, request := range receiver.Wait(t, len(want)) {
		if sent := string(request.Body); strings.Contains(sent, "CANARY") || strings.Contains(sent, "ordering_key") {
			t.Errorf("the receiver got %s", sent)
		}
	}
}

func TestAnIDWithAnotherOrderingKeyIsANewEventForClientAndServerAlike(t *testing.T) {
	api := newTenant(t)
	c, seen := clientOf(t, api), map[string]bool{}
	for key, member := range map[string]any{"": nil, "one": "one", "two": "two"} {
		first := must(c.Publish(t.Context(), sdk.NewEvent{ID: "7", Event: "a", Data: []byte(`1`), OrderingKey: key}))(t)
		again := api.Want(t, 202, "POST", "/v1/events", testkit.Object{"id": 7, "event": "a", "data": 1, "ordering_key": member})
		testkit.Equal(t, "the repeat's id", again.Text("id"), first.ID)
		seen[first.ID] = true
	}
	testkit.Equal(t, "events", len(seen), 3)
}

func TestABadOrderingKeyIsRefusedByItsPlace(t *testing.T) {
	api := newTenant(t)
	for _, key := range []any{"", " ", 7, strings.Repeat("k", 201)} {
		events := []testkit.Object{{"event": "a", "data": 1}, {"event": "a", "data": 1, "ordering_key": key}}
		reply := api.Want(t, 400, "POST", "/v1/events/batch", testkit.Object{"events": events})
		testkit.Equal(t, "the field", reply.Text("error.field"), "events[1].ordering_key")
	}
	if _, err := clientOf(t, api).Publish(t.Context(), sdk.NewEvent{Event: "a", Data: []byte(`1`), OrderingKey: "\xff"}); err == nil {
		t.Error("a key that is not UTF-8 was published changed")
	}
	testkit.Equal(t, "events", api.Want(t, 200, "GET", "/v1/events", nil).Len("data"), 0)
}
