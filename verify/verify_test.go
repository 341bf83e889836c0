package verify_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/verify"
	"github.com/sealpost/sealpost/verify/verifytest"
)

func TestNewNamesTheBadSetting(t *testing.T) {
	one := []string{secret}
	for says, cfg := range map[string]verify.Config{
		"no secret":            {},
		"environment variable": {Secrets: []string{""}},
		"tolerance is 300ns":   {Secrets: one, Tolerance: 300},
		"tolerance is -1s":     {Secrets: one, Tolerance: -time.Second},
		"MaxBody":              {Secrets: one, MaxBody: -1},
		"brand":                {Secrets: one, Brand: "My Company"},
	} {
		if _, err := verify.New(cfg); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want an error with %q", err, says)
		}
	}
}

func TestAVerifierPrintsNoSecret(t *testing.T) {
	verifier := newVerifier(t, verify.Config{})
	text := fmt.Sprintf("%v %+v %#v", verifier, *verifier, verifier)
	for _, form := range []string{secret[6:], "119 104 115", "0x77, 0x68, 0x73"} {
		if strings.Contains(text, form) {
			t.Errorf("%s holds %s", text, form)
		}
	}
}

func TestMiddlewareBoundsTheBody(t *testing.T) {
	handler := newVerifier(t, verify.Config{MaxBody: 1000}).Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent)
	}))
	for _, c := range []struct {
		size, status, mostRead int
		chunked                bool
	}{{1000, 204, 1000, false}, {1000, 204, 1000, true}, {1001, 413, 0, false}, {1001, 413, 1001, true}, {1 << 20, 413, 1001, true}} {
		body := make([]byte, c.size)
		request, source, answer := verifytest.NewRequest(secret, "/", body), bytes.NewReader(body), httptest.NewRecorder()
		if request.Body = io.NopCloser(source); c.chunked {
			request.ContentLength = -1
		}
		handler.ServeHTTP(answer, request)
		if read := c.size - source.Len(); answer.Code != c.status || read > c.mostRead {
			t.Errorf("%+v: status %d after %d bytes", c, answer.Code, read)
		}
	}
}

func TestMiddlewareRefusesABodyThatBreaksOff(t *testing.T) {
	request, answer := verifytest.NewRequest(secret, "/", nil), httptest.NewRecorder()
	request.Body = io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF))
	newVerifier(t, verify.Config{}).Middleware(http.NotFoundHandler()).ServeHTTP(answer, request)
	if answer.Code != http.StatusBadRequest {
		t.Errorf("status %d", answer.Code)
	}
}

func TestMiddlewareAfterAParserAsksForTheRawBody(t *testing.T) {
	inner := newVerifier(t, verify.Config{}).Middleware(http.NotFoundHandler())
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		json.NewDecoder(r.Body).Decode(new(any))
		inner.ServeHTTP(w, r)
	}))
	defer server.Close()
	answer, err := server.Client().Do(verifytest.NewRequest(secret, server.URL, verifytest.Body("a.b", 1)))
	if err != nil {
		t.Fatal(err)
	}
	defer answer.Body.Close()
	if text, _ := io.ReadAll(answer.Body); answer.StatusCode != 401 || !bytes.Contains(text, []byte("the raw body is needed")) {
		t.Errorf("%d %s", answer.StatusCode, text)
	}
}

func TestParseKeepsThePublishersBytes(t *testing.T) {
	const data = `{"z":1, "a":1.10,"z":2,"id":9007199254740993,"html":"<b>&</b>"}`
	body := []byte(`{"event":"a.b","event_id":"evt_1","created_at":"2026-03-25T10:01:45.123Z","data":` + data + `}`)
	if got, err := verify.Parse[json.RawMessage](body); err != nil || string(got.Data) != data {
		t.Errorf("%s, %v", got.Data, err)
	}
	if _, err := verify.Parse[struct{ ID string }](body); err == nil || !strings.Contains(err.Error(), "the event's data") {
		t.Errorf("data of another type: %v", err)
	}
}

func TestParseBatchKeepsEachPublishersBytes(t *testing.T) {
	const head = `{"event":"a.b","event_id":"evt_1","created_at":"2026-03-25T10:01:45.123Z","data":`
	body := verifytest.Batch([]byte(head+`9007199254740993}`), []byte(head+`{"a": 1.10}}`))
	got, err := verify.ParseBatch[json.RawMessage](body)
	if err != nil || string(got[0].Data) != "9007199254740993" || string(got[1].Data) != `{"a": 1.10}` {
		t.Errorf("%+v, %v", got, err)
	}
	if _, err := verify.ParseBatch[int64](body); err == nil || !strings.Contains(err.Error(), "the data of member 2") {
		t.Errorf("data of another type: %v", err)
	}
}

func TestTheTestSignerNamesABatchByItsMembers(t *testing.T) {
	a, b := verifytest.Body("a", 1), verifytest.Body("b", 2)
	header := func(bodies ...[]byte) http.Header {
		return verifytest.NewRequest(secret, "/", verifytest.Batch(bodies...)).Header
	}
	both := header(a, b)
	id := both.Get("webhook-id")
	if !strings.HasPrefix(id, "batch_") || both.Get("X-Ariftly-Batch") != "2" || header(a, b).Get("webhook-id") != id || header(a).Get("webhook-id") == id {
		t.Errorf("%v, and for one member %v", both, header(a))
	}
}

func TestAPublicKeyCannotCheckTheBodyOnlySignature(t *testing.T) {
	_, public := verifytest.KeyPair()
	_, err := verify.New(verify.Config{Secrets: []string{public}, BodyOnly: true})
	for _, err := range []error{err, verify.Signature(public, nil, "sha256="+strings.Repeat("0", 64))} {
		if err == nil || !strings.Contains(err.Error(), "a public key cannot check") {
			t.Errorf("got %v", err)
		}
	}
}

// Whatever the headers hold, the answer is an *Error, or the true id for headers with the true signature.
func FuzzSignatureHeaders(f *testing.F) {
	body, now := []byte(`{"id":1}`), time.Unix(1774432905, 0)
	signed := verifytest.Sender{Secrets: []string{secret}, EventID: "evt_1", At: now}.Header(body)
	standard, plain := signed.Get("webhook-signature"), signed.Get("X-Ariftly-Signature")
	f.Add("evt_1", "1774432905", standard, plain)
	f.Add("evt_1, evt_1", " 1774432905", "v1,é v2,x "+standard, "sha256=, "+plain)
	f.Add("", "-1", "v1", "sha256=abcd")
	verifier := newVerifier(f, verify.Config{Secrets: []string{newSecret, secret}, Now: func() time.Time { return now }})
	f.Fuzz(func(t *testing.T, id, timestamp, gotStandard, gotPlain string) {
		header := http.Header{
			"Webhook-Id": {id}, "Webhook-Timestamp": {timestamp}, "Webhook-Signature": {gotStandard}, "X-Ariftly-Signature": {gotPlain},
		}
		gotID, err := verifier.Verify(body, header)
		holds := strings.Contains(gotStandard, standard[3:]) && strings.Contains(timestamp, "1774432905")
		if codeOf(t, err) == "ok" && (gotID != "evt_1" || !holds) {
			t.Errorf("accepted as %q", gotID)
		}
		if codeOf(t, verify.Signature(secret, body, gotPlain)) == "ok" && !strings.Contains(gotPlain, plain) {
			t.Error("accepted by Signature")
		}
		header = signed.Clone()
		header.Set("webhook-signature", gotStandard+" "+standard)
		if _, err := verifier.Verify(body, header); err != nil {
			t.Errorf("another entry hid the true one: %v", err)
		}
	})
}

var kibibyte = bytes.Repeat([]byte("x"), 1024)

func TestTheTestSignerEncodesTheEventsHeaderAsTheServerDoes(t *testing.T) {
	const name, want = `orders/a,b 50%"off"+я📦`, `orders/a,b 50%25"off"+%D1%8F%F0%9F%93%A6`
	request := verifytest.NewRequest(secret, "/", verifytest.Body(name, 1))
	if got := request.Header.Get("X-Ariftly-Event"); got != want || got != eventname.Header(name) {
		t.Errorf("got %s, want %s", got, want)
	}
}

func benchmarkVerifier(b *testing.B, cfg verify.Config) {
	verifier, header := newVerifier(b, cfg), verifytest.Sender{Secrets: []string{secret}}.Header(kibibyte)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := verifier.Verify(kibibyte, header); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkVerify(b *testing.B)         { benchmarkVerifier(b, verify.Config{}) }
func BenchmarkVerifyBodyOnly(b *testing.B) { benchmarkVerifier(b, verify.Config{BodyOnly: true}) }

func BenchmarkSignature(b *testing.B) {
	signature := verifytest.Sender{Secrets: []string{secret}}.Header(kibibyte).Get("X-Ariftly-Signature")
	b.ReportAllocs()
	for b.Loop() {
		if err := verify.Signature(secret, kibibyte, signature); err != nil {
			b.Fatal(err)
		}
	}
}
