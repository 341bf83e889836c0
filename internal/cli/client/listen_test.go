package client_test

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
	"github.com/sealpost/sealpost/verify"
	"github.com/sealpost/sealpost/verify/verifytest"
)

// listen starts the command and returns the secret that it prints.
func (s shell) listen(args ...string) (*testnode.Process, string) {
	p := s.start(append([]string{"listen", "--forward-to"}, args...)...)
	p.WaitFor(s, p.Log, "Ready")
	p.WaitFor(s, p.Stdout, "whsec_")
	return p, regexp.MustCompile(`whsec_[^\s"]+`).FindString(p.Stdout.String())
}

func TestListenSendsWhatARealDeliveryWould(t *testing.T) {
	s := newShell(t)
	local, real := testkit.NewReceiver(t, testkit.Statuses(500, 302, 204)), testkit.NewReceiver(t, nil)
	p, secret := s.listen(strings.TrimPrefix(local.URL, "http://")+"/h?token=CANARY", "--events", "a.*", "--product-name", "Acme Cloud")
	s.api.Subscribe(t, real.URL+"/h?token=CANARY", testkit.Object{"secret": secret, "ordered": true, "events": []string{"a.*"}})
	s.api.Publish(t, "other", "0")
	s.api.Publish(t, "a.b", "{\"z\":1,\r\n \"z\":\"<é>\"}")
	s.api.Want(t, 202, "POST", "/v1/events", "{\"event\":\"a.c\",\"account\":\"<\u2028\\\">\",\"data\":1.10}")
	s.api.Publish(t, "a.d", "null")

	verifier, _ := verify.New(verify.Config{Secrets: []string{secret}})
	for i, want := range real.Wait(t, 3) {
		got := local.Wait(t, 3)[i]
		if _, err := verifier.Verify(got.Body, got.Header); err != nil || !bytes.Equal(got.Body, want.Body) || got.URI != want.URI {
			t.Errorf("got %s %q, want %q: %v", got.URI, got.Body, want.Body, err)
		}
		if agent := got.Header.Get("User-Agent"); !strings.HasPrefix(agent, "Acme-Cloud/") {
			t.Errorf("the User-Agent is %s", agent)
		}
		for name := range maps.Keys(want.Header) {
			varies := slices.Contains([]string{"User-Agent", "X-Ariftly-Delivery", "Webhook-Timestamp", "Webhook-Signature"}, name)
			if value := got.Header.Get(name); value == "" || !varies && value != want.Header.Get(name) {
				t.Errorf("%s is %q, want %q", name, value, want.Header.Get(name))
			}
		}
	}
	p.WaitFor(t, p.Stdout, "204 No Content")
	p.Stop(t)
	if text := p.Stdout.String(); !strings.Contains(text, "500 Internal") || strings.Contains(text, "CANARY") || local.Count() != 3 {
		t.Errorf("%d requests, and the output:\n%s", local.Count(), text)
	}

	s.api.Publish(t, "missed", "[ 5 ]")
	_, cursor, _ := strings.Cut(strings.TrimSpace(p.Log.String()), "--cursor ")
	if _, again := s.listen(local.URL, "--cursor", cursor, "--format", "raw"); again != secret || string(local.Wait(t, 4)[3].Body) != "[ 5 ]" {
		t.Errorf("a second run has another secret, or sent %q", local.Requests()[3].Body)
	}
}

func TestListenResumesAfterARestartWithoutAGap(t *testing.T) {
	t.Parallel()
	other := testnode.Start(t, testnode.On(pgtest.MigratedURL(t)))
	node := testnode.Serve(t, other.DatabaseURL)
	s, receiver := shellFor(t, other.Operator).with("SEALPOST_URL="+node.URL), testkit.NewReceiver(t, nil)
	s.listen(receiver.URL, "--format", "raw")
	var want []string
	publish := func() {
		for range 5 {
			want = append(want, strconv.Itoa(len(want)))
			s.api.Publish(t, "a", want[len(want)-1])
		}
	}
	for _, end := range []func(){func() { node.Stop(t) }, func() { publish(); node.Kill() }} {
		end()
		publish() // through the other node
		node = testnode.Serve(t, other.DatabaseURL, "SEALPOST_LISTEN="+strings.TrimPrefix(node.URL, "http://"))
		publish()
		receiver.Wait(t, len(want))
	}
	var got []string
	for _, request := range receiver.Requests() {
		got = append(got, string(request.Body))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestListenWaitsForItsReceiver(t *testing.T) {
	s := newShell(t)
	socket, _ := net.Listen("tcp", "127.0.0.1:0")
	socket.Close()
	p, _ := s.listen(socket.Addr().String(), "--json")
	id := s.api.Publish(t, "a", "1")
	p.WaitFor(t, p.Stdout, "waiting for the receiver")
	socket, err := net.Listen("tcp", socket.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	go http.Serve(socket, http.NotFoundHandler())
	p.WaitFor(t, p.Stdout, `"event_id":"`+id+`","event":"a","response_status":404`)
}

func TestVerifyExplainsARealDelivery(t *testing.T) {
	s, receiver := newShell(t), testkit.NewReceiver(t, nil)
	hook := s.api.Subscribe(t, receiver.URL, nil)
	s.api.Publish(t, "a", `{"total": 10}`)
	got := receiver.Wait(t, 1)[0]
	var headers strings.Builder
	got.Header.Write(&headers)
	request := fmt.Sprintf("POST / HTTP/1.1\r\n%s\r\n%s", &headers, got.Body)
	newer := s.api.Want(t, 200, "POST", "/v1/webhooks/"+hook.Text("id")+"/rotate-secret", nil).Text("secret")

	s = s.with("SEALPOST_SECRET=" + hook.Text("secret"))
	s.with("SEALPOST_API_KEY=").run("verify", s.file(request+"\n"), "--json").has("valid", true, "findings.2.ok", true)
	s.run("verify", "--body", s.file(string(got.Body)), "--headers", s.file(headers.String()), "--secret", "@"+s.file(hook.Text("secret")+"\r\n"))
	s.piping(string(got.Body)+"\n").exits(1, "verify", "--signature", got.Header.Get("X-Ariftly-Signature")).says("trailing newline")
	s.piping(request).exits(1, "verify", "--at", "2099-01-01").says("stale")
	s.piping(request).exits(1, "verify", "--secret", newer, "--compare").says("the secret is wrong, as", "is the one that Sealpost sent")
	s.piping(strings.Replace(request, `: 10}`, `: 99}`, 1)).exits(1, "verify", "--compare", "--json").has("findings.0.causes.0", "body_changed").says("99}")
	s.piping(string(got.Body)).exits(2, "verify").says("--body")
}

func TestVerifyComparesARealBatchWithTheLog(t *testing.T) {
	s, receiver := newShell(t), testkit.NewReceiver(t, nil)
	public := s.api.Subscribe(t, receiver.URL, testkit.Object{
		"signatures": []testkit.Object{{"scheme": "ed25519"}}, "batch": testkit.Object{"max_events": 2, "max_wait_ms": 60000},
	}).Text("public_key")
	first, second := s.api.Publish(t, "a", `{"total": 10}`), s.api.Publish(t, "b", `{"total": 20}`)
	got := receiver.Wait(t, 1)[0]
	var headers strings.Builder
	got.Header.Write(&headers)
	request := headers.String() + "\r\n" + string(got.Body)
	_, another := verifytest.KeyPair()

	s = s.with("SEALPOST_SECRET=" + public)
	s.piping(request).run("verify", "--compare").says("is the one that Sealpost sent")
	s.piping(request).exits(1, "verify", "--compare", "--secret", another).says("the public key is wrong, as")
	s.piping(strings.Replace(request, ": 20}", ": 99}", 1)).exits(1, "verify", "--compare").says("this one was changed", "99}")
	s.piping(strings.NewReplacer(`"`+first, `"`+second, `"`+second, `"`+first).Replace(request)).exits(1, "verify", "--compare").says("dropped or moved")
	s.piping(request[:len(request)-9]).exits(1, "verify", "--compare").says("cut short")
}

func TestVerifyTakesAPublicKeyAndABatch(t *testing.T) {
	t.Parallel()
	private, public := verifytest.KeyPair()
	body := verifytest.Batch(verifytest.Body("a", 1), verifytest.Body("b", 2))
	var request bytes.Buffer
	verifytest.NewRequest(private, "http://receiver.test/", body).Write(&request)
	s := shell{T: t}.piping(request.String())
	s.run("verify", "--public-key", public).says("(v1a)")
	s.run("verify", "--secret", "@"+s.file("\ufeff"+public+"\r\n"))
	s.piping(strings.Replace(request.String(), `"data":2`, `"data":3`, 1)).exits(1, "verify", "--secret", public).says("does not match")
	s.piping(string(body)).exits(2, "verify", "--secret", public).says("--body")
	if out := s.exits(1, "verify", "--secret", private).says("private key"); strings.Contains(string(out.Body)+out.stderr, private[5:]) {
		t.Errorf("the private key is in %s%s", out.Body, out.stderr)
	}
}
