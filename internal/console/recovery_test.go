package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestOneBoxFindsAnOrderByWhateverIsAtHand(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	s.api.Subscribe(t, "https://receiver.example", nil)
	publish := func(event object) string {
		return s.api.Want(t, http.StatusAccepted, "POST", "/v1/events", event).Text("id")
	}
	order := publish(object{"event": "order.paid", "account": "eu-7", "idempotency_key": "pay-9", "tags": []string{"order_1234"}, "data": object{"id": 1234, "off": "5%_"}})
	other := publish(object{"event": "user.left", "data": object{"note": "moved from eu-7", "off": "50x"}})
	v := s.visit("webhooks:read", "events:read")
	for _, list := range []string{"deliveries", "events"} {
		for _, text := range []string{"1234", "pay-9", "eu-7", "order_1234", "order", "order 1234", "ORDER.PAID", "order.*", "5%_", `"id":1234`} {
			v.get("/console/"+list+"?q="+url.QueryEscape(text)).want(http.StatusOK, order, "1234").lacks(other)
		}
		v.get("/console/"+list+"?q=eu-7").want(http.StatusOK, "These have the account").follow("in names and data").want(http.StatusOK, order, other)
		v.get("/console/"+list+"?q=1235").want(http.StatusOK, "No "+list+" match")
	}
	delivery := s.api.Do(t, "GET", "/v1/deliveries", nil).Text("data.0.id")
	testkit.Equal(t, "a delivery's id among the events", v.get("/console/events?q="+delivery).path(), "/console/deliveries/"+delivery)
	v.get("/console/deliveries?q=1234").follow("CSV").want(http.StatusOK, order).lacks(other)
}

func TestASearchThatStopsSaysHowFarItGotAndGoesOn(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	s.api.Subscribe(t, "https://receiver.example", nil)
	oldest := s.api.Want(t, http.StatusAccepted, "POST", "/v1/events", object{"event": "rare", "tags": []string{"t"}, "data": 1}).Text("id")
	for range 4 {
		s.api.Want(t, http.StatusAccepted, "POST", "/v1/events/batch", `{"events":[`+strings.Repeat(`{"event":"a","tags":["t"],"data":1},`, 999)+`{"event":"a","data":1}]}`)
	}
	s.visit("webhooks:read").get("/console/deliveries?q=t&event=rare").want(http.StatusOK, "No match so far", "The search has gone back to").
		follow("Search further back").want(http.StatusOK, oldest).lacks("Search further back")
}

func TestAnOutageIsToldTrulyAndOneActionRecoversFromIt(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var mended atomic.Bool
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	id := s.api.Subscribe(t, receiver.URL, object{"retry": object{"initial_seconds": 3600}}).Text("id")
	path, v := "/console/subscriptions/"+id, s.visit("webhooks:write")
	await := func(path, part, want string) {
		t.Helper()
		testkit.Eventually(t, want, func() bool { return strings.Contains(v.get(path).text(part), want) })
	}
	for i := range 3 {
		s.api.Publish(t, "a.b", fmt.Sprint(i))
	}
	await(path, "activity", "3 retrying")
	v.get("/console").want(http.StatusOK, "has 3 retrying", "0 failed, 3 retrying").lacks("Active")
	log := v.get(path).want(http.StatusOK, "answered 500").follow("3 retrying").want(http.StatusOK, "Retrying")
	log.press("Retry the selected").want(http.StatusOK, "Nothing was retried")
	first := s.api.Do(t, "GET", "/v1/deliveries", nil).Text("data.0.id")
	testkit.Equal(t, "the way back", log.press("Retry the selected", "id", first).want(http.StatusOK, "1 of 1").path(), "/console/deliveries?status=retrying&webhook_id="+id)
	await("/console/deliveries/"+first, "delivery", "#2")

	v.get(path).follow("Cancel the backlog").want(http.StatusOK, "Waiting now: 3").press("Skip the backlog").want(http.StatusOK, "The backlog is skipped")
	s.api.Publish(t, "a.b", "3")
	await(path, "activity", "1 retrying")
	mended.Store(true)
	replay := v.get(path).follow("send what it missed").want(http.StatusOK, "Not delivered in this period: 4", "cancelled (3)").lacks("never queued")
	replay.press("Count again", "since", "2099-01-01T00:00").want(http.StatusOK, "Nothing in this period")
	await(replay.press("Start the replay").path(), "progress", "Done: 4 of 4")
	testkit.Equal(t, "succeeded", s.api.Do(t, "GET", "/v1/deliveries?status=succeeded", nil).Len("data"), 4)
	await(v.get(path+"/replay").press("Start the replay").path(), "progress", "Nothing matched")
}

func TestSettingUpWarnsOfATypoAndGuardsExamplesAndTheSecret(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/order.paid", object{"example": object{"id": 1}})
	receiver := testkit.NewReceiver(t, nil)
	made := s.api.Subscribe(t, receiver.URL, object{"events": []string{"order.payed"}, "headers": object{"X-Token": "hush-hush"}})
	path, secret := "/console/subscriptions/"+made.Text("id"), made.Text("secret")

	writer := s.visit("webhooks:write")
	testkit.Equal(t, "the warning", strings.Contains(writer.get(path).lacks("Reveal", "Send an example").text("unknown"), "Did you mean order.paid?"), true)
	form := writer.csrf()
	form.Set("event", "order.paid")
	writer.do("POST", path+"/example", form).want(http.StatusForbidden)
	writer.do("POST", path+"/secret", form).want(http.StatusForbidden).lacks(secret)
	testkit.Equal(t, "requests", receiver.Count(), 0)

	trusted := s.visit("webhooks:write", "webhook-secrets:read")
	trusted.get(path).lacks(secret).press("Reveal the secret").want(http.StatusOK, secret)
	trusted.get(path).lacks(secret).follow("Send an example").press("Send the example", "event", "order.paid").
		want(http.StatusOK, "Delivered", "X-Ariftly-Test", "X-Token").lacks("hush-hush", "/retry", receiver.Wait(t, 1)[0].Header.Get("X-Ariftly-Signature"))
}
