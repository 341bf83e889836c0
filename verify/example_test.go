package verify_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/sealpost/sealpost/verify"
	"github.com/sealpost/sealpost/verify/verifytest"
)

const (
	secret    = "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
	newSecret = "whsec_ICEiIyQlJicoKSorLC0uLzAxMjM0NTY3ODk6Ozw9Pj8="
)

func ExampleVerifier_Middleware() {
	verifier, err := verify.New(verify.Config{Secrets: []string{secret}})
	if err != nil {
		log.Fatal(err)
	}
	handler := verifier.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // it is in memory by now
		envelope, err := verify.Parse[struct{ Total int }](body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		fmt.Println(envelope.Event, envelope.Data.Total)
	}))

	body := verifytest.Body("invoice.paid", map[string]int{"total": 4200})
	for _, signedWith := range []string{secret, "somebody else's secret"} {
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, verifytest.NewRequest(signedWith, "/webhooks", body))
		fmt.Println(answer.Code)
	}
	// Output:
	// invoice.paid 4200
	// 200
	// 401
}

// During a rotation, a receiver holds both secrets.
func ExampleVerifier_Verify() {
	verifier, err := verify.New(verify.Config{Secrets: []string{secret, newSecret}})
	if err != nil {
		log.Fatal(err)
	}
	body := []byte(`{"total":4200}`)
	header := verifytest.Sender{Secrets: []string{newSecret}, EventID: "evt_1"}.Header(body)
	fmt.Println(verifier.Verify(body, header))
	// Output: evt_1 <nil>
}

// A receiver with a public key holds nothing that could sign a request.
func ExampleParseBatch() {
	privateKey, publicKey := verifytest.KeyPair()
	verifier, err := verify.New(verify.Config{Secrets: []string{publicKey}})
	if err != nil {
		log.Fatal(err)
	}
	body := verifytest.Batch(verifytest.Body("invoice.sent", 1), verifytest.Body("invoice.paid", 2))
	if _, err := verifier.Verify(body, verifytest.NewRequest(privateKey, "/", body).Header); err != nil {
		log.Fatal(err)
	}
	envelopes, err := verify.ParseBatch[int](body)
	if err != nil {
		log.Fatal(err)
	}
	for _, envelope := range envelopes {
		fmt.Println(envelope.Event, envelope.Data)
	}
	// Output:
	// invoice.sent 1
	// invoice.paid 2
}

func ExampleError() {
	now := time.Now()
	verifier, err := verify.New(verify.Config{Secrets: []string{secret}, Now: func() time.Time { return now }})
	if err != nil {
		log.Fatal(err)
	}
	body := []byte(`{}`)
	_, err = verifier.Verify(body, verifytest.Sender{Secrets: []string{secret}, At: now.Add(-time.Hour)}.Header(body))
	if refusal, ok := errors.AsType[*verify.Error](err); ok {
		fmt.Println(refusal.Code)
		fmt.Println(refusal.Message)
	}
	// Output:
	// bad_timestamp
	// webhook-timestamp is 3600 s behind this machine's clock, and the tolerance is 300 s; check both clocks, and verify a request as soon as it arrives
}

func ExampleSignature() {
	body := []byte(`{"total":4200}`)
	request := verifytest.NewRequest(secret, "/webhooks", body)
	fmt.Println(verify.Signature(secret, body, request.Header.Get("X-Ariftly-Signature")))
	// Output: <nil>
}
