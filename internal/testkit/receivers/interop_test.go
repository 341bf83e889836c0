package receivers

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/verify"
)

// data is what a parser or a decoder on the way would change.
const data = `{"z":1, "a":1.10,"z":2,"id":9007199254740993,"text":"<b>é📦</b>\u0000"}`

// startSender runs the real binary, and returns a tenant of it.
func startSender(t *testing.T) testkit.API {
	database := pgtest.MigratedURL(t)
	operator := testkit.API{URL: testnode.Serve(t, database).URL, Key: testnode.OperatorKey(t, database)}
	return operator.NewTenant(t, "acme")
}

// trial is a request, and the one secret that its receiver holds.
type trial struct {
	Secret  string            `json:"secret"`
	Headers map[string]string `json:"headers"`
	Body    string            `json:"body"`

	name string
	want verdict
}

// verdict says who accepts a trial: the Standard Webhooks library, our verifier, our check of
// X-Ariftly-Signature, and our verifier once that library has signed the request anew.
type verdict struct{ Theirs, Ours, Plain, Resigned bool }

// captureTrials has a real node deliver before, during and after a rotation.
func captureTrials(t *testing.T) (trials []trial) {
	api, receiver := startSender(t), testkit.NewReceiver(t, nil)
	created := api.Subscribe(t, receiver.URL, nil)
	path, old := "/v1/webhooks/"+created.Text("id"), created.Text("secret")
	deliver := func() testkit.Request {
		before := receiver.Count()
		api.Publish(t, "invoice.paid", data)
		return receiver.Wait(t, before+1)[before]
	}
	add := func(name string, request testkit.Request, secret string, standard, plain bool) {
		headers := map[string]string{}
		for name := range request.Header {
			headers[strings.ToLower(name)] = request.Header.Get(name)
		}
		changed := strings.Replace(string(request.Body), "1.10", "9.10", 1)
		trials = append(trials,
			trial{secret, headers, string(request.Body), name, verdict{standard, standard, plain, true}},
			trial{secret, headers, changed, name + ", changed", verdict{Resigned: true}})
	}
	add("before a rotation", deliver(), old, true, true)

	fresh := api.Want(t, 200, "POST", path+"/rotate-secret", testkit.Object{}).Text("secret")
	during := deliver()
	add("the old secret during it", during, old, true, true)
	add("the new secret during it", during, fresh, true, false)

	api.Want(t, 204, "DELETE", path+"/old-secrets", nil)
	later := deliver()
	add("the old secret after it", later, old, false, false)
	add("the new secret after it", later, fresh, true, true)

	const supplied = "a secret without the prefix"
	api.Want(t, 200, "POST", path+"/rotate-secret", testkit.Object{"overlap_seconds": 0, "secret": supplied})
	add(supplied, deliver(), supplied, true, true)
	return trials
}

func TestOurPackagesAndTheStandardLibrariesAgreeOnRealDeliveries(t *testing.T) {
	t.Parallel()
	t.Run("go", func(t *testing.T) {
		t.Parallel()
		for _, trial := range captureTrials(t) {
			trial.check(t, judgeInGo(t, trial))
		}
	})
	t.Run("node", func(t *testing.T) {
		t.Parallel()
		judgeWith(t, need(t, nodeApp), "node", "judge.cjs")
	})
	t.Run("python", func(t *testing.T) {
		t.Parallel()
		app := need(t, pythonApp)
		judgeWith(t, app, python(app), "judge.py")
	})
}

func (c trial) check(t *testing.T, got verdict) {
	t.Helper()
	if got != c.want {
		t.Errorf("%s: %+v, want %+v", c.name, got, c.want)
	}
}

func judgeWith(t *testing.T, dir string, args ...string) {
	trials := captureTrials(t)
	input, _ := json.Marshal(trials)
	cmd := command(dir, args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), t.Output()
	out, err := cmd.Output()
	var verdicts []verdict
	if err != nil || json.Unmarshal(out, &verdicts) != nil || len(verdicts) != len(trials) {
		t.Fatalf("%v: %v\n%s", args, err, out)
	}
	for i, trial := range trials {
		trial.check(t, verdicts[i])
	}
}

func judgeInGo(t *testing.T, c trial) (got verdict) {
	ours, err := verify.New(verify.Config{Secrets: []string{c.Secret}})
	if err != nil {
		t.Fatal(err)
	}
	theirs, err := standardwebhooks.NewWebhookRaw([]byte(c.Secret))
	if strings.HasPrefix(c.Secret, "whsec_") {
		theirs, err = standardwebhooks.NewWebhook(c.Secret)
	}
	if err != nil {
		t.Fatal(err)
	}
	body, header := []byte(c.Body), http.Header{}
	for name, value := range c.Headers {
		header.Set(name, value)
	}
	got.Theirs = theirs.Verify(body, header) == nil
	got.Plain = verify.Signature(c.Secret, body, header.Get("X-Ariftly-Signature")) == nil
	_, err = ours.Verify(body, header)
	got.Ours = err == nil

	seconds, _ := strconv.ParseInt(header.Get("webhook-timestamp"), 10, 64)
	signature, _ := theirs.Sign(header.Get("webhook-id"), time.Unix(seconds, 0), body)
	header.Set("webhook-signature", signature)
	_, err = ours.Verify(body, header)
	got.Resigned = err == nil
	return got
}
