package console_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/setting"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
	"github.com/sealpost/sealpost/verify"
)

func TestTheFormSetsEveryField(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	const secret = "a secret of my own choosing"
	d := s.visit("webhooks:write").get("/console/subscriptions/new").press("Create subscription",
		"url", " https://user:url-secret@receiver.example/in ", "description", "Billing", "picked", "*", "events", `"a.*", b.c  d`,
		"accounts", "one\r\n two , three\r\n", "filter", "data.n > 1", "headers", "X-A: header-secret: 1\r\n\r\nX-B:2", "format", "raw",
		"secret", secret, "status", "paused", "ordered", "on", "max_in_flight", " 4", "rate_limit_per_second", "0.5", "timeout_seconds", "",
		"retry.max_attempts", "3", "retry.initial_seconds", "10", "retry.max_seconds", "60", "metadata", "team = a=b",
	).want(http.StatusOK, "Subscription created", secret).lacks("url-secret", "header-secret")
	d.get(d.path()).lacks(secret).follow("Edit").lacks(secret, "url-secret", "header-secret")

	var want object
	json.Unmarshal([]byte(`{"url":"https://user:********@receiver.example/in","description":"Billing","events":["*","a.*","b.c","d"],
		"accounts":["one","two","three"],"filter":"data.n > 1","headers":{"X-A":"********","X-B":"********"},"format":"raw",
		"status":"paused","ordered":true,"max_in_flight":4,"rate_limit_per_second":0.5,"timeout_seconds":15,
		"retry":{"max_attempts":3,"initial_seconds":10,"max_seconds":60},"metadata":{"team":"a=b"}}`), &want)
	list := s.api.Do(t, "GET", "/v1/webhooks", nil)
	if list.Len("data") != 1 || len(want) == 0 {
		t.Fatalf("got %s", list.Body)
	}
	for name, value := range want {
		if got := list.Value("data.0." + name); !reflect.DeepEqual(got, value) {
			t.Errorf("%s is %v, want %v", name, got, value)
		}
	}
}

func TestEverySettingIsInTheFormAndOnThePage(t *testing.T) {
	t.Parallel()
	v := newSite(t, sendsNothing).visit("webhooks:write")
	facts := func(d *document) string { // without the id and the times
		_, text, _ := strings.Cut(d.text("settings"), "URL")
		text, _, _ = strings.Cut(text, "Created")
		return text
	}
	create := func(typed ...string) *document {
		return v.get("/console/subscriptions/new").press("Create subscription", append(typed, "url", "https://receiver.example", "events", "a")...)
	}
	usual := facts(create())
	for _, s := range setting.Of[subscriptions.Change]() {
		page := create(s.Name, testkit.Unusual(s))
		if facts(page) == usual {
			t.Errorf("templates/pages/subscription.html does not show %s", s.Name)
		}
		_, values := page.follow("Edit").fill("Save changes")
		testkit.Equal(t, s.Name+" in the form", values.Get(s.Name), testkit.Unusual(s))
	}
}

func TestFaultsAppearBesideTheirFieldWithTheInputKept(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	form := s.visit("webhooks:write").get("/console/subscriptions/new")
	for _, c := range []struct{ field, typed, fault string }{
		{"url", "", "Is required"},
		{"url", "ftp://receiver.example", "https"},
		{"events", "", "at least one"},
		{"events", "invoice*", "not a pattern"},
		{"filter", "data.n >", "CEL"},
		{"headers", "X-A: 1\r\njust-a-token", "Line 2 has no"},
		{"headers", "Host: a", "set by the sender"},
		{"metadata", "a=1\r\na=2", "Line 2 repeats"},
		{"secret", "short", "16 to 256"},
		{"max_in_flight", "1,000", "whole number"},
		{"rate_limit_per_second", "NaN", "between"},
		{"rate_limit_per_second", "0,5", "such as 10 or 0.5"},
		{"retry.max_attempts", "51", "1 to 50"},
	} {
		d := form.press("Create subscription", "url", "https://receiver.example", "events", "a.b", "description", "Kept", c.field, c.typed).
			want(http.StatusBadRequest)
		_, kept := d.fill("Create subscription")
		if fault := d.text("about-" + c.field); !strings.Contains(fault, c.fault) || !strings.Contains(d.source, "aria-invalid") {
			t.Errorf("%s=%q: beside the field: %q", c.field, c.typed, fault)
		}
		secret := c.field == "secret" || c.field == "headers"
		if secret != strings.Contains(kept.Get(c.field), "[hidden-") || !secret && kept.Get(c.field) != c.typed || kept.Get("description") != "Kept" {
			t.Errorf("%s=%q: the form now holds %v", c.field, c.typed, kept)
		}
	}
	form.press("Create subscription", "description", strings.Repeat("x", 2<<20)).want(http.StatusRequestEntityTooLarge, "1 MiB")
	if list := s.api.Do(t, "GET", "/v1/webhooks", nil); list.Len("data") != 0 {
		t.Errorf("got %s", list.Body)
	}
}

func TestAnEditSavesOnlyWhatWasEdited(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	id := s.api.Subscribe(t, "https://receiver.example", oddSettings).Text("id")
	form := s.visit("webhooks:write").get("/console/subscriptions/" + id + "/edit")
	before := s.api.Want(t, http.StatusOK, "PATCH", "/v1/webhooks/"+id, object{"status": "disabled", "retry": object{"max_seconds": 99}})

	form.press("Save changes", "url", "https://elsewhere.example").want(http.StatusBadRequest, "enter the value of X-Token again")
	_, values := form.fill("Save changes")
	form.press("Save changes", "metadata", values.Get("metadata")+"\r\nnew=1", "accounts", values.Get("accounts")+"\r\n",
		"rate_limit_per_second", "", "retry.max_attempts", "5").want(http.StatusOK, "Changes saved")

	var want, got object
	json.Unmarshal(before.Body, &want)
	json.Unmarshal(s.api.Do(t, "GET", "/v1/webhooks/"+id, nil).Body, &got)
	want["metadata"].(object)["new"], want["retry"].(object)["max_attempts"] = "1", 5.0
	want["rate_limit_per_second"], want["updated_at"] = nil, got["updated_at"]
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestANewSecretIsShownOnceToItsOwnSession(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	receiver := testkit.NewReceiver(t, nil)
	path := "/console/subscriptions/" + s.api.Subscribe(t, receiver.URL, nil).Text("id")
	v, other := s.visit("webhooks:write"), s.visit("webhooks:write")

	v.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	note := v.get(path + "/rotate").press("Rotate the secret").want(http.StatusSeeOther).Cookies()
	v.client.CheckRedirect = nil
	address, _ := url.Parse(s.URL + path)
	other.client.Jar.SetCookies(address, note)
	other.get(path).lacks("whsec_")
	v.get(path, "X-Console-Refresh", "1").lacks("whsec_")
	v.get(path + "/edit").lacks("whsec_")

	secret := v.get(path).want(http.StatusOK, "An old secret also signs until").text("secret")
	v.get(path).lacks(secret).press("Stop signing with old secrets").lacks("An old secret").
		press("Send a test").want(http.StatusOK, "webhook.test", "Delivered")
	sent := receiver.Wait(t, 1)[0]
	if err := verify.Signature(secret, sent.Body, sent.Header.Get("X-Ariftly-Signature")); err != nil {
		t.Error(err)
	}
	if strings.Contains(s.Log.String()+note[0].Value, secret) {
		t.Error("the log or the cookie holds the secret")
	}
}

func TestPauseReplayAndDelete(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	receiver := testkit.NewReceiver(t, testkit.Statuses(http.StatusGone, http.StatusOK))
	id := s.api.Subscribe(t, receiver.URL, nil).Text("id")
	event := s.api.Publish(t, "a.b", `1`)
	delivery, path := "/console/deliveries/"+s.finished(event), "/console/subscriptions/"+id
	testkit.Eventually(t, "410 to disable it", func() bool { return s.api.Do(t, "GET", "/v1/webhooks/"+id, nil).Text("status") == "disabled" })

	v := s.visit("webhooks:write")
	v.get(delivery).want(http.StatusOK, "410 Gone", "enabled again").lacks("/retry")
	replay := v.get(path).want(http.StatusOK, "Disabled since").press("Enable").press("Pause").want(http.StatusOK, "Paused.").follow("Replay")
	replay.press("Start the replay", "since", "").want(http.StatusBadRequest, "Is required")
	replay.press("Start the replay").want(http.StatusOK, "Replay")
	testkit.Eventually(t, "the replay", func() bool {
		return strings.Contains(v.get(delivery).text("outcome"), "waits until its subscription is resumed")
	})
	v.get(path).press("Resume")
	s.finished(event)

	v.get(path).follow("Delete").press("Delete the subscription").want(http.StatusOK, "Subscription deleted", "No subscriptions yet")
	v.get(path).want(http.StatusNotFound, "No such subscription")
	v.get("/console/deliveries").want(http.StatusOK, "Deleted subscription").follow("a.b").want(http.StatusOK, "Delivered", "$WEBHOOK_URL").lacks("/retry")
}
