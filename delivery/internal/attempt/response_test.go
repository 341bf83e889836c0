package attempt_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/testkit"
)

func TestOnly2xxSucceeds(t *testing.T) {
	for status, code := range map[int]string{
		200: "", 201: "", 202: "", 204: "", 299: "", 304: "REDIRECT", 400: "HTTP_STATUS", 408: "HTTP_STATUS",
		410: "GONE", 429: "HTTP_STATUS", 500: "HTTP_STATUS", 999: "HTTP_STATUS",
	} {
		receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "7")
			w.WriteHeader(status)
		})
		e := endpoint(t, attempt.Target{URL: receiver.URL})
		for range 2 {
			r := send(t, e, message("{}"))
			if wantCode(t, r, code); r.Status != status || r.RetryAfter != "7" {
				t.Errorf("%d: got %+v", status, r)
			}
		}
		if receiver.Count() != 2 || receiver.Connections() != 1 {
			t.Errorf("%d: %d requests on %d connections", status, receiver.Count(), receiver.Connections())
		}
	}
}

func TestARedirectIsLoggedAndNotFollowed(t *testing.T) {
	target := testkit.NewReceiver(t, nil)
	location := target.URL + "/h?token=CANARY"
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		for i := range 20 {
			w.Header().Set(fmt.Sprint("A-Filler-", i), strings.Repeat("f", 200*i))
		}
		http.Redirect(w, r, location, http.StatusFound)
	})
	r := send(t, endpoint(t, attempt.Target{URL: receiver.URL}), message("{}"))
	wantCode(t, r, "REDIRECT")
	if target.Count() != 0 || !strings.Contains(string(r.Headers), "Location: "+location+"\n") || !strings.Contains(r.ErrorMessage, target.URL) {
		t.Errorf("%d requests at the target; %s\n%s", target.Count(), r.ErrorMessage, r.Headers)
	}
}

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	io.WriteString(w, text)
	w.Close()
	return out.String()
}

func TestA2xxStandsWhateverFollowsIt(t *testing.T) {
	const ok = "HTTP/1.1 200 OK\r\n"
	full := strings.Repeat("x", 4096)
	for name, c := range map[string]struct {
		start, repeated string
		stall           bool
		body            string
		truncated       bool
	}{
		"odd bytes":           {start: ok + "Content-Length: 3\r\n\r\n\x00\xff\n", body: "\x00\xff\n"},
		"exactly 4 KiB":       {start: ok + "Content-Length: 4096\r\n\r\n" + full, body: full},
		"50 MB":               {start: ok + "Content-Length: 50000000\r\n\r\n", repeated: full, body: full, truncated: true},
		"endless chunks":      {start: ok + "Transfer-Encoding: chunked\r\n\r\n", repeated: "1\r\nx\r\n", body: full, truncated: true},
		"broken chunks":       {start: ok + "Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\nzz\r\n", body: "hi", truncated: true},
		"shorter than said":   {start: ok + "Content-Length: 9\r\n\r\nhi", body: "hi", truncated: true},
		"stalled body":        {start: ok + "Content-Length: 9\r\n\r\nhi", stall: true, body: "hi", truncated: true},
		"stalled headers":     {start: ok + "X-A: 1\r\n", stall: true, truncated: true},
		"endless headers":     {start: ok, repeated: "X-A: " + full + "\r\n", truncated: true},
		"malformed header":    {start: ok + "no colon\r\n\r\nhi", body: "hi"},
		"HTTP/1.0, no reason": {start: "HTTP/1.0 200\n\nuntil closed", body: "until closed"},
		"interim first":       {start: "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: a\r\n\r\n" + ok + "\r\nhi", body: "hi"},
		"gzip":                {start: ok + "Content-Encoding: gzip\r\n\r\n" + zipped("hi"), body: "hi"},
		"gzip bomb":           {start: ok + "Content-Encoding: gzip\r\n\r\n" + zipped(huge[:8<<20]), body: full, truncated: true},
		"not gzip after all":  {start: ok + "Content-Encoding: gzip\r\n\r\nhi", body: "hi"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var requests atomic.Int32
			address := rawServer(t, func(conn net.Conn) {
				readRequest(conn)
				requests.Add(1)
				_, err := io.WriteString(conn, c.start)
				for err == nil && c.repeated != "" {
					_, err = io.WriteString(conn, c.repeated)
				}
				if c.stall {
					<-t.Context().Done()
				}
			})
			r := send(t, endpoint(t, attempt.Target{URL: "http://" + address, Timeout: time.Hour}), message("{}"))
			if r.Status != 200 || string(r.Body) != c.body || r.Truncated != c.truncated || requests.Load() != 1 {
				t.Errorf("status %d (%s), body %.40q, truncated %v, %d requests", r.Status, r.ErrorMessage, r.Body, r.Truncated, requests.Load())
			}
		})
	}
}

func TestAnAnswerWithoutAStatusFails(t *testing.T) {
	for answer, code := range map[string]string{
		"":                              "CONNECTION_CLOSED",
		"HTTP/1.1 2":                    "CONNECTION_CLOSED",
		"HTTP/1.1 100 Continue\r\n\r\n": "CONNECTION_CLOSED",
		"SSH-2.0\r\n":                   "INVALID_RESPONSE",
		"POST /?token=CANARY HTTP/1.1":  "INVALID_RESPONSE",
		"HTTP/1.1 2000 OK\r\n\r\n":      "INVALID_RESPONSE",
		"HTTP/1.1 +20 OK\r\n\r\n":       "INVALID_RESPONSE",
		strings.Repeat("HTTP/1.1 100 Continue\r\n\r\n", 20000): "INVALID_RESPONSE",
	} {
		address := rawServer(t, func(conn net.Conn) { readRequest(conn); io.WriteString(conn, answer) })
		wantCode(t, send(t, endpoint(t, attempt.Target{URL: "http://" + address}), message("{}")), code)
	}
}

func TestEchoedHeaderValuesAndCredentialsAreMasked(t *testing.T) {
	const token = `CANARY/a+b<c>"d`
	for name, echo := range map[string]func(*http.Request) string{
		"as JSON":        func(r *http.Request) string { text, _ := json.Marshal(r.Header); return string(text) },
		"the token":      func(*http.Request) string { return "bad token " + token + " " + url.QueryEscape(token) },
		"the password":   func(r *http.Request) string { _, password, _ := r.BasicAuth(); return "wrong: " + password },
		"across the cut": func(*http.Request) string { return strings.Repeat(".", 4088) + token },
	} {
		receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header()["X-Seen"] = []string{r.Header.Get("X-Token"), r.Header.Get("Authorization")}
			io.WriteString(w, echo(r))
		})
		r := send(t, endpoint(t, attempt.Target{
			URL:     strings.Replace(receiver.URL, "//", "//ann:CANARYpass@", 1),
			Headers: map[string]string{"X-Token": "Bearer " + token},
		}), message("{}"))
		logged := string(r.Headers) + string(r.Body)
		if strings.Contains(logged, "CANARY") || strings.Contains(logged, "YW5u") || !strings.Contains(string(r.Body), "********") {
			t.Errorf("%s: %s", name, strings.ReplaceAll(logged, "..", ""))
		}
	}
}

func TestAShortHeaderValueIsMaskedOnlyWhereItStandsAlone(t *testing.T) {
	receiver := testkit.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "queued in eu") })
	r := send(t, endpoint(t, attempt.Target{URL: receiver.URL, Headers: map[string]string{"X-Region": "eu", "X-Empty": ""}}), message("{}"))
	if string(r.Body) != "queued in ********" {
		t.Errorf("got %q", r.Body)
	}
}

func TestAValueEchoedInAHeaderReachesNoPartOfTheResult(t *testing.T) {
	const token = "CANARYab+cd/ef=="
	for _, echo := range []string{
		"Location: https://" + token, "Location: https://a.test/?t=CANARYab%2Bcd/ef%3D%3D", "Retry-After: " + token,
		"X-CANARY-0123456789: 1", "A: " + strings.Repeat(".", 4090) + "\r\nB: " + strings.Repeat(".", 1014) + url.QueryEscape(token),
	} {
		address := rawServer(t, func(conn net.Conn) { readRequest(conn); io.WriteString(conn, "HTTP/1.1 302 Found\r\n"+echo+"\r\n\r\n") })
		headers := map[string]string{"X-Token": token, "X-Other": "CANARY-0123456789"}
		r := send(t, endpoint(t, attempt.Target{URL: "http://" + address, Headers: headers}), message("{}"))
		if logged := string(r.Headers) + r.RetryAfter + r.ErrorMessage; strings.Contains(strings.ToUpper(logged), "CANARY") || !strings.Contains(logged, "********") {
			t.Errorf("got %s", strings.ReplaceAll(logged, "..", ""))
		}
	}
}
