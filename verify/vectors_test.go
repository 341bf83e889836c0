package verify_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/sealpost/sealpost/verify"
	"github.com/sealpost/sealpost/verify/verifytest"
)

type vector struct {
	Name, Want, Says, Brand string
	Secrets                 []string
	Now, Tolerance          int64
	Headers                 [][2]string
	Parsed                  bool
	Body                    []byte `json:"body_base64"`
	BodyOnly                bool   `json:"body_only"`
	EventID                 string `json:"event_id"`
}

type vectorFile struct {
	Requests     []vector
	Usable       []string                      `json:"usable_secrets"`
	Unusable     []string                      `json:"unusable_secrets"`
	Others       []string                      `json:"not_envelopes"`
	UnusableKeys []struct{ Key, Says string }  `json:"unusable_keys"`
	NotBatches   []struct{ Body, Says string } `json:"not_batches"`
	Batches      []struct {
		Body     string
		EventIDs []string `json:"event_ids"`
	}
	Envelopes []struct {
		Body, Account string
		Data          any
	}
	Signed []struct {
		Secrets []string
		EventID string `json:"event_id"`
		At      int64
		Body    string
		Headers map[string]string
	}
}

func readVectors(t testing.TB) (file vectorFile) {
	t.Helper()
	text, err := os.ReadFile("testdata/vectors.json")
	if err != nil {
		t.Fatal(err)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&file); err != nil {
		t.Fatal(err)
	}
	return file
}

func newVerifier(t testing.TB, cfg verify.Config) *verify.Verifier {
	t.Helper()
	if cfg.Secrets == nil {
		cfg.Secrets = []string{secret}
	}
	verifier, err := verify.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return verifier
}

func codeOf(t testing.TB, err error) string {
	t.Helper()
	if err == nil {
		return "ok"
	}
	refusal, ok := errors.AsType[*verify.Error](err)
	if !ok {
		t.Fatalf("a %T, not a *verify.Error: %v", err, err)
	}
	return string(refusal.Code)
}

func TestRequestVectors(t *testing.T) {
	for _, v := range readVectors(t).Requests {
		t.Run(v.Name, func(t *testing.T) {
			verifier := newVerifier(t, verify.Config{
				Secrets: v.Secrets, BodyOnly: v.BodyOnly, Brand: v.Brand, Tolerance: time.Duration(v.Tolerance) * time.Second,
				Now: func() time.Time { return time.Unix(v.Now, 0) },
			})
			if v.Parsed {
				v.Body = nil
			}
			canonical, asWritten := http.Header{}, http.Header{}
			for _, line := range v.Headers {
				canonical.Add(line[0], line[1])
				asWritten[line[0]] = append(asWritten[line[0]], line[1])
			}
			for _, header := range []http.Header{canonical, asWritten} {
				id, err := verifier.Verify(v.Body, header)
				if codeOf(t, err) != v.Want || id != v.EventID || err != nil && !strings.Contains(err.Error(), v.Says) {
					t.Errorf("got %q, %s (%v); want %q, %s (%s)", id, codeOf(t, err), err, v.EventID, v.Want, v.Says)
				}
			}
			if v.BodyOnly && v.Brand == "" && len(v.Secrets) == 1 && v.Want != "body_not_raw" {
				err := verify.Signature(v.Secrets[0], v.Body, strings.Join(canonical.Values("X-Ariftly-Signature"), ", "))
				if codeOf(t, err) != v.Want {
					t.Errorf("Signature: %v, want %s", err, v.Want)
				}
			}
			checkMiddleware(t, verifier, v, canonical)
		})
	}
}

func checkMiddleware(t *testing.T, verifier *verify.Verifier, v vector, header http.Header) {
	request := httptest.NewRequest("POST", "/", iotest.OneByteReader(bytes.NewReader(v.Body)))
	request.Header = header
	answer, reached := httptest.NewRecorder(), false
	verifier.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		reached = true
		if body, _ := io.ReadAll(r.Body); !bytes.Equal(body, v.Body) || verify.EventID(r.Context()) != v.EventID {
			t.Errorf("the handler got %q with the id %q", body, verify.EventID(r.Context()))
		}
	})).ServeHTTP(answer, request)
	if reached != (v.Want == "ok") || !reached && (answer.Code != 401 || !strings.Contains(answer.Body.String(), v.Says)) {
		t.Errorf("middleware: handler reached %v, answer %d %s; want %s", reached, answer.Code, answer.Body, v.Want)
	}
}

func TestSecretVectors(t *testing.T) {
	file := readVectors(t)
	for _, text := range file.Usable {
		newVerifier(t, verify.Config{Secrets: []string{text}})
	}
	for _, text := range file.Unusable {
		_, err := verify.New(verify.Config{Secrets: []string{secret, text}})
		if err == nil || !strings.Contains(err.Error(), "secret 2") || len(text) > 2 && strings.Contains(err.Error(), text) {
			t.Errorf("New with %q: %v", text, err)
		}
		err = verify.Signature(text, nil, "")
		if _, refusal := errors.AsType[*verify.Error](err); err == nil || refusal {
			t.Errorf("Signature with %q: %v", text, err)
		}
	}
}

func TestUnusableKeyVectors(t *testing.T) {
	for _, v := range readVectors(t).UnusableKeys {
		_, err := verify.New(verify.Config{Secrets: []string{secret, v.Key}})
		if err == nil || !strings.Contains(err.Error(), "secret 2") || !strings.Contains(err.Error(), v.Says) || strings.Contains(err.Error(), v.Key) {
			t.Errorf("New with %q: %v, want %q", v.Key, err, v.Says)
		}
	}
}

func TestBatchVectors(t *testing.T) {
	file := readVectors(t)
	for _, v := range file.Batches {
		envelopes, err := verify.ParseBatch[any]([]byte(v.Body))
		var ids []string
		for _, envelope := range envelopes {
			ids = append(ids, envelope.EventID)
		}
		if err != nil || !slices.Equal(ids, v.EventIDs) {
			t.Errorf("%s: got %v, %v", v.Body, ids, err)
		}
		if _, err := verify.Parse[any]([]byte(v.Body)); v.Body[0] != '{' && (err == nil || !strings.Contains(err.Error(), "ParseBatch")) {
			t.Errorf("Parse of %s: %v", v.Body, err)
		}
	}
	for _, v := range file.NotBatches {
		if got, err := verify.ParseBatch[any]([]byte(v.Body)); got != nil || err == nil || !strings.Contains(err.Error(), v.Says) {
			t.Errorf("%s: got %v, %v; want %q", v.Body, got, err, v.Says)
		}
	}
}

func TestEnvelopeVectors(t *testing.T) {
	file := readVectors(t)
	for _, v := range file.Envelopes {
		want := verify.Envelope[any]{
			Event: "invoice.paid", EventID: "evt_1", CreatedAt: time.UnixMilli(1774432905123).UTC(), Account: v.Account, Data: v.Data,
		}
		if got, err := verify.Parse[any]([]byte(v.Body)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", v.Body, got, err)
		}
	}
	for _, body := range file.Others {
		if _, err := verify.Parse[any]([]byte(body)); err == nil || !strings.Contains(err.Error(), "not an envelope") {
			t.Errorf("%s: %v", body, err)
		}
	}
}

func TestSigningVectors(t *testing.T) {
	for _, v := range readVectors(t).Signed {
		header := verifytest.Sender{Secrets: v.Secrets, At: time.Unix(v.At, 0)}.Header([]byte(v.Body))
		for name, want := range v.Headers {
			if got := header.Get(name); got != want {
				t.Errorf("%s: %s, want %s", name, got, want)
			}
		}
	}
}
