package attempt_test

import (
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestWhatCanBeReadCountsAndOnlySoundFramingKeepsTheConnection(t *testing.T) {
	const chunked, hi = "Transfer-Encoding: chunked\r\n", "\r\n2\r\nhi\r\n0\r\n\r\n"
	long := strings.Repeat("x", 5000)
	for rest, c := range map[string]struct {
		body string
		kept bool
	}{
		chunked + hi: {"hi", true},
		chunked + "\r\n1;a=b\r\nh\r\n1 \r\ni\r\n0\r\nT: 1\r\n\r\n":   {"hi", true},
		chunked + "\r\n1388\r\n" + long + "\r\n0\r\n\r\n":            {long[:4096], true},
		"Content-Length: 5000\r\n\r\n" + long:                        {long[:4096], true},
		"Content-Length: 2\r\ncontent-length: 2\r\n\r\nhi":           {"hi", true},
		"A: " + long + "\r\nContent-Length: 2\r\n\r\nhi":             {"hi", true},
		chunked + chunked + hi:                                       {"hi", false},
		"Transfer-Encoding: identity, chunked\r\n" + hi:              {"hi", false},
		"Transfer-Encoding: identity\r\nContent-Length: 2\r\n\r\nhi": {"hi", false},
		chunked + "Content-Length: 2\r\n" + hi:                       {"hi", false},
		chunked + "\r\n2\nhi\n0\n\n":                                 {"hi", false},
		chunked + "\r\n2\r\nhi!\r\n0\r\n\r\n":                        {"hi", false},
		"Content-Length: 2, 9\r\n\r\nhi":                             {"hi", false},
		"Content-Length: two\r\nContent-Length: 2\r\n\r\nhi":         {"hi", false},
		"Content-Length : 2\r\n\r\nhi":                               {"hi", false},
		"Content-Length:\r\n 2\r\n\r\nhi":                            {"hi", false},
		"no colon\r\nContent-Length: 2\r\n\r\nhi":                    {"hi", false},
		"A: \x00\rB: 1\r\nContent-Length: 2\r\n\r\nhi":               {"hi", false},
		"Connection: close\r\nContent-Length: 2\r\n\r\nhi":           {"hi", false},
	} {
		var connections atomic.Int32
		e := endpoint(t, attempt.Target{URL: "http://" + rawServer(t, func(conn net.Conn) {
			for connections.Add(1); readRequest(conn) >= 0; {
				io.WriteString(conn, "HTTP/1.1 429 Slow Down\r\nRetry-After: 30\r\n"+rest)
			}
		})})
		for range 2 {
			r := send(t, e, message("{}"))
			if r.Status != 429 || r.RetryAfter != "30" || string(r.Body) != c.body || !strings.Contains(string(r.Headers), "Retry-After: 30\n") {
				t.Errorf("%.60q: got %d, %q, %.60q, %.60q", rest, r.Status, r.RetryAfter, r.Headers, r.Body)
			}
		}
		if kept := connections.Load() == 1; kept != c.kept {
			t.Errorf("%.60q: kept the connection: %v", rest, kept)
		}
	}
}

func TestHeadersThatBreakOffStillCount(t *testing.T) {
	address := rawServer(t, func(conn net.Conn) {
		readRequest(conn)
		io.WriteString(conn, "HTTP/1.1 503 Busy\r\nRetry-After: 30\r\nX-Cut: a")
	})
	r := send(t, endpoint(t, attempt.Target{URL: "http://" + address}), message("{}"))
	if r.RetryAfter != "30" || string(r.Headers) != "Retry-After: 30\n" || !r.Truncated {
		t.Errorf("got %+v", r)
	}
}

func TestAURLIsEscapedOnlyAfterA400AndStaysSoOnlyIfThatHelped(t *testing.T) {
	receiver := testkit.NewReceiver(t, testkit.Statuses(500, 400, 400, 400, 200))
	e := endpoint(t, attempt.Target{URL: receiver.URL + "/a|b"})
	for _, want := range []int{500, 400, 200, 200} {
		if r := send(t, e, message("{}")); r.Status != want {
			t.Errorf("got %d, want %d", r.Status, want)
		}
	}
	var uris []string
	for _, r := range receiver.Requests() {
		uris = append(uris, r.URI)
	}
	if got := strings.Join(uris, " "); got != "/a|b /a|b /a%7Cb /a|b /a%7Cb /a%7Cb" {
		t.Errorf("got %s", got)
	}
}

// BenchmarkSendAlone has a receiver that allocates nothing, so that the figures are the sender's own.
func BenchmarkSendAlone(b *testing.B) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	defer listener.Close()
	answer := []byte("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nDate: Sat, 19 Dec 2026 20:00:00 GMT\r\nContent-Length: 12\r\n\r\n{\"ok\":true}\n")
	go func() {
		for request := make([]byte, 4096); ; {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			for _, err = conn.Read(request); err == nil; _, err = conn.Read(request) {
				conn.Write(answer)
			}
			conn.Close()
		}
	}()
	for name, headers := range map[string]map[string]string{"plain": nil, "masked": {"Authorization": "Bearer S3CRETab+cd/ef=="}} {
		b.Run(name, func(b *testing.B) {
			e, m := endpoint(b, attempt.Target{URL: "http://" + listener.Addr().String(), Headers: headers}), message(strings.Repeat("x", 1024))
			b.ReportAllocs()
			for b.Loop() {
				if r := m.send(b.Context(), e); !r.Succeeded() {
					b.Fatal(r.ErrorMessage)
				}
			}
		})
	}
}
