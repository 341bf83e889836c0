package attempt_test

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"
	"weak"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/testkit"
)

func bodySignature(secret string, body []byte) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(body)
	return fmt.Sprintf("sha256=%x", mac.Sum(nil))
}

func standardAccepts(t *testing.T, secret string, r testkit.Request) bool {
	hook, err := standard.NewWebhook(secret)
	if err != nil {
		t.Fatal(err)
	}
	return hook.Verify(r.Body, r.Header) == nil
}

func TestTheRequestIsSignedAndSentAsRegistered(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	const uri, body = "//a/../b%2fc?z=1&a=%20", `{"z":1, "a":1.10,"z":"<b>&"}`
	sender := newSender(t, netguard.Config{}, attempt.Config{Brand: "Acme", Product: "Acme Cloud™", Version: "1.2.3"})
	e := endpointOf(t, sender, attempt.Target{
		URL:     strings.Replace(receiver.URL, "//", "//ann:p%40ss@", 1) + uri,
		Headers: map[string]string{"X-Team": "billing"},
	})
	m := message(body)
	m.TraceParent, m.TraceState = "00-trace", "a=1,b=2"
	wantCode(t, send(t, e, m), "")

	got := receiver.Requests()[0]
	if got.URI != uri || string(got.Body) != body || !standardAccepts(t, secretA, got) {
		t.Errorf("got %+v", got)
	}
	for name, want := range map[string]string{
		"Content-Type": "application/json", "User-Agent": "Acme-Cloud/1.2.3", "Authorization": "Basic YW5uOnBAc3M=",
		"X-Acme-Signature": bodySignature(secretA, got.Body), "X-Acme-Event": "invoice.paid", "X-Acme-Delivery": "dlv_1",
		"X-Acme-Attempt": "3", "webhook-id": "evt_1", "X-Team": "billing", "traceparent": "00-trace",
		"tracestate": "a=1,b=2", "Accept": "*/*",
	} {
		if values := got.Header.Values(name); len(values) != 1 || values[0] != want {
			t.Errorf("%s: got %q, want %q", name, values, want)
		}
	}
}

func TestASubscriptionsHeadersReplaceTheDefaultsAndMaskNoOrdinaryText(t *testing.T) {
	const answer = `Acme Webhooks wants application/json; charset=utf-8, not text/html, from key `
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, answer+"CANARY0123456789") })
	headers := map[string]string{
		"user-agent": "Acme Webhooks (CANARY0123456789)", "Content-Type": "application/json; charset=utf-8", "ACCEPT": "text/html",
		"traceparent": "00-theirs",
	}
	m := message("{}")
	m.TraceParent, m.TraceState = "00-ours", "a=1"
	if r := send(t, endpoint(t, attempt.Target{URL: receiver.URL, Headers: headers}), m); string(r.Body) != answer+"********" {
		t.Errorf("got %q", r.Body)
	}
	got := receiver.Requests()[0].Header
	for name, want := range headers {
		if values := got.Values(name); len(values) != 1 || values[0] != want {
			t.Errorf("%s: got %q, want %q", name, values, want)
		}
	}
	if got.Get("tracestate") != "" {
		t.Error("our tracestate went with the subscription's traceparent")
	}
}

func TestTheEventsNameIsPercentEncodedInItsHeader(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	m := message("{}")
	m.Event = "Größe 100%/neu"
	send(t, endpoint(t, attempt.Target{URL: receiver.URL}), m)
	if got := receiver.Requests()[0].Header.Get("X-Ariftly-Event"); got != "Gr%C3%B6%C3%9Fe 100%25/neu" {
		t.Errorf("got %q", got)
	}
}

func TestEveryLiveSecretSignsAndTheOldestSignsTheBody(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	send(t, endpoint(t, attempt.Target{URL: receiver.URL, Secrets: []outgoing.Secret{
		secret(t, secretA, time.Now()), secret(t, secretB, time.Now().Add(time.Hour)), secret(t, secretC, time.Time{}),
	}}), message("{}"))
	got := receiver.Requests()[0]
	if standardAccepts(t, secretA, got) || !standardAccepts(t, secretB, got) || !standardAccepts(t, secretC, got) ||
		got.Header.Get("X-Ariftly-Signature") != bodySignature(secretB, got.Body) {
		t.Errorf("got %v", got.Header)
	}
}

func TestBodiesAndHeadersOfAnySizeArriveWhole(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	for _, header := range []int{1, 15900, 40000} {
		e := endpoint(t, attempt.Target{URL: receiver.URL, Headers: map[string]string{"X-Pad": strings.Repeat("p", header)}})
		for _, size := range []int{0, 1, 15500, 16384, 16385, 1 << 20} {
			body := strings.Repeat("0123456", size/7+1)[:size]
			wantCode(t, send(t, e, message(body)), "")
			if got := receiver.Requests()[receiver.Count()-1]; string(got.Body) != body || len(got.Header.Get("X-Pad")) != header {
				t.Errorf("%d bytes after a header of %d arrived as %d", size, header, len(got.Body))
			}
		}
	}
}

func TestATargetThatWouldBreakTheRequestIsRefused(t *testing.T) {
	sender := newSender(t, netguard.Config{}, attempt.Config{})
	for _, headers := range []map[string]string{{"X-A": "CANARY\r\nX-B: 1"}, {"X A": "1"}, {"HOST": "a"}, {"content-length": "1"}} {
		_, err := sender.Endpoint(attempt.Target{URL: "https://a.test", Headers: headers, Secrets: []outgoing.Secret{secret(t, secretA, time.Time{})}})
		if err == nil || strings.Contains(err.Error(), "CANARY") {
			t.Errorf("%q: %v", headers, err)
		}
	}
}

// lazyBody makes its bytes anew for each use, like a payload that is fetched again.
type lazyBody struct {
	size   int
	open   func() io.Reader
	signed atomic.Pointer[weak.Pointer[byte]]
}

func (b *lazyBody) Bytes() []byte {
	content := make([]byte, b.size)
	pointer := weak.Make(&content[0])
	b.signed.Store(&pointer)
	return content
}

func (b *lazyBody) Open() io.ReadCloser { return io.NopCloser(b.open()) }

func TestTheSignedBytesAreNotKeptWhileTheReceiverStalls(t *testing.T) {
	release := make(chan struct{})
	receiver := testkit.NewReceiver(t, testkit.Hold(release))
	body := &lazyBody{size: 1 << 20, open: func() io.Reader { return bytes.NewReader(make([]byte, 1<<20)) }}
	e, done := endpoint(t, attempt.Target{URL: receiver.URL, Timeout: testkit.Patience}), make(chan attempt.Result)
	go func() { done <- e.Send(t.Context(), outgoing.Message{}, body) }()
	receiver.Wait(t, 1)
	runtime.GC()
	if body.signed.Load().Value() != nil {
		t.Error("the slice from Bytes is still reachable")
	}
	close(release)
	wantCode(t, <-done, "")
}

func TestABodyThatCannotBeReadSpendsNoAttempt(t *testing.T) {
	receiver := testkit.NewReceiver(t, nil)
	for _, size := range []int{100, 1 << 20} {
		for _, ending := range []error{errors.New("database is down"), io.EOF} {
			body := &lazyBody{size: size, open: func() io.Reader {
				return io.MultiReader(bytes.NewReader(make([]byte, size/2)), iotest.ErrReader(ending))
			}}
			wantCode(t, send(t, endpoint(t, attempt.Target{URL: receiver.URL}), request{Body: body}), "INTERRUPTED")
		}
	}
	if receiver.Count() != 0 {
		t.Error("half a body passed for a request")
	}
}

func TestCancellingBeforeTheStatusSpendsNoAttempt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) { cancel(); testkit.Hang(w, r) })
	wantCode(t, message("{}").send(ctx, endpoint(t, attempt.Target{URL: receiver.URL})), "INTERRUPTED")
}

// huge is more than the sockets of a loopback connection can hold.
var huge = strings.Repeat("x", 32<<20)

func TestARefusalIsHeardWhileTheBodyIsStillBeingSent(t *testing.T) {
	address := rawServer(t, func(conn net.Conn) {
		io.WriteString(conn, "HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")
		<-t.Context().Done()
	})
	if r := send(t, endpoint(t, attempt.Target{URL: "http://" + address, Timeout: time.Hour}), message(huge)); r.Status != 413 {
		t.Errorf("got %+v", r)
	}
}

func TestAReceiverThatAcceptsBeforeReadingGetsTheWholeBody(t *testing.T) {
	got := make(chan int, 1)
	address := rawServer(t, func(conn net.Conn) {
		io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
		got <- readRequest(conn)
	})
	wantCode(t, send(t, endpoint(t, attempt.Target{URL: "http://" + address, Timeout: testkit.Patience}), message(huge)), "")
	if n := <-got; n != len(huge) {
		t.Errorf("the receiver read %d bytes", n)
	}
}

func BenchmarkSend(b *testing.B) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		io.Copy(io.Discard, r.Body)
		w.WriteHeader(http.StatusNoContent)
	}))
	defer server.Close()
	e, m := endpoint(b, attempt.Target{URL: server.URL}), message(strings.Repeat("x", 1024))
	b.ReportAllocs()
	b.SetParallelism(16)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if r := m.send(b.Context(), e); !r.Succeeded() {
				b.Error(r.ErrorMessage)
			}
		}
	})
}
