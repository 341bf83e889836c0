package subscriptions

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/testkit"
)

const grant = `"oauth2":{"token_url":"https://login.example.test/token","client_id":"id","client_secret":"CANARY-secret"}`

func member(name string, value any) string {
	return fmt.Sprintf("%q:%s", name, must(json.Marshal(value)))
}

func update(t *testing.T, s *Store, sub Subscription, members string) (Subscription, error) {
	return s.Update(t.Context(), live, sub.ID, change(members))
}

func TestABadRequestSettingIsRefusedByItsName(t *testing.T) {
	s, ca := newStore(t), testkit.NewAuthority()
	certificate, key := ca.Issue("a", time.Now().Add(time.Hour))
	expired, expiredKey := ca.Issue("a", time.Now().Add(-time.Minute))
	tls := func(certificate, key string) string {
		return member("tls", testkit.Object{"certificate": certificate, "key": key})
	}
	for members, field := range map[string]string{
		`"transform":"function handler( {"`:                                                  "transform",
		`"transform":"for (;;) {}"`:                                                          "transform",
		`"transform":"export function handler(w) { return w }"`:                              "transform",
		`"transform":"return; function handler(w) { return w }"`:                             "transform",
		`"transform":"const handler = 7"`:                                                    "transform",
		member("transform", "const handler = (w) => w //"+strings.Repeat("é", 26<<10)):       "transform",
		`"batch":{"max_events":1}`:                                                           "batch.max_events",
		`"batch":{"max_events":1001}`:                                                        "batch.max_events",
		`"batch":{"max_wait_ms":60001}`:                                                      "batch.max_wait_ms",
		`"batch":{},"format":"slack"`:                                                        "batch",
		`"signatures":[{"scheme":"md5"}]`:                                                    "signatures[0].scheme",
		`"signatures":[{"scheme":"svix","header":"X-A"}]`:                                    "signatures[0].header",
		`"signatures":[{"scheme":"github","header":"X A"}]`:                                  "signatures[0].header",
		`"signatures":[{"scheme":"github","header":"Host"}]`:                                 "signatures[0]",
		`"signatures":[{"scheme":"github","header":"content-type"}]`:                         "signatures[0]",
		`"signatures":[{"scheme":"stripe","header":"webhook-signature"}]`:                    "signatures[0]",
		`"signatures":[{"scheme":"svix"}],"headers":{"Svix-Id":"1"}`:                         "signatures[0]",
		`"signatures":[{"scheme":"stripe"},{"scheme":"github","header":"stripe-signature"}]`: "signatures[1]",
		grant + `,"signatures":[{"scheme":"github","header":"Authorization"}]`:               "signatures[0]",
		`"secret":"whpk_` + strings.Repeat("A", 43) + `="`:                                   "secret",
		`"oauth2":{}`: "oauth2.token_url",
		strings.Replace(grant, "https://login.example.test", "https://10.0.0.1", 1): "oauth2.token_url",
		strings.Replace(grant, "https://", "http://", 1):                            "oauth2.token_url",
		strings.Replace(grant, "https://", "https://a:CANARY@", 1):                  "oauth2.token_url",
		strings.Replace(grant, "CANARY-secret", Mask, 1):                            "oauth2.client_secret",
		strings.Replace(grant, "{", `{"style":"jwt",`, 1):                           "oauth2.style",
		strings.Replace(grant, "{", `{"params":{"client_secret":"CANARY"},`, 1):     "oauth2.params",
		grant + `,"headers":{"authorization":"CANARY"}`:                             "oauth2",
		tls(certificate, ""):         "tls.key",
		tls("", key):                 "tls.certificate",
		tls(certificate, expiredKey): "tls.key",
		tls(certificate, "CANARY"):   "tls.key",
		tls(certificate, strings.ReplaceAll(key, "PRIVATE", "ENCRYPTED PRIVATE")): "tls.key",
		tls(expired, expiredKey):           "tls.certificate",
		tls(certificate+ca.PEM[:200], key): "tls.certificate",
		`"tls":{"ca":"CANARY"}`:            "tls.ca",
	} {
		_, err := create(s, live, members)
		refused(t, fmt.Sprintf("%.150s", members), err, fault.InvalidRequest, field)
	}
}

func TestACertificateIsReadAsPeoplePasteIt(t *testing.T) {
	s := newStore(t)
	expires := time.Now().Add(time.Hour).Truncate(time.Second).UTC()
	certificate, key := testkit.NewAuthority().Issue("a", expires)
	for name, fields := range map[string]testkit.Object{
		"CRLF and a mark": {"certificate": "\uFEFF" + strings.ReplaceAll(certificate, "\n", "\r\n"), "key": strings.ReplaceAll(key, "\n", "\r\n")},
		"escaped breaks":  {"certificate": strings.ReplaceAll(certificate, "\n", `\n`), "key": strings.ReplaceAll(key, "\n", `\n`)},
		"one line":        {"certificate": strings.ReplaceAll(certificate, "\n", " "), "key": strings.ReplaceAll(key, "\n", "")},
		"indented":        {"certificate": "Bag Attributes\n  " + strings.ReplaceAll(certificate, "\n", "\n  "), "key": key},
		"one file":        {"certificate": key + certificate},
		"one file twice":  {"certificate": certificate + key, "key": certificate + key},
	} {
		sub, err := create(s, live, member("tls", fields))
		if err != nil || !reflect.DeepEqual(sub.TLS, &TLS{Certificate: &certificate, Key: new(Mask), ExpiresAt: &expires}) || route(s, sub).TLSKey != key {
			t.Errorf("%s gave %+v, %v", name, sub.TLS, err)
		}
	}
}

func TestAReplyCanBeSentBackButItsSecretsGoNowhereNew(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, grant+","+member("tls", testkit.NewAuthority().Client("a"))+
		`,"batch":{},"signatures":[{"scheme":"ed25519"}],"transform":"const handler = (w) =>\n w"`))
	before, reply := route(s, sub), string(must(json.Marshal(sub)))
	same := must(update(t, s, sub, strings.Replace(reply[1:len(reply)-1], `\n w`, `\r\n w`, 1)))
	if after := route(s, sub); strings.Contains(reply, "CANARY") || strings.Contains(reply, "PRIVATE") || !same.UpdatedAt.Equal(sub.UpdatedAt) ||
		after.ClientSecret != "CANARY-secret" || after.TLSKey != before.TLSKey {
		t.Errorf("the reply %s changed it to %+v", reply, after)
	}
	const elsewhere, secretAgain = `"url":"https://other.example.test/h"`, `"oauth2":{"client_secret":"new"`
	for members, field := range map[string]string{
		elsewhere: "oauth2.client_secret",
		`"oauth2":{"token_url":"https://login.example.test/other"}`:      "oauth2.client_secret",
		elsewhere + "," + secretAgain + "}":                              "tls.key",
		secretAgain + `,"token_url":"https://other.example.test/token"}`: "tls.key",
	} {
		_, err := update(t, s, sub, members)
		refused(t, members, err, fault.InvalidRequest, field)
	}
	must(update(t, s, sub, `"url":"https://example.test/other","oauth2":{"scopes":["a b"]},"batch":{"max_events":5}`))
	if got := route(s, sub); got.ClientSecret != "CANARY-secret" || fmt.Sprint(got.OAuth2.Scopes, *got.Batch) != "[a b] {5 1000}" {
		t.Errorf("a change within the origin gave %+v", got)
	}
	must(update(t, s, sub, elsewhere+`,"oauth2":null,"tls":{"certificate":null}`))
	if got := route(s, sub); got.ClientSecret+got.TLSKey != "" || got.OAuth2 != nil || got.TLS.CA == nil {
		t.Errorf("removing them gave %+v", got)
	}
}

func TestAChatURLIsShownToNobody(t *testing.T) {
	s := newStore(t)
	const url, shown = "https://hooks.example.test/services/CANARY?sig=CANARY", "https://hooks.example.test/" + Mask
	sub := must(s.Create(t.Context(), live, change(`"events":["*"],"url":"`+url+`"`)))
	for _, members := range []string{`"format":"slack"`, `"url":"` + shown + `","description":"a"`, `"format":"teams"`} {
		if got := must(update(t, s, sub, members)); got.URL != shown || route(s, sub).Address != url {
			t.Errorf("after %s it shows %s and sends to %s", members, got.URL, route(s, sub).Address)
		}
	}
	for _, members := range []string{`"format":null`, `"url":"https://other.example.test/` + Mask + `"`, `"url":"` + shown + `?a=1"`} {
		_, err := update(t, s, sub, members)
		refused(t, members, err, fault.InvalidRequest, "url")
	}
	if got := must(update(t, s, sub, `"format":"raw","url":"https://example.test/h"`)); got.URL != route(s, sub).Address {
		t.Errorf("it shows %s and sends to %s", got.URL, route(s, sub).Address)
	}
}

func TestOnlyACallerThatCouldSignChangesAScript(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, `"transform":"const handler = (w) => w"`))
	for _, members := range []string{`"transform":"const handler = () => ({payload: 1})"`, `"transform":null`, `"transform":" "`} {
		_, err := update(t, s, sub, members)
		refused(t, members, err, fault.InsufficientScope, "transform")
	}
	if got := must(s.Update(t.Context(), live, sub.ID, Change{Transform: patch.Reset[string](), MaySign: true})); got.Transform != nil {
		t.Errorf("it is still %s", *got.Transform)
	}
}

func TestNewSubscriptionsGetTheServersSignaturesUnlessTheyNameTheirs(t *testing.T) {
	s := newStore(t)
	s.cfg.Signatures = must(ParseSignatures("Ariftly", []string{"Stripe", "github=X-Sig", "stripe=stripe-signature"}))
	for members, want := range map[string]string{``: "[{stripe } {github X-Sig}]", `"signatures":[]`: "[]", `"signatures":[{"scheme":"svix"}]`: "[{svix }]"} {
		if got := fmt.Sprint(must(s.Get(t.Context(), live, must(create(s, live, members)).ID)).Signatures); got != want {
			t.Errorf("%s gave %s", members, got)
		}
	}
}

func TestASettingOfALaterVersionIsNeitherIgnoredNorLost(t *testing.T) {
	s := newStore(t)
	for _, set := range []string{
		`format = 'xml'`, `request = '{"compress": true}'`, `request = '{"batch": {"max_events": 2, "max_bytes": 9}}'`,
		`request = '{"signatures": [{"scheme": "rsa"}]}'`, `request = '{"oauth2": {"style": "jwt"}}'`, `request = '{"transform": {"wasm": ""}}'`,
	} {
		sub := must(create(s, live, ``))
		must(s.cfg.DB.Exec(t.Context(), `UPDATE sealpost.subscriptions SET `+set+` WHERE deleted_at IS NULL`))
		_, err := update(t, s, sub, `"description":"a"`)
		refused(t, set, err, fault.Unavailable, "")
		must(s.Get(t.Context(), live, sub.ID))
		must(0, s.Delete(t.Context(), live, sub.ID))
	}
}
