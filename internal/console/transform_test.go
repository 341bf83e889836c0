package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestTheEditorTriesAndSavesAScript(t *testing.T) {
	t.Parallel()
	s, receiver := newSite(t), testkit.NewReceiver(t, nil)
	s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/invoice.sent", object{"example": object{"drop": true}})
	id := s.api.Subscribe(t, receiver.URL+"/in", object{"headers": object{"X-Own": "1"}}).Text("id")
	s.finished(s.api.Publish(t, "invoice.paid", `{"id":9007199254740993}`))
	script := func() any { return s.api.Do(t, "GET", "/v1/webhooks/"+id, nil).Value("transform") }

	editor := s.visit("webhooks:write", "webhook-secrets:read").get("/console/subscriptions/" + id).follow("Transform").lacks("cannot-save")
	editor = editor.press("Try it", "transform", reshape).
		want(http.StatusOK, "PUT "+receiver.URL+"/in/it's?kind=[a]", "X-Kind: invoice", "{\n  \"id\": 9007199254740993\n}", "saw invoice.paid")
	editor.press("Try it", "sample", "example:invoice.sent").want(http.StatusOK, "cancels this delivery", "saw invoice.sent").lacks("result-body")
	failed := editor.press("Try it", "sample", "typed", "event", "mine", "data", `{"fail":1}`).want(http.StatusOK, "Line 3", "no <b>total</b>", "saw mine")
	if line := failed.text("result-line"); !strings.HasPrefix(line, "if (webhook.payload.data.fail)") || len(failed.elements("b")) > 0 {
		t.Errorf("the line is %q in %s", line, failed.source)
	}
	editor.press("Try it", "transform", `function handler(w) { w.headers["x-own"] = "2"; return w }`).want(http.StatusOK, "set the header x-own")
	for field, typed := range map[string]string{"data": "{'a':1}", "event": "", "sample": "example:none", "transform": " "} {
		if d := editor.press("Try it", "sample", "typed", field, typed).want(http.StatusBadRequest); d.text("about-"+field) == "" {
			t.Errorf("no fault is beside %s", field)
		}
	}
	if fault := editor.press("Save the script", "transform", "\r\nfunction (").want(http.StatusBadRequest).text("about-transform"); !strings.Contains(fault, "Line 2") {
		t.Errorf("beside the script: %q", fault)
	}
	if receiver.Count() != 1 || script() != nil {
		t.Fatalf("trying made %d requests and the script %v", receiver.Count()-1, script())
	}

	s.api.Want(t, http.StatusOK, "PATCH", "/v1/webhooks/"+id, object{"transform": "function handler(w) { return w }"})
	page := editor.press("Save the script").want(http.StatusConflict, "has changed since").press("Save the script").want(http.StatusOK, "Transform saved")
	testkit.Equal(t, "the script", script(), any(reshape))
	editor = page.follow("Open the editor")
	editor.press("Save the script").want(http.StatusOK, "Nothing changed")
	s.api.Want(t, http.StatusOK, "PATCH", "/v1/webhooks/"+id, object{"transform": "\r\nfunction handler(w) {\r\n  return w }"})
	editor = editor.get(editor.path())
	editor.press("Save the script").want(http.StatusOK, "Nothing changed")
	editor.press("Save the script", "transform", " ").want(http.StatusOK, "Transform removed")
	testkit.Equal(t, "the script", script(), nil)
}

func TestTheEditorKeepsToTheVisitorsRights(t *testing.T) {
	t.Parallel()
	s, receiver := newSite(t), testkit.NewReceiver(t, nil)
	const redact = `function handler(w) { if (w.payload.data.fail) throw "bad"; w.cancel = w.payload.data.drop; w.payload = {}; return w }`
	id := s.api.Subscribe(t, receiver.URL, object{"transform": redact, "events": []string{"a"}}).Text("id")
	s.api.Subscribe(t, receiver.URL, object{"events": []string{"b"}})
	redacted, elsewhere := s.finished(s.api.Publish(t, "a", `{"card":"CANARY"}`)), s.finished(s.api.Publish(t, "b", `"CANARY"`))
	failed, dropped := s.finished(s.api.Publish(t, "a", `{"fail":1}`)), s.finished(s.api.Publish(t, "a", `{"drop":1}`))
	path := "/console/subscriptions/" + id + "/transform"

	v := s.visit("webhooks:write")
	editor := v.get(path+"?sample="+redacted).want(http.StatusOK, "not save them", "needs the scope events:read").lacks(redacted, "Save the script")
	for _, sample := range []string{redacted, elsewhere} {
		editor.press("Try it", "sample", sample).want(http.StatusBadRequest, "choose another").lacks("CANARY")
	}
	for _, script := range []string{"", reshape} {
		editor.press("Try it", "do", "save", "transform", script).want(http.StatusForbidden, "webhook-secrets:read")
		editor.get("/console/subscriptions/"+id+"/edit").press("Save changes", "transform", script).want(http.StatusForbidden, "webhook-secrets:read")
	}
	testkit.Equal(t, "the script", s.api.Do(t, "GET", "/v1/webhooks/"+id, nil).Text("transform"), redact)
	s.visit("webhooks:write", "events:read").get(path+"?sample="+redacted).press("Try it").want(http.StatusOK, "CANARY")

	v.get("/console/deliveries/"+redacted).want(http.StatusOK, "after any transform").lacks("CANARY")
	v.get("/console/deliveries/"+failed).want(http.StatusOK, "No request was made", "before the transform", "do not run the transform").
		follow("Try the script on this event").press("Try it").want(http.StatusOK, "The delivery would fail")
	v.get("/console/deliveries/"+dropped).want(http.StatusOK, "transform may have cancelled it").
		follow("Try the script on this event").press("Try it").want(http.StatusOK, "cancels this delivery")
}

func TestAnExampleThatMadeNoRequestOffersNoRetry(t *testing.T) {
	t.Parallel()
	s, receiver := newSite(t), testkit.NewReceiver(t, nil)
	path := "/console/subscriptions/" + s.api.Subscribe(t, receiver.URL, object{"transform": reshape}).Text("id")
	v := s.visit("webhooks:write", "webhook-secrets:read")
	for _, name := range []string{"fail", "drop"} {
		s.Operator.Want(t, http.StatusCreated, "PUT", "/v1/event-types/"+name, object{"example": object{name: true}})
		v.get(path+"/example").press("Send the example", "event", name).want(http.StatusOK, "cannot be retried").lacks("/retry", "then retry")
		v.get("/console/deliveries/"+s.finished(s.api.Publish(t, name, `{"`+name+`":true}`))).press("Retry").want(http.StatusOK, "Retry requested")
	}
	v.get("/console/deliveries").want(http.StatusOK, "Error").lacks("No answer")
}

func TestTheEditorsKeysWorkInAFrameWithoutTrappingTheKeyboard(t *testing.T) {
	app := httptest.NewUnstartedServer(nil)
	t.Cleanup(app.Close)
	top, s := newTab(t), newSite(t, sendsNothing, framedBy("http://"+app.Listener.Addr().String()))
	id := s.api.Subscribe(t, "https://receiver.example", nil).Text("id")
	link := s.linkWith(object{"embed": true, "scopes": []string{"webhooks:write", "webhook-secrets:read"}})
	app.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><iframe width=400 height=600 src="%s?next=/console/subscriptions/%s/transform"></iframe>`, link, id)
	})
	app.Start()
	top.open(app.URL)
	b := top.frame(0)
	b.keys("#f-transform", "\t")
	b.until(`document.activeElement.id === "f-sample"`)

	b.until(element("#f-transform") + `.select() ?? (window.samePage = true)`)
	b.keys("#f-transform", "function handler(w) {\r\treturn {payload: 42} }")
	run(b, chromedp.KeyEvent("\r", chromedp.KeyModifiers(chromedp.ModifierCtrl)))
	b.see("#result-body", "42")
	b.until(`window.samePage && document.activeElement.id === "f-transform"`)
	b.keys("#f-transform", "\x1b\t")
	b.until(`document.activeElement.id === "f-sample"`)

	b.keys("#f-data", "x")
	b.activate("#try")
	b.see("#about-data", "JSON")
	b.wantComplaint("Blocked autofocusing") // frame.js does that instead
	b.until(`document.activeElement.id === "f-data"`)
	b.activate("#save")
	testkit.Equal(t, "the script", s.api.Do(t, "GET", "/v1/webhooks/"+id, nil).Text("transform"), "function handler(w) {\n  return {payload: 42} }")
}
