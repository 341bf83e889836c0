package console_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/verify"
)

func TestCurlRepeatsATransformedAndAuthenticatedBatch(t *testing.T) {
	t.Parallel()
	s, g, dir := newSite(t), newGuardedReceiver(t), t.TempDir()
	sub, v := s.api.Subscribe(t, g.url+"/in", g.settings()), s.visit("webhooks:read")
	secret := sub.Text("secret")
	var d *document
	for _, data := range []string{`{"n":9007199254740993}`, `"` + strings.Repeat("x", 40<<10) + `"`} {
		id := s.finished(s.api.Publish(t, "a.b", data))
		real := g.next(t)
		d = v.get("/console/deliveries/"+id).want(http.StatusOK, "lacks the Ed25519 signature", "do not fetch a token", "It held this event alone").
			lacks("CANARY", "the-token", "from-script", secret)
		for name, content := range map[string]string{"c.pem": g.certificate, "k.pem": g.key, id + ".json": d.follow("Download").source} {
			testkit.Must(0, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
		}
		env := []string{"ACCESS_TOKEN=the-token", "CERT_FILE=c.pem", "KEY_FILE=k.pem", "CA_FILE=c.pem", "HEADER_X_API_KEY=from-script", "WEBHOOK_SECRET=" + secret}
		var again arrival
		for _, command := range []string{"curl", "curl-signed"} {
			shell(t, dir, d.text(command), env...)
			again = g.next(t)
			testkit.Equal(t, command, again.Method+again.RequestURI+again.body, real.Method+real.RequestURI+real.body)
		}
		for name := range real.Header {
			timed := strings.Contains("Webhook-Timestamp Webhook-Signature Svix-Timestamp Svix-Signature Stripe-Signature", name)
			if got := again.Header.Get(name); got == "" || !timed && got != real.Header.Get(name) {
				t.Errorf("%s is %q, and was %q", name, got, real.Header.Get(name))
			}
		}
		if _, err := testkit.Must(verify.New(verify.Config{Secrets: []string{secret}})).Verify([]byte(again.body), again.Header); err != nil {
			t.Error(err)
		}
		now, mac := again.Header.Get("Webhook-Timestamp"), hmac.New(sha256.New, []byte(secret))
		mac.Write([]byte(now + "." + again.body))
		testkit.Equal(t, "Stripe's", again.Header.Get("Stripe-Signature"), "t="+now+",v1="+hex.EncodeToString(mac.Sum(nil)))
		testkit.Equal(t, "Svix's", again.Header.Get("Svix-Timestamp")+again.Header.Get("Svix-Signature"), now+again.Header.Get("Webhook-Signature"))
	}

	s.api.Want(t, http.StatusOK, "PATCH", "/v1/webhooks/"+sub.Text("id"), object{"oauth2": nil, "signatures": nil, "transform": nil})
	if command := v.get(d.path()).text("curl"); strings.Contains(command, "********") || strings.Contains(command, "Authorization") {
		t.Errorf("the command has what was removed: %s", command)
	}
}

func TestCurlSendsOneEventOfABatchAndSaysSo(t *testing.T) {
	t.Parallel()
	s, receiver := newSite(t), testkit.NewReceiver(t, nil)
	s.api.Subscribe(t, receiver.URL, object{"format": "raw", "batch": object{"max_events": 2, "max_wait_ms": 60000}})
	first := s.api.Publish(t, "a", "1")
	s.api.Publish(t, "b", "2")
	d := s.visit("webhooks:read").get("/console/deliveries/"+s.finished(first)).
		want(http.StatusOK, "It held 2 events", "also held 1 other event", receiver.Wait(t, 1)[0].Header.Get("Webhook-Id"))
	shell(t, t.TempDir(), d.text("curl"))
	again := receiver.Wait(t, 2)[1]
	testkit.Equal(t, "the request", [3]string{string(again.Body), again.Header.Get("X-Ariftly-Batch"), again.Header.Get("X-Ariftly-Event")}, [3]string{"[1]", "1", "a"})
}

func TestCurlTakesAChatURLFromAVariable(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	v := s.visit("webhooks:read")
	for format, path := range map[string]string{"discord": "/CANARY", "teams": "/in?sig=CANARY"} {
		receiver := testkit.NewReceiver(t, nil)
		s.api.Subscribe(t, receiver.URL+path, object{
			"format": format, "events": []string{format}, "transform": `function handler(w) { w.url += "?thread=1"; return w }`,
		})
		d := v.get("/console/deliveries/" + s.finished(s.api.Publish(t, format, `{"n":1}`))).lacks("CANARY")
		shell(t, t.TempDir(), d.text("curl"), "WEBHOOK_URL="+receiver.URL+path)
		got := receiver.Wait(t, 2)
		testkit.Equal(t, format, got[1].URI+string(got[1].Body), got[0].URI+string(got[0].Body))
	}
}
