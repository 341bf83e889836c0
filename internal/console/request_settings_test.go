package console_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

const reshape = `function handler(webhook) {
  console.log("saw", webhook.eventType);
  if (webhook.payload.data.fail) throw new Error("no <b>total</b>");
  webhook.cancel = webhook.payload.data.drop;
  webhook.method = "PUT";
  webhook.url += "/it's?kind=[a]";
  webhook.headers = { "X-Kind": "invoice", "X-Api-Key": "from-script", "Accept": "text/plain" };
  webhook.payload = webhook.payload.data;
  return webhook;
}`

// guardedReceiver wants its own certificate from each client, and hands out tokens at /token for the secret CANARY.
type guardedReceiver struct {
	url, certificate, key string
	requests              chan arrival
}

type arrival struct {
	*http.Request
	body string
}

func newGuardedReceiver(t *testing.T) *guardedReceiver {
	g := &guardedReceiver{requests: make(chan arrival, 10)}
	g.certificate, g.key = testkit.SelfSigned("hooks.acme.example", time.Now().Add(10*24*time.Hour))
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, secret, _ := r.BasicAuth(); r.URL.Path != "/token" {
			body, _ := io.ReadAll(r.Body)
			g.requests <- arrival{r, string(body)}
		} else if secret == "CANARY" {
			io.WriteString(w, `{"access_token":"the-token"}`)
		} else {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{testkit.Must(tls.X509KeyPair([]byte(g.certificate), []byte(g.key)))},
		ClientAuth:   tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool(),
	}
	server.TLS.ClientCAs.AppendCertsFromPEM([]byte(g.certificate))
	server.StartTLS()
	t.Cleanup(server.Close)
	g.url = server.URL
	return g
}

func (g *guardedReceiver) settings() object {
	return object{
		"transform": reshape, "format": "cloudevents", "batch": object{"max_events": 2, "max_wait_ms": 0}, "retry": oneAttempt,
		"signatures": []object{{"scheme": "github", "header": "X-Sig"}, {"scheme": "svix"}, {"scheme": "ed25519"}, {"scheme": "stripe"}, {"scheme": "shopify"}},
		"oauth2":     object{"token_url": g.url + "/token", "client_id": "sender", "client_secret": "CANARY", "scopes": []string{"a", "b"}, "params": object{"a=": " b"}},
		"tls":        object{"certificate": g.certificate, "key": g.key, "ca": g.certificate},
	}
}

func (g *guardedReceiver) next(t *testing.T) arrival {
	t.Helper()
	testkit.Eventually(t, "a request", func() bool { return len(g.requests) > 0 })
	return <-g.requests
}

// keyLine returns a line that only the private key has.
func (g *guardedReceiver) keyLine() string { return strings.Split(g.key, "\n")[1] }

func wantFields(t *testing.T, reply testkit.Reply, pairs ...any) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := reply.Value(pairs[i].(string)); fmt.Sprint(got) != fmt.Sprint(pairs[i+1]) {
			t.Errorf("%s is %v, want %v", pairs[i], got, pairs[i+1])
		}
	}
}

func TestARefusedFormShowsNoSecretAndLosesNone(t *testing.T) {
	t.Parallel()
	s, g := newSite(t), newGuardedReceiver(t)
	refused := s.visit("webhooks:write").get("/console/subscriptions/new").press("Create subscription",
		"url", g.url, "headers", "X-A: CANARY: 1\r\n\r\nX-B:CANARY2", "secret", "the CANARY that signs", "transform", reshape,
		"batch", "on", "batch.max_wait_ms", "0", "signatures", "ed25519", "signature_headers", "GitHub: X-Sig",
		"oauth2", "on", "oauth2.token_url", g.url+"/token", "oauth2.client_id", "sender", "oauth2.client_secret", "CANARY", "oauth2.scopes", "a b",
		"identify", "on", "tls.certificate", g.key+g.certificate, "trust", "on", "tls.ca", g.certificate,
	).want(http.StatusBadRequest, "at least one event", "[hidden-").lacks("CANARY", g.keyLine())
	refused = refused.press("Create subscription", "events", "a*").want(http.StatusBadRequest, "not a pattern").lacks("CANARY", g.keyLine())

	_, values := refused.fill("Create subscription")
	other := s.visit("webhooks:write")
	values.Set("csrf", other.csrf().Get("csrf"))
	values.Set("events", "a")
	other.do("POST", refused.path(), values).want(http.StatusBadRequest, "no longer known")

	refused.press("Create subscription", "events", "a", "headers", "X-A: [hidden-1][hidden-1]").want(http.StatusBadRequest, "no longer known")

	page := refused.press("Create subscription", "events", "a").want(http.StatusOK, "Subscription created", "the CANARY that signs",
		"Up to 100 events", "GitHub, in X-Sig", "hooks.acme.example", "The client certificate expires in 10 days").lacks(g.keyLine())
	testkit.Equal(t, "the public key", page.text("public-key"), s.api.Do(t, "GET", "/v1/webhooks", nil).Text("data.0.public_key"))
	page.press("Send a test").want(http.StatusOK, "Delivered")
	got := g.next(t)
	testkit.Equal(t, "what arrived", [4]string{got.Method, got.Header.Get("Authorization"), got.Header.Get("X-A"), got.Header.Get("X-B")},
		[4]string{"PUT", "Bearer the-token", "CANARY: 1", "CANARY2"})

	form := page.get("/console/subscriptions/new")
	for typed, shown := range map[string]string{
		"https://user:CANARY@a.example/in": "https://user:[hidden-1]@a.example/in", "CANARY@a.example": "[hidden-1]@a.example",
		"https://user:CAN/ARY@a.example": "https://user:[hidden-1]@a.example", "https://a.example/in/a@b": "https://a.example/in/a@b",
	} {
		_, kept := form.press("Create subscription", "url", typed).lacks("ARY").fill("Create subscription")
		testkit.Equal(t, typed, kept.Get("url"), shown)
	}
	form.press("Create subscription", "url", g.url+"/T0/CANARY", "format", "slack", "identify", "on", "tls.certificate", g.certificate, "tls.key", g.key,
		"trust", "on", "tls.ca", g.certificate).lacks("CANARY", g.keyLine()).
		press("Create subscription", "events", "a").want(http.StatusOK, "A Slack message", "at most 1 a second").lacks("CANARY", "snippet-").
		follow("Edit").press("Save changes").want(http.StatusOK, "Nothing changed").press("Send a test").lacks("CANARY")
	testkit.Equal(t, "the chat URL", g.next(t).RequestURI, "/T0/CANARY")
	page.follow("Rotate").want(http.StatusOK, "key pair is replaced too", "room for one secret").
		press("Rotate the secret", "secret", "CANARY").want(http.StatusBadRequest).lacks("CANARY")
}

func TestRequestSettingsAreKeptChangedAndRemoved(t *testing.T) {
	t.Parallel()
	s, g := newSite(t), newGuardedReceiver(t)
	id := s.api.Subscribe(t, g.url, g.settings()).Text("id")
	stored := func() testkit.Reply { return s.api.Do(t, "GET", "/v1/webhooks/"+id, nil) }
	before := stored()
	form := s.visit("webhooks:write").get("/console/subscriptions/"+id+"/edit").lacks("CANARY", g.keyLine())
	form.press("Save changes").want(http.StatusOK, "Nothing changed")
	testkit.Equal(t, "the subscription", string(stored().Body), string(before.Body))

	otherCertificate, _ := testkit.SelfSigned("other", time.Now().Add(time.Hour))
	for _, c := range []struct{ field, typed, at, fault string }{
		{"batch.max_events", "1", "", "2 to 1000"},
		{"batch.max_wait_ms", "1s", "", "whole number"},
		{"format", "teams", "batch", "one message at a time"},
		{"signature_headers", "github", "", "like github=X-Signature"},
		{"signature_headers", "gitlab=X-A", "", "In “gitlab=X-A”, the scheme must be one of"},
		{"headers", "Stripe-Signature: 1", "signatures", "The stripe signature needs the header"},
		{"headers", "Authorization: 1", "oauth2", "remove one of the two"},
		{"oauth2.token_url", g.url + "/other", "oauth2.client_secret", "entered again"},
		{"oauth2.client_secret", "********new", "", "has the mask"},
		{"oauth2.client_id", "", "", "Is required"},
		{"oauth2.params", "scope=a", "", "Cannot hold"},
		{"tls.certificate", otherCertificate, "tls.key", "not the key"},
		{"tls.certificate", "", "", "Is required"},
		{"tls.ca", "text", "", "Must be PEM"},
	} {
		if c.at == "" {
			c.at = c.field
		}
		if fault := form.press("Save changes", c.field, c.typed).want(http.StatusBadRequest).text("about-" + c.at); !strings.Contains(fault, c.fault) {
			t.Errorf("%s=%q: beside %s: %q", c.field, c.typed, c.at, fault)
		}
	}

	// A form that an earlier version drew has none of these fields.
	_, values := form.fill("Save changes")
	form.do("POST", form.path(), url.Values{"csrf": values["csrf"], "url": values["url"], "picked": {"*"}, "format": {"cloudevents"}}).want(http.StatusOK)
	wantFields(t, stored(), "oauth2", before.Value("oauth2"), "signatures", before.Value("signatures"))

	s.api.Want(t, http.StatusOK, "PATCH", "/v1/webhooks/"+id, object{"batch": object{"max_wait_ms": 7}, "oauth2": object{"client_id": "meanwhile"}})
	page := form.press("Save changes", "batch.max_events", "9", "oauth2.scopes", "c", "signatures", "ed25519")
	wantFields(t, stored(), "batch.max_events", 9, "batch.max_wait_ms", 7, "oauth2.client_id", "meanwhile", "oauth2.scopes", "[c]",
		"signatures", "[map[scheme:ed25519] map[header:X-Sig scheme:github]]", "public_key", before.Value("public_key"), "transform", reshape)
	page.press("Send a test").want(http.StatusOK, "Delivered")

	rotated := page.follow("Rotate").press("Rotate the secret").want(http.StatusOK, "key pair rotated").lacks(before.Text("public_key"))
	testkit.Equal(t, "the new public key", rotated.text("public-key"), stored().Text("public_key"))

	page = page.follow("Edit").press("Save changes", "batch", "", "oauth2", "", "identify", "")
	wantFields(t, stored(), "batch", nil, "oauth2", nil, "tls.certificate", nil, "tls.key", nil, "tls.ca", g.certificate)
	page.follow("Edit").press("Save changes", "trust", "").lacks("Trusted authorities")
	wantFields(t, stored(), "tls", nil)
}

func TestANewSubscriptionStartsWithTheServersFormatAndSignatures(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing, func(cfg *server.Config) {
		cfg.Delivery.Format = subscriptions.FormatRaw
		cfg.Delivery.Signatures = &[]subscriptions.Signature{{Scheme: "svix"}, {Scheme: "github", Header: "X-Sig"}}
	})
	form := s.visit("webhooks:write").get("/console/subscriptions/new")
	form.press("Create subscription", "url", "https://receiver.example", "events", "a").want(http.StatusOK, "Raw: the event", "Svix, in", "GitHub, in X-Sig")
	_, values := form.fill("Create subscription")
	values["url"], values["events"], values["signatures"], values["signature_headers"] = []string{"https://receiver.example"}, []string{"a"}, nil, []string{""}
	form.do("POST", form.path(), values).want(http.StatusOK, "Subscription created").lacks("More signatures")
}

func TestAnExpiredCertificateAndARefusedTokenAreExplained(t *testing.T) {
	t.Parallel()
	s, g := newSite(t), newGuardedReceiver(t)
	settings := g.settings()
	settings["oauth2"].(object)["client_secret"] = "wrong"
	path := "/console/subscriptions/" + s.api.Subscribe(t, g.url, settings).Text("id")
	v := s.visit("webhooks:write")
	v.get(path).press("Send a test").want(http.StatusOK, "answered 401", "fault is in getting a token", "No request was recorded").
		follow("Check the OAuth2 settings").want(http.StatusOK, "Token URL")

	for expires, want := range map[string]string{"2001-01-01T00:00:00Z": "The client certificate expired", "2999-01-01T00:00:00Z": ""} {
		testkit.Must(s.DB.Exec(t.Context(), `UPDATE sealpost.subscriptions SET request = jsonb_set(request::jsonb, '{tls,expires_at}', to_jsonb($1::text))`, expires))
		if got := v.get(path).text("expiry"); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("for %s the warning is %q", expires, got)
		}
	}
}
