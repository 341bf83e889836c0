package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/verify"
)

// The whole journey is made with the keyboard.
func TestACustomerFindsAFailureAndRetriesIt(t *testing.T) {
	b, s := newTab(t), newSite(t)
	s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/invoice.paid", object{"description": "Paid in full."})
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "the database is starting up", http.StatusServiceUnavailable)
	})

	b.enter(s.link("webhooks:write"))
	b.see(".top", "Live")
	b.activate("main a.primary")
	b.keys("#f-url", receiver.URL+"/hooks")
	b.keys(`[name=picked][value="invoice.paid"]`, " ")
	b.keys(`details:has([name="retry.max_attempts"]) summary`, "\r")
	b.until(element(`[name="retry.max_attempts"]`) + `.value = "1"`)
	b.until(element(`[name=timeout_seconds]`) + `.value = "60"`) // the retry below is held while a page loads
	b.activate("#save")
	secret := b.text("#secret")

	run(b, chromedp.Reload())
	b.until(`document.querySelector("h1") && !document.getElementById("secret")`)
	if list := s.api.Do(t, "GET", "/v1/webhooks", nil); list.Len("data") != 1 || list.Text("data.0.events.0") != "invoice.paid" {
		t.Fatalf("subscriptions after a reload: %s", list.Body)
	}

	b.activate(`.sections a[href$=deliveries]`)
	b.see("#log", "No deliveries yet")
	s.api.Publish(t, "invoice.paid", `{"total":4200}`)
	b.see("#log", "Failed") // with no reload
	b.activate("#log a.whole")
	b.see("#outcome", "503 Service Unavailable; its application is down")
	b.see("#attempt-1", "the database is starting up")

	release := make(chan struct{})
	receiver.Answer(testkit.Hold(release))
	b.activate("#retry")
	b.see("h1", "Retrying")
	close(release)
	b.see("h1", "Succeeded") // with no reload
	b.see("#attempt-2", "204 No Content")

	sent := receiver.Wait(t, 2)[1]
	if err := verify.Signature(secret, sent.Body, sent.Header.Get("X-Ariftly-Signature")); err != nil {
		t.Errorf("the secret on the page does not verify the delivery: %v", err)
	}
}

func TestMarkupShowsAsText(t *testing.T) {
	const markup = `</textarea></pre></title>"'><img src=x onerror=alert(1)><b class=injected>`
	b, s := newTab(t), newSite(t)
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Note", "header"+markup)
		http.Error(w, "body"+markup, http.StatusTeapot)
	})
	s.Operator.Want(t, http.StatusOK, "PUT", "/v1/tenants/acme", object{"name": markup})
	s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/a.b", object{"description": markup, "example": object{markup: markup}})
	s.api.Want(t, http.StatusCreated, "POST", "/v1/keys", object{"name": markup})
	sub := s.api.Subscribe(t, receiver.URL, object{"description": markup, "metadata": object{markup: markup}, "retry": oneAttempt}).Text("id")
	inJSON := strings.ReplaceAll(markup, `"`, `\"`)
	event := s.api.Publish(t, "a.b", `{"payload`+inJSON+`":"`+inJSON+`"}`)
	delivery := s.finished(event)

	b.enter(s.link(everyScope...))
	for path, texts := range map[string][]string{
		"": {markup}, "/deliveries": {markup}, "/subscriptions": {markup}, "/event-types": {markup}, "/keys": {markup},
		"/subscriptions/" + sub: {markup}, "/subscriptions/" + sub + "/edit": {markup},
		"/deliveries/" + delivery: {"header" + markup, "body" + markup, "payload" + inJSON},
		"/events":                 {"payload" + inJSON}, "/events/" + event: {"payload" + inJSON},
	} {
		b.open(s.URL + "/console" + path)
		b.until(`!document.querySelector(".injected, img[src=x]")`)
		for _, text := range texts {
			if !strings.Contains(b.text("main"), text) {
				t.Errorf("/console%s does not show %q", path, text)
			}
		}
	}
}

// oddSettings are values that a browser's fields tend to rewrite.
var oddSettings = object{
	"description": "\n  Two\r\nlines\r ", "filter": "data.total > 1 &&\r\n\tevent != 'x' ",
	"events":   []string{"b.*", "Invoice.Paid", "invoice.paid", "*", "b.*"},
	"metadata": object{"a=b": "line\r\nbreak", "": "", " spaced ": `"quoted"`, "plain": "x=y"},
	"headers":  object{"X-Token": "header-secret"}, "accounts": []string{"a,b", " c", "d"},
	"format": "raw", "ordered": true, "rate_limit_per_second": 0.25, "timeout_seconds": 7, "max_in_flight": 3,
	"retry": object{"max_attempts": 2, "initial_seconds": 9, "max_seconds": 90},
}

func TestSavingAnUntouchedFormChangesNothing(t *testing.T) {
	b, s := newTab(t), newSite(t)
	s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/invoice.paid", object{})
	receiver := testkit.NewReceiver(t, nil)
	id := s.api.Subscribe(t, strings.Replace(receiver.URL, "//", "//user:url-secret@", 1), oddSettings).Text("id")
	before := s.api.Do(t, "GET", "/v1/webhooks/"+id, nil).Body

	b.enter(s.link("webhooks:write"))
	b.open(s.URL + "/console/subscriptions/" + id + "/edit")
	b.activate("#save")
	b.see("main", "Nothing changed")
	if after := s.api.Do(t, "GET", "/v1/webhooks/"+id, nil).Body; string(after) != string(before) {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
	b.activate("#test")
	b.see("#outcome", "Delivered")
	if header := receiver.Wait(t, 1)[0].Header; header.Get("X-Token") != "header-secret" || header.Get("Authorization") != "Basic dXNlcjp1cmwtc2VjcmV0" {
		t.Errorf("the receiver got %v", header)
	}
}

func TestAFormOnAnotherSiteIsRefused(t *testing.T) {
	b, s := newTab(t), newSite(t, sendsNothing)
	id := s.api.Subscribe(t, "https://receiver.example", nil).Text("id")
	b.enter(s.link("webhooks:write"))
	token := run(b, chromedp.Evaluate[string](element("[name=csrf]")+".value"))

	// Another port of the same host gets the cookie sent along, and this page even knows the token.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method=post action="%s/console/subscriptions/%s/delete"><button name=csrf value=%s>Go</button></form>`,
			s.URL, id, token)
	}))
	defer other.Close()
	defer other.CloseClientConnections()
	b.open(other.URL)
	b.activate("button")
	b.see("main", "came from another site")
	s.api.Want(t, http.StatusOK, "GET", "/v1/webhooks/"+id, nil)
}

func TestCopyButtonsCopyTheExactText(t *testing.T) {
	const data = "{\"b\": 12345678901234567890,\r\n\t\"a\": \"<&>\"}"
	b, s := newTab(t), newSite(t, sendsNothing)
	event := s.api.Publish(t, "a.b", data)
	b.enter(s.link("events:read"))
	b.open(s.URL + "/console/events/" + event)
	b.until(`navigator.clipboard.writeText = async (text) => { window.copied = text }`)
	b.keys("[data-copy=exact]", "\r")
	b.until(`window.copied`)
	if copied := run(b, chromedp.Evaluate[string](`window.copied`)); copied != data {
		t.Errorf("copied %q", copied)
	}
}

func TestAnOpenLogEndsWithItsKey(t *testing.T) {
	b, s := newTab(t), newSite(t, sendsNothing)
	b.enter(s.link("webhooks:read"))
	b.open(s.URL + "/console/deliveries")
	s.api.Want(t, http.StatusNoContent, "DELETE", "/v1/keys/"+s.api.Do(t, "GET", "/v1/me", nil).Text("key_id"), nil)
	b.see("main", "Your session has ended")
}
