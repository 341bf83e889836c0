package attempt_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/testkit"
)

// http2Endpoint sends to a net/http server that answers HTTP/1.1 with 505.
func http2Endpoint(t *testing.T, target attempt.Target, handler http.HandlerFunc) (e *attempt.Endpoint, refused *atomic.Int32) {
	ca, refused := newAuthority(), new(atomic.Int32)
	target.URL = serveTLS(t, &tls.Config{Certificates: ca.issue(), NextProtos: []string{"h2", "http/1.1"}}, func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor == 2 {
			handler(w, r)
			return
		}
		refused.Add(1)
		io.Copy(io.Discard, r.Body)
		w.WriteHeader(http.StatusHTTPVersionNotSupported)
	}) + target.URL
	return endpointOf(t, newSender(t, netguard.Config{}, attempt.Config{RootCAs: ca.roots}), target), refused
}

func TestHTTP2CarriesTheSameRequestsOnOneConnection(t *testing.T) {
	requests, peers := make(chan testkit.Request, 1), make(chan string, 1)
	pad := strings.Repeat("~", 40000)
	target := attempt.Target{URL: "//a%2f?b=|", Headers: map[string]string{"X-Pad": pad, "X-Token": "CANARY/1"}}
	e, refused := http2Endpoint(t, target, func(w http.ResponseWriter, r *http.Request) {
		requests <- testkit.Request{URI: r.RequestURI, Header: r.Header, Body: testkit.Must(io.ReadAll(r.Body))}
		peers <- r.RemoteAddr
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Retry-After", "30")
		w.WriteHeader(http.StatusTooManyRequests)
		io.WriteString(w, "CANARY%2F1"+huge[:60000])
	})
	seen := map[string]bool{}
	for _, size := range []int{2, 0, 16384, 3 << 20, 2, 2, 2, 2} {
		r := send(t, e, message(huge[:size]))
		if r.Status != 429 || r.RetryAfter != "30" || !strings.HasPrefix(string(r.Body), "********xxx") || !r.Truncated {
			t.Fatalf("%d bytes: got %d, %.20q, %s", size, r.Status, r.Body, r.ErrorMessage)
		}
		got := <-requests
		if seen[<-peers] = true; got.URI != target.URL || len(got.Body) != size || got.Header.Get("X-Pad") != pad || !standardAccepts(t, secretA, got) {
			t.Errorf("%d bytes arrived as %d at %s", size, len(got.Body), got.URI)
		}
	}
	if len(seen) != 1 || refused.Load() != 1 {
		t.Errorf("%d connections, and %d requests in HTTP/1.1", len(seen), refused.Load())
	}
}

func TestHTTP2KeepsTheLimitsOfAnAttempt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	read := make(chan int64, 1)
	for name, c := range map[string]struct {
		size, status int
		code         string
		handler      http.HandlerFunc
	}{
		"an endless body": {2, 200, "", func(w http.ResponseWriter, _ *http.Request) {
			for _, err := w.Write(nil); err == nil; {
				_, err = io.WriteString(w, huge[:4096])
			}
		}},
		"an early refusal": {len(huge), 413, "HTTP_STATUS", testkit.Statuses(413)},
		"an early 200": {4 << 20, 200, "", func(w http.ResponseWriter, r *http.Request) {
			w.(http.Flusher).Flush()
			n, _ := io.Copy(io.Discard, r.Body)
			read <- n
		}},
		"a reset": {2, 0, "CONNECTION_RESET", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }},
	} {
		e, _ := http2Endpoint(t, attempt.Target{Timeout: time.Hour}, c.handler)
		if r := send(t, e, message(huge[:c.size])); r.Status != c.status || r.ErrorCode != c.code {
			t.Errorf("%s: got %d, %s", name, r.Status, r.ErrorMessage)
		}
	}
	if n := testkit.Receive(t, "the body", read); n != 4<<20 {
		t.Errorf("after an early 200 the receiver read %d bytes", n)
	}
	e, _ := http2Endpoint(t, attempt.Target{Timeout: 300 * time.Millisecond}, testkit.Hang)
	wantCode(t, send(t, e, message("{}")), "TIMEOUT")
	e, _ = http2Endpoint(t, attempt.Target{Timeout: time.Hour}, func(w http.ResponseWriter, r *http.Request) { cancel(); testkit.Hang(w, r) })
	wantCode(t, message("{}").send(ctx, e), "INTERRUPTED")
}

// frameServer speaks HTTP/2 in the clear. It answers a connection's first request with 200 and hands
// the second to next, after which it closes.
func frameServer(t *testing.T, next func(f *http2.Framer, stream uint32)) string {
	var ok bytes.Buffer
	hpack.NewEncoder(&ok).WriteField(hpack.HeaderField{Name: ":status", Value: "200"})
	return "http://" + rawServer(t, func(conn net.Conn) {
		f := http2.NewFramer(conn, conn)
		f.WriteSettings()
		preface := make([]byte, len(http2.ClientPreface))
		if io.ReadFull(conn, preface); string(preface) != http2.ClientPreface {
			io.Copy(io.Discard, conn)
			return
		}
		for frame, err := f.ReadFrame(); err == nil; frame, err = f.ReadFrame() {
			if data, isData := frame.(*http2.DataFrame); isData && data.StreamID == 1 {
				f.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: ok.Bytes(), EndHeaders: true, EndStream: true})
			} else if isData {
				next(f, data.StreamID)
				return
			}
		}
	})
}

func TestOnlyAnHTTP2RequestThatWasNotTakenIsSentAgain(t *testing.T) {
	for name, c := range map[string]struct {
		code string
		next func(*http2.Framer, uint32)
	}{
		"closed":     {"", func(*http2.Framer, uint32) {}},
		"going away": {"", func(f *http2.Framer, _ uint32) { f.WriteGoAway(1, http2.ErrCodeNo, []byte("CANARY")) }},
		"refused":    {"", func(f *http2.Framer, id uint32) { f.WriteRSTStream(id, http2.ErrCodeRefusedStream) }},
		"failed":     {"CONNECTION_RESET", func(f *http2.Framer, id uint32) { f.WriteRSTStream(id, http2.ErrCodeInternal) }},
		"malformed":  {"INVALID_RESPONSE", func(f *http2.Framer, id uint32) { f.WriteData(id, true, []byte("CANARY")) }},
	} {
		t.Run(name, func(t *testing.T) {
			e := endpoint(t, attempt.Target{URL: frameServer(t, c.next)})
			wantCode(t, send(t, e, message("{}")), "")
			wantCode(t, send(t, e, message("{}")), c.code)
		})
	}
}
