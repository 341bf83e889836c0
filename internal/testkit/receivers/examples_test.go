package receivers

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/verify/verifytest"
)

func TestTheNetHTTPExample(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	program := filepath.Join(dir, "receiver.exe")
	if err := run(repository, "go", "build", "-buildvcs=false", "-o", program, "./examples/nethttp"); err != nil {
		t.Fatal(err)
	}
	example{start: serving(dir, program), tooLarge: 413}.check(t)
}

func TestTheExpressExample(t *testing.T) {
	t.Parallel()
	example{start: serving(need(t, nodeApp), "node", "server.mjs"), tooLarge: 413}.check(t)
}

func TestTheFastAPIExample(t *testing.T) {
	t.Parallel()
	app := need(t, pythonApp)
	example{start: serving(app, python(app), "-m", "uvicorn", "main:app", "--port", "0"), tooLarge: 413}.check(t)
}

// receiver is a running example.
type receiver struct {
	*testnode.Process
	url string
	// copies is how often its handler runs for each request.
	copies int
}

func (r receiver) output() string { return r.Stdout.String() + r.Log.String() }

// starter runs an example with a secret or a public key.
type starter func(t *testing.T, key string) receiver

var address = regexp.MustCompile(`(http://127\.0\.0\.1:[1-9]\d*)/?\s`)

// serving starts a program that prints its address.
func serving(dir string, args ...string) starter {
	return func(t *testing.T, key string) receiver {
		cmd := command(dir, args...)
		cmd.Env = append(cmd.Env, "PORT=0", "WEBHOOK_SECRET="+key)
		r := receiver{Process: testnode.Spawn(t, cmd), copies: 1}
		testkit.Eventually(t, "the example's address", func() bool { return address.MatchString(r.output()) })
		r.url = address.FindStringSubmatch(r.output())[1] + "/webhooks/sealpost"
		return r
	}
}

// example is a receiver from the manual.
type example struct {
	start starter
	// tooLarge is its answer to a body over 2 MiB, or 0 if its framework has a limit of its own.
	tooLarge int
	// printsOnlyID says that it prints each request's webhook-id, and not each event.
	printsOnlyID bool
}

// check sends it a real node's deliveries and forgeries of them.
func (e example) check(t *testing.T) {
	api := startSender(t)
	e.checkSecret(t, api)
	e.checkPublicKeyAndBatch(t, api)
}

func (e example) checkSecret(t *testing.T, api testkit.API) {
	secret, events := signing.GenerateSecret().Text(), []string{"invoice.paid"}
	r, tap := e.start(t, secret), testkit.NewReceiver(t, nil)
	right := api.Subscribe(t, r.url, testkit.Object{"events": events, "secret": secret}).Text("id")
	wrong := api.Subscribe(t, r.url, testkit.Object{"events": events, "retry": testkit.Object{"max_attempts": 1}}).Text("id")
	api.Subscribe(t, tap.URL, testkit.Object{"events": events, "secret": secret})
	id := api.Publish(t, "invoice.paid", `{"__proto__":{"a":1},`+data[1:])

	if got := firstAttempt(t, api, right); got.Int("attempts.0.response_status") != 204 {
		t.Fatalf("with the right secret: %s\n%s", got.Body, r.output())
	}
	got := firstAttempt(t, api, wrong)
	if got.Int("attempts.0.response_status") != 401 || !strings.Contains(got.Text("attempts.0.response_body"), "check that the secret") {
		t.Errorf("with another secret, the log should say what to fix: %s", got.Body)
	}
	captured := tap.Wait(t, 1)[0]
	r.refusesForgeries(t, captured)
	stale := verifytest.Sender{Secrets: []string{secret}, At: time.Now().Add(-time.Hour)}.Header(captured.Body)
	testkit.API{URL: r.url, Header: stale}.Want(t, 401, "POST", "", captured.Body)
	if e.tooLarge != 0 {
		testkit.API{URL: r.url, Header: captured.Header}.Want(t, e.tooLarge, "POST", "", strings.Repeat(" ", 2<<20+1))
	}

	largest := api.Publish(t, "invoice.paid", `"`+strings.Repeat("📦", 1<<18-1)+`xx"`)
	if e.printsOnlyID {
		r.hasHandled(t, id, largest)
	} else {
		r.hasHandled(t, "invoice.paid "+id, "invoice.paid "+largest)
	}
}

// checkPublicKeyAndBatch sends a batch during a rotation, to a receiver that has only the new public key.
func (e example) checkPublicKeyAndBatch(t *testing.T, api testkit.API) {
	tap := testkit.NewReceiver(t, nil)
	path := "/v1/webhooks/" + api.Subscribe(t, tap.URL, testkit.Object{
		"events": []string{"order.*"}, "signatures": []testkit.Object{{"scheme": "ed25519"}},
		"batch": testkit.Object{"max_events": 2, "max_wait_ms": 60000},
	}).Text("id")
	r := e.start(t, api.Want(t, 200, "POST", path+"/rotate-secret", testkit.Object{}).Text("public_key"))
	first, second := api.Publish(t, "order.made", data), api.Publish(t, "order.sent", "[]")
	captured := tap.Wait(t, 1)[0]
	r.refusesForgeries(t, captured)
	testkit.API{URL: r.url, Header: captured.Header}.Want(t, 204, "POST", "", captured.Body)
	if e.printsOnlyID {
		r.hasHandled(t, captured.EventID())
	} else {
		r.hasHandled(t, "order.made "+first, "order.sent "+second)
	}
}

func (r receiver) refusesForgeries(t *testing.T, captured testkit.Request) {
	t.Helper()
	forger := testkit.API{URL: r.url, Header: captured.Header.Clone()}
	forger.Want(t, 401, "POST", "", strings.Replace(string(captured.Body), "1.10", "9.10", 1))
	forger.With("Webhook-Id", "evt_other").Want(t, 401, "POST", "", captured.Body)
	forger.With("Webhook-Signature", "v1, v1a,! v1a,"+strings.Repeat("/", 85)+"w==").Want(t, 401, "POST", "", captured.Body)
	for _, name := range []string{"webhook-id", "webhook-timestamp", "webhook-signature"} {
		forger.Header.Del(name)
	}
	forger.Want(t, 401, "POST", "", captured.Body)
}

// hasHandled waits for the handler to print each of the texts, and checks that it has printed no other.
func (r receiver) hasHandled(t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		testkit.Eventually(t, "the example to print "+text, func() bool { return strings.Count(r.output(), "received "+text) >= r.copies })
	}
	if count := strings.Count(r.output(), "received "); count != len(texts)*r.copies {
		t.Errorf("the handler printed %d events:\n%s", count, r.output())
	}
}

func firstAttempt(t *testing.T, api testkit.API, subscription string) (delivery testkit.Reply) {
	t.Helper()
	testkit.Eventually(t, "an attempt in the log", func() bool {
		if id := api.Want(t, 200, "GET", "/v1/deliveries?webhook_id="+subscription, nil).Text("data.0.id"); id != "" {
			delivery = api.Want(t, 200, "GET", "/v1/deliveries/"+id, nil)
		}
		return delivery.Len("attempts") > 0
	})
	return delivery
}
