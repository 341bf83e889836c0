package client_test

import (
	"encoding/binary"
	"encoding/pem"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

// asPowerShell returns what > makes of a text there.
func asPowerShell(text string) string {
	return string(testkit.Must(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n"))))))
}

func asDER(text string) string {
	block, _ := pem.Decode([]byte(text))
	return string(block.Bytes)
}

func TestRequestSettingsAreGivenShownAndReset(t *testing.T) {
	s := newShell(t, func(c *server.Config) { c.Delivery.Signatures = &[]subscriptions.Signature{{Scheme: "svix"}} })
	s = s.with("SEALPOST_TENANT=acme") // the operator may read secrets
	url := strings.Replace(testkit.NewReceiver(t, nil).URL, "http:", "https:", 1)
	certificate, key := testkit.SelfSigned("client\x1b[2J", time.Now().Add(time.Hour))
	const script = "// é\x1b[31m\nfunction handler(w) { return w }\n"
	hook := s.piping("\ufeffCANARY\r\n").run("webhooks", "create", url, "--events", "a", "--json", "--transform", s.file(asPowerShell(script)),
		"--batch-max-wait", "0", "--signatures", "ed25519,github=X-Sig", "--oauth2-token-url", url, "--oauth2-client-id", "id", "--oauth2-client-secret", "-",
		"--oauth2-scopes", "a,b", "--oauth2-param", "audience=x=y", "--oauth2-style", "form",
		"--tls-certificate", s.file(asPowerShell(key+certificate)), "--tls-ca", "@"+s.file(asDER(certificate))).
		has("transform", script, "batch.max_events", 100, "batch.max_wait_ms", 0, "signatures.1.header", "X-Sig", "oauth2.scopes.1", "b",
			"oauth2.params.audience", "x=y", "oauth2.style", "form", "tls.certificate", certificate, "tls.ca", certificate)
	id := hook.Text("id")
	shown := s.run("webhooks", "get", id).says("up to 100 events, waiting up to 0s", "ed25519, github=X-Sig", hook.Text("public_key"), "audience=x=y",
		`CN=client\x1b[2J`, "(within 30 days)", "\nTransform\n  // é\\x1b[31m\n  function")
	if strings.ContainsAny(string(shown.Body), "\x1b") || strings.Contains(string(shown.Body), "CANARY") {
		t.Errorf("show printed %q", shown.Body)
	}

	rotated := s.run("webhooks", "rotate-secret", id)
	update := func(args ...string) output {
		return s.run(append([]string{"webhooks", "update", id, "--json"}, args...)...)
	}
	rotated.says(update("--batch-max-events", "5", "--tls-key", s.file(asDER(key)), "--reset", "oauth2-scopes,tls.ca").
		has("batch.max_events", 5, "batch.max_wait_ms", 0, "oauth2.scopes.0", nil, "oauth2.params.audience", "x=y", "tls.ca", nil, "tls.certificate", certificate).
		Text("public_key"))
	testkit.Equal(t, "the output of a rotation", string(rotated.Body), string(s.run("webhooks", "secret", id).Body))
	update("--signatures", "none", "--tls-ca", s.file(certificate), "--reset", "oauth2-params,tls-certificate").
		has("signatures.0", nil, "oauth2.params.audience", nil, "tls.certificate", nil, "tls.key", nil, "tls.ca", certificate)
	update("--reset", "transform,batch,signatures,oauth2,tls").has("transform", nil, "batch", nil, "signatures.0.scheme", "svix", "oauth2", nil, "tls", nil)
	s.piping(asPowerShell(url+"/CANARY\n")).run("webhooks", "update", id, "--json", "--format", "slack", "--receiver-url", "-").has("url", url+"/********")

	for want, args := range map[string][]string{
		"--transform: the file is empty":      {"--transform", "-"},
		"the file is not UTF-8":               {"--transform", s.file("// caf\xe9")},
		"cannot both be read":                 {"--receiver-url", "-", "--tls-key", "-"},
		"--tls-key must name a file":          {"--tls-key=-----BEGIN CANARY"},
		"--oauth2-client-secret must name":    {"--oauth2-client-secret", "@CANARY"},
		"write --tls-key=VALUE":               {"--tls-key", "-----BEGIN PRIVATE KEY-----\nCANARY"},
		"write --oauth2-client-secret=VALUE":  {"--oauth2-client-secret", "-CANARY"},
		"several lines":                       {"--oauth2-client-secret", "@" + s.file("id\nCANARY\n")},
		"openssl pkcs12":                      {"--tls-certificate", s.file("\x30\x82\x09\x01CANARY")},
		"--signatures is empty":               {"--signatures", ""},
		"--oauth2-client-id is empty":         {"--oauth2-client-id", ""},
		"2 events or more":                    {"--batch-max-events", "0"},
		"oauth2-scopes is both set and reset": {"--oauth2-scopes", "a", "--reset", "oauth2-scopes"},
	} {
		piped := s
		if args[0] == "--receiver-url" {
			piped = s.piping(url)
		}
		if refused := piped.exits(2, append([]string{"webhooks", "update", id}, args...)...).says(want); strings.Contains(refused.stderr, "CANARY") {
			t.Errorf("the error has the secret: %s", refused.stderr)
		}
	}
}

func TestTryingATransformPrintsTheRequestOrTheFault(t *testing.T) {
	s, receiver := newShell(t), testkit.NewReceiver(t, nil)
	const script = `function handler(w) {
		console.log("saw\x1b", w.eventType)
		w.method = "PUT"; w.url += "?n=1"; w.headers["X-Kind"] = "k"; w.cancel = w.payload.drop
		return w
	}`
	id := s.run("webhooks", "create", receiver.URL+"/in", "--events", "none", "--format", "raw", "--transform", s.file(script), "--json").Text("id")
	event := s.run("publish", "--event", "a.b", "--data", `{"n":9007199254740993}`, "--json").Text("id")
	try := []string{"webhooks", "try-transform"}

	s.run(append(try, "--webhook", id, "--event-id", event)...).
		says("PUT", receiver.URL+"/in?n=1", "X-Kind: k", "Body\n  {\"n\":9007199254740993}\n", "console.log\n  saw\\x1b a.b\n")
	s.piping(asPowerShell(script)).run(append(try, "-", "--event", "c", "--format", "raw", "--data", `{"drop":true}`)...).says("cancels")
	s.piping("[1]").run(append(try, s.file(script), "--event", "c", "--data", "-", "--account", "x", "--json")...).
		has("method", "PUT", "cancel", false).says(`\"account\":\"x\",\"data\":[1]`)
	s.exits(1, append(try, s.file("function handler(w) {\n  return w.no.such\n}"), "--event", "c")...).says("line 2")
	s.exits(2, append(try, "-", "--event", "c", "--data", "-")...).says("cannot both")
	s.exits(2, append(try, "--webhook", id)...).says("--event")
	testkit.Equal(t, "requests", receiver.Count(), 0)
}

func TestListenSendsTheOtherFormatsAsADeliveryWould(t *testing.T) {
	s := newShell(t)
	for _, format := range []string{"cloudevents", "slack"} {
		local, real := testkit.NewReceiver(t, nil), testkit.NewReceiver(t, nil)
		s.listen(local.URL, "--format", format, "--events", format)
		s.api.Subscribe(t, real.URL+"/h", testkit.Object{"format": format, "events": []string{format}})
		s.api.Publish(t, format, `{"n":1}`)
		got, want := local.Wait(t, 1)[0], real.Wait(t, 1)[0]
		testkit.Equal(t, format, got.Header.Get("Content-Type")+string(got.Body), want.Header.Get("Content-Type")+string(want.Body))
	}
}
