package api_test

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sealpost/sealpost/internal/testkit"
)

type stream struct {
	io.Closer
	lines *bufio.Reader
}

func follow(t *testing.T, caller testkit.API, lastID string) stream {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), "GET", caller.URL+"/v1/events/stream", nil)
	check(t, err)
	r.Header = http.Header{"X-Api-Key": {caller.Key}, "Last-Event-Id": {lastID}}
	resp, err := (&http.Client{Timeout: testkit.Patience}).Do(r) //nolint:bodyclose // by the cleanup
	check(t, err)
	t.Cleanup(func() { _ = resp.Body.Close() })
	if resp.Header.Get("Content-Type") != "text/event-stream" {
		t.Fatalf("got %d %v", resp.StatusCode, resp.Header)
	}
	return stream{resp.Body, bufio.NewReader(resp.Body)}
}

// next reads a message as the HTML standard says to.
func (s stream) next(t *testing.T) (id, data string) {
	t.Helper()
	for {
		line, err := s.lines.ReadString('\n')
		if check(t, err); strings.Contains(line, "\r") {
			t.Fatalf("a carriage return would end the line %q", line)
		}
		if line == "\n" && id != "" {
			return id, strings.TrimSuffix(data, "\n")
		}
		switch name, value, _ := strings.Cut(line, ": "); name {
		case "id":
			id = strings.TrimSuffix(value, "\n")
		case "data":
			data += value
		}
	}
}

func (s stream) wantEnd(t *testing.T) {
	t.Helper()
	if rest, err := io.ReadAll(s.lines); err != nil || bytes.Contains(rest, []byte("data:")) {
		t.Errorf("the stream ended with %q, %v", rest, err)
	}
}

func dataOf(t *testing.T, event []byte) string {
	t.Helper()
	var parsed struct {
		Data  json.RawMessage `json:"data"`
		Exact string          `json:"data_base64"`
	}
	check(t, json.Unmarshal(event, &parsed))
	if exact, _ := base64.StdEncoding.DecodeString(parsed.Exact); len(exact) > 0 {
		return string(exact)
	}
	return string(parsed.Data)
}

func utf16(t *testing.T, text string) string {
	encoded, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	check(t, err)
	return encoded
}

func TestDataIsKeptByteForByteOnEveryRoute(t *testing.T) {
	n := start(t)
	receiver := testkit.NewReceiver(t, nil)
	n.acme.Subscribe(t, receiver.URL, object{"format": "raw"})
	events, sent := follow(t, n.acme, ""), 0
	events.next(t)
	for _, data := range []string{
		`{"z":1, "a":1.10,"z":2}`, `{"id":9007199254740993}`, `"a\u0000b\ud800"`, "\"<b>&</b>\u2028😀\"", `null`,
		"{\n\n  \"a\": [\n\t1\n]\n}", "[\r\n 1,\r2\r\n]",
	} {
		single := `{"event":"a","data": ` + data + ` }`
		for _, route := range []struct{ path, body, id string }{
			{"/v1/events", single, "id"},
			{"/v1/events", "\uFEFF" + single, "id"},
			{"/v1/events", utf16(t, single), "id"},
			{"/v1/events/batch", `{"events":[` + single + `]}`, "data.0.id"},
		} {
			id := n.acme.With("Content-Type", "text/plain; charset=latin1").Want(t, 202, "POST", route.path, route.body).Text(route.id)
			sent++
			_, streamed := events.next(t)
			event := bytes.TrimSpace(n.acme.Want(t, 200, "GET", "/v1/events/"+id, nil).Body)
			logged := n.acme.Want(t, 200, "GET", "/v1/deliveries?event_id="+id, nil).Text("data.0.id")
			for place, got := range map[string]string{
				"receiver": string(receiver.Wait(t, sent)[sent-1].Body),
				"event":    dataOf(t, event),
				"stream":   dataOf(t, []byte(streamed)),
				"payload":  n.acme.Want(t, 200, "GET", "/v1/deliveries/"+logged, nil).Text("payload"),
			} {
				if got != data {
					t.Errorf("%s has %q, want %q", place, got, data)
				}
			}
			for _, list := range []string{"/v1/events", "/v1/events/feed"} {
				if !bytes.Contains(n.acme.Want(t, 200, "GET", list, nil).Body, event) {
					t.Errorf("%s changed %q", list, data)
				}
			}
		}
	}
}

func TestSizeLimitsAreExactWhateverTheEncoding(t *testing.T) {
	n := start(t)
	sized := func(size int) string { return `{"event":"a","data":"` + strings.Repeat("x", size-2) + `"}` }
	n.acme.Want(t, 202, "POST", "/v1/events", sized(1<<20))
	n.acme.Want(t, 202, "POST", "/v1/events", utf16(t, sized(1<<20)))
	wantError(t, n.acme.Do(t, "POST", "/v1/events", sized(1<<20+1)), 413, "TOO_LARGE", "data")

	batch := func(items int) string { return `{"events":[` + strings.Repeat(sized(2)+",", items-1) + sized(2) + `]}` }
	n.acme.Want(t, 202, "POST", "/v1/events/batch", batch(1000))
	wantError(t, n.acme.Do(t, "POST", "/v1/events/batch", batch(1001)), 413, "TOO_LARGE", "events")

	padded := func(size int) string { return `{"name":"k"}` + strings.Repeat(" ", size-12) }
	n.acme.Want(t, 201, "POST", "/v1/keys", padded(256<<10))
	wantError(t, n.acme.Do(t, "POST", "/v1/keys", padded(256<<10+1)), 413, "TOO_LARGE", "")
}

func TestIdempotencyKeysComeFromTheHeaderOrTheItem(t *testing.T) {
	n := start(t)
	keyed, event := n.acme.With("Idempotency-Key", "k"), `{"event":"a","data":1}`
	first := keyed.Want(t, 202, "POST", "/v1/events", event).Text("id")
	wantError(t, keyed.Do(t, "POST", "/v1/events", `{"event":"a","data":2}`), 409, "CONFLICT", "Idempotency-Key")
	wantError(t, keyed.Do(t, "POST", "/v1/events", `{"event":"a","data":1,"idempotency_key":"j"}`), 400, "INVALID_REQUEST", "idempotency_key")
	wantError(t, n.acme.With("Idempotency-Key", "\xff").Do(t, "POST", "/v1/events", event), 400, "INVALID_REQUEST", "Idempotency-Key")

	batch := `{"events":[` + event + `,` + event + `,{"event":"a","data":1,"idempotency_key":"k"}]}`
	once, twice := keyed.Want(t, 202, "POST", "/v1/events/batch", batch), keyed.Want(t, 202, "POST", "/v1/events/batch", batch)
	if stored := n.acme.Want(t, 200, "GET", "/v1/events", nil).Len("data"); stored != 3 ||
		!bytes.Equal(once.Body, twice.Body) || once.Text("data.2.id") != first {
		t.Errorf("%d events after %s and %s", stored, once.Body, twice.Body)
	}
}

func TestAPublishersIDWithTheSameContentIsARepeat(t *testing.T) {
	n := start(t)
	ours := n.acme.Publish(t, "a", "1")
	for _, c := range []struct {
		first, second string
		repeat        bool
	}{
		{`"id":"x"`, `"id":"x"`, true},
		{`"id":"é"`, `"id":"\u00e9","idempotency_key":" ","created_at":"2026-03-25"`, true},
		{`"id":7`, `"id":"7"`, true},
		{`"id":"evt_1"`, `"id":"evt_1"`, true},
		{`"id":{"$oid":"64f1"}`, `"id":{ "$oid": "64f1" }`, true},
		{`"id":"` + strings.Repeat("x", 2000) + `\u0000"`, `"id":"` + strings.Repeat("x", 2000) + `\u0000"`, true},
		{`"id":9007199254740992`, `"id":9007199254740993`, false},
		{`"id":"\ud800"`, `"id":"\ud801"`, false},
		{`"id":"y"`, `"id":"Y"`, false},
		{`"id":"z"`, `"id":"z","account":"eu"`, false},
		{`"id":"k","idempotency_key":"1"`, `"id":"k","idempotency_key":"2"`, false},
		{`"id":"` + ours + `"`, `"id":"` + ours + `"`, false},
		{`"id":""`, `"id":""`, false},
		{`"id":null`, `"id":null`, false},
	} {
		first := n.acme.Want(t, 202, "POST", "/v1/events", `{"event":"a","data":1,`+c.first+`}`)
		second := n.acme.Want(t, 202, "POST", "/v1/events", `{"event":"a","data":1,`+c.second+`}`)
		if first.Header.Get("Idempotent-Replayed") != "" || (first.Text("id") == second.Text("id")) != c.repeat ||
			(second.Header.Get("Idempotent-Replayed") == "true") != c.repeat {
			t.Errorf("%.60s and %.60s gave %s and %s", c.first, c.second, first.Body, second.Body)
		}
	}
}

func TestIDsInABatchYieldToItsIdempotencyKey(t *testing.T) {
	n := start(t)
	const item = `{"id":1,"event":"a","data":1}`
	const batch = `{"events":[` + item + `,{"id":1,"event":"a","data":2},{"id":1,"event":"b","data":1},` + item + `]}`
	keyed := n.acme.With("Idempotency-Key", "k")
	for i, c := range []struct {
		caller  testkit.API
		repeats string
	}{{n.acme, "3"}, {n.acme, "0-3"}, {keyed, ""}, {keyed, "0-3"}} {
		if got := c.caller.Want(t, 202, "POST", "/v1/events/batch", batch).Header.Get("Idempotent-Replayed-Events"); got != c.repeats {
			t.Errorf("batch %d repeats %q, want %q", i, got, c.repeats)
		}
	}
	n.acme.Want(t, 202, "POST", "/v1/events", item)
	if stored := n.acme.Want(t, 200, "GET", "/v1/events", nil).Len("data"); stored != 7 {
		t.Errorf("%d events", stored)
	}
}

func TestTheDocumentsPatternTakesOrdinaryNames(t *testing.T) {
	pattern := regexp.MustCompile(theSpec().document.Text("components.schemas.PublishEventBody.properties.event.pattern"))
	for name, want := range map[string]bool{
		"a": true, "orders/create": true, "Order Created": true, "a,b": true, `50%"off"`: true, "заказ.создан": true,
		"": false, " a": false, "a ": false, "a.*": false, "a\nb": false,
	} {
		if pattern.MatchString(name) != want {
			t.Errorf("%q: want %v", name, want)
		}
	}
}

func TestTheStreamStartsNowAndResumesWithoutAGap(t *testing.T) {
	n := start(t)
	n.acme.Publish(t, "a", `"before"`)
	events := follow(t, n.acme, "")
	opened, data := events.next(t)
	if check(t, events.Close()); data != "" {
		t.Fatalf("it opened with %s", data)
	}
	n.acme.Publish(t, "a", "1")
	n.acme.Publish(t, "a", "2")
	cursor := opened
	for _, want := range []string{"1", "2"} {
		events = follow(t, n.acme, cursor)
		if id, _ := events.next(t); id != cursor {
			t.Errorf("it resumed at %s, not %s", id, cursor)
		}
		if cursor, data = events.next(t); dataOf(t, []byte(data)) != want {
			t.Errorf("got %s, want %s", data, want)
		}
	}
	other := n.root.NewTenant(t, "globex").With("Last-Event-ID", cursor)
	wantError(t, other.Do(t, "GET", "/v1/events/stream", nil), 400, "INVALID_REQUEST", "Last-Event-ID")
}

func TestTheStreamEndsOnRevocationAndOnShutdown(t *testing.T) {
	n := start(t)
	reader, id := keyFor(t, n.root, "acme", object{})
	revoked, other := follow(t, reader, ""), follow(t, n.acme, "")
	n.acme.Want(t, 204, "DELETE", "/v1/keys/"+id, nil)
	revoked.wantEnd(t)
	n.acme.Publish(t, "a", "1")
	other.next(t)
	other.next(t)
	n.handler.Shutdown()
	other.wantEnd(t)
	wantError(t, n.acme.Do(t, "GET", "/v1/events/stream", nil), 503, "UNAVAILABLE", "")
}

// discard is a ResponseWriter that costs nothing but its header.
type discard struct {
	header http.Header
	status int
}

func (d *discard) Header() http.Header         { return d.header }
func (d *discard) WriteHeader(status int)      { d.status = status }
func (d *discard) Write(p []byte) (int, error) { return len(p), nil }

// BenchmarkPublish goes from the handler to the commit, with 64 publishers of 1 KiB events.
func BenchmarkPublish(b *testing.B) {
	n := start(b)
	body := `{"event":"invoice.paid","data":"` + strings.Repeat("x", 1024) + `"}`
	b.ReportAllocs()
	b.SetParallelism(32)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		reader := strings.NewReader(body)
		r := httptest.NewRequest("POST", "https://hooks.test/v1/events", reader)
		r.Header = http.Header{"X-Api-Key": {n.root.Key}, "X-Tenant": {"acme"}}
		for pb.Next() {
			reader.Reset(body)
			w := &discard{header: http.Header{}}
			if n.handler.ServeHTTP(w, r); w.status != 202 {
				b.Errorf("got %d", w.status)
			}
		}
	})
}
