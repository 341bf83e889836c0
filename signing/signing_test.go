package signing_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"flag"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/signing"
)

// Package verify's vectors hold the known answers and the secrets that ParseSecret refuses.

func init() { flag.Set("rapid.seed", "20260325") } // -rapid.seed on the command line overrides it

func bodySignature(secret string, body []byte) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(body)
	return "sha256=" + hex.EncodeToString(mac.Sum(nil))
}

func TestAReusedSecretSignsAsOtherImplementationsDo(t *testing.T) {
	secret := signing.GenerateSecret()
	theirs, err := standardwebhooks.NewWebhook(secret.Text())
	if err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		id := rapid.StringN(0, 200, -1).Draw(t, "id")
		at := time.Unix(rapid.Int64Range(0, 1<<40).Draw(t, "at"), 999_999_999)
		body := rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "body")
		want, _ := theirs.Sign(id, at, body)
		if got := secret.SignStandard(id, at, body); got != want {
			t.Errorf("SignStandard: %s, want %s", got, want)
		}
		want = "kept" + bodySignature(secret.Text(), body) + want
		if got := secret.AppendStandard(secret.AppendBody([]byte("kept"), body), id, at, body); string(got) != want {
			t.Errorf("appended: %s, want %s", got, want)
		}
	})
}

func TestOneSecretSignsFromManyGoroutines(t *testing.T) {
	secret := signing.GenerateSecret()
	var group sync.WaitGroup
	for worker := range 8 {
		group.Go(func() {
			for i := range 500 {
				body := fmt.Append(nil, worker, i)
				if got, want := secret.SignBody(body), bodySignature(secret.Text(), body); got != want {
					t.Errorf("%s, want %s", got, want)
				}
			}
		})
	}
	group.Wait()
}

func TestAGeneratedSecretIsNewAndSurvivesItsText(t *testing.T) {
	secret, now := signing.GenerateSecret(), time.Now()
	if text := secret.Text(); len(text) != 50 || !strings.HasPrefix(text, "whsec_") || text == signing.GenerateSecret().Text() {
		t.Fatalf("generated %s", text)
	}
	parsed, err := signing.ParseSecret(" " + secret.Text() + "\r\n")
	if err != nil || parsed.Text() != secret.Text() || parsed.SignStandard("a", now, nil) != secret.SignStandard("a", now, nil) {
		t.Errorf("it came back as another: %v", err)
	}
}

func TestASecretIsNeverPrinted(t *testing.T) {
	secret := signing.GenerateSecret()
	encoded, _ := json.Marshal([]any{secret})
	printed := []string{string(encoded)}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		printed = append(printed, fmt.Sprintf(verb, secret), fmt.Sprintf(verb, struct{ hidden signing.Secret }{secret}))
	}
	for _, text := range printed {
		for _, form := range []string{"whsec", "119 104 115", "0x77, 0x68", "7768736563"} {
			if strings.Contains(text, form) {
				t.Errorf("printed as %s", text)
			}
		}
	}
}

// BenchmarkSign makes both signatures of one attempt with a body of 1 KiB.
func BenchmarkSign(b *testing.B) {
	secret, body, head, now := signing.GenerateSecret(), make([]byte, 1024), make([]byte, 0, 256), time.Now()
	b.ReportAllocs()
	for b.Loop() {
		secret.AppendStandard(secret.AppendBody(head, body), "evt_01jq6x0v7e8f9g0h1j2k3m4n5p", now, body)
	}
}
