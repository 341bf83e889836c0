// Package verifytest signs requests as Sealpost does, for a receiver's own tests.
// Like net/http/httptest, it panics on arguments that cannot work.
package verifytest

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/verify"
)

// Body returns the envelope of a new event. Data is marshalled as JSON.
func Body(event string, data any) []byte {
	return must(json.Marshal(verify.Envelope[any]{
		Event: event, EventID: newID("evt_"), CreatedAt: time.Now().UTC().Truncate(time.Millisecond), Data: data,
	}))
}

// Batch returns the body of a batch of envelopes, such as those that [Body] returns.
func Batch(bodies ...[]byte) []byte {
	return fmt.Appendf(nil, "[%s]", bytes.Join(bodies, []byte(",")))
}

// KeyPair returns a new private key to sign with in place of a secret, and the public key for the receiver.
func KeyPair() (privateKey, publicKey string) {
	public, private, _ := ed25519.GenerateKey(nil) // never fails
	return "whsk_" + base64.StdEncoding.EncodeToString(private.Seed()), "whpk_" + base64.StdEncoding.EncodeToString(public)
}

// NewRequest returns a delivery of body, signed now with one secret. See [Sender.NewRequest].
func NewRequest(secret, target string, body []byte) *http.Request {
	return Sender{Secrets: []string{secret}}.NewRequest(target, body)
}

// Sender signs deliveries. Only Secrets is required.
type Sender struct {
	// Secrets are the live secrets, oldest first. Several make a delivery during a rotation.
	// A private key from KeyPair among them adds a "v1a" signature.
	Secrets []string
	// EventID is the webhook-id. Empty means the envelope's event_id, an id derived from a batch's
	// events, or a new id for any other body.
	EventID string
	// At is the time of the attempt. Zero means now.
	At time.Time
	// Brand is the middle of X-Ariftly-Signature. Empty means "Ariftly".
	Brand string
}

// NewRequest returns a signed POST of body. Target is a path, to pass the request to a handler, or a
// URL, to send it with a client.
func (s Sender) NewRequest(target string, body []byte) *http.Request {
	request := must(http.NewRequest(http.MethodPost, target, bytes.NewReader(body)))
	request.Header = s.Header(body)
	return request
}

// Header returns the headers of a delivery of body.
func (s Sender) Header(body []byte) http.Header {
	if len(s.Secrets) == 0 {
		panic("verifytest: no secret is given")
	}
	header, branded := http.Header{}, "X-"+cmp.Or(s.Brand, "Ariftly")+"-"
	id, at := cmp.Or(s.EventID, describe(header, branded, body)), s.At
	if s.At.IsZero() {
		at = time.Now()
	}
	var symmetric, public []string
	for _, text := range s.Secrets {
		if key := privateKey(text); key != nil {
			message := fmt.Appendf(nil, "%s.%d.%s", id, at.Unix(), body)
			public = append(public, "v1a,"+base64.StdEncoding.EncodeToString(ed25519.Sign(key, message)))
			continue
		}
		secret := must(signing.ParseSecret(text))
		if symmetric == nil {
			header.Set(branded+"Signature", secret.SignBody(body))
		}
		symmetric = append(symmetric, secret.SignStandard(id, at, body))
	}
	header.Set("Webhook-Id", id)
	header.Set("Webhook-Timestamp", strconv.FormatInt(at.Unix(), 10))
	header.Set("Webhook-Signature", strings.Join(append(symmetric, public...), " "))
	return header
}

// describe sets the headers that no signature covers, and returns the body's usual webhook-id.
func describe(header http.Header, branded string, body []byte) string {
	header.Set("Content-Type", "application/json")
	header.Set(branded+"Delivery", newID("dlv_"))
	header.Set(branded+"Attempt", "1")
	envelope, err := verify.Parse[json.RawMessage](body) // a raw body leaves it empty
	if members, _ := verify.ParseBatch[json.RawMessage](body); err != nil && members != nil {
		header.Set(branded+"Batch", strconv.Itoa(len(members)))
		digest, name := sha256.New(), members[0].Event
		for _, member := range members {
			if digest.Write([]byte(member.EventID + "\n")); member.Event != members[0].Event {
				name = "batch"
			}
		}
		header.Set(branded+"Event", eventHeader(name))
		return fmt.Sprintf("batch_%x", digest.Sum(nil)[:16])
	}
	header.Set(branded+"Event", eventHeader(cmp.Or(envelope.Event, "webhook.test")))
	return cmp.Or(envelope.EventID, newID("evt_"))
}

// privateKey reads "whsk_" and the base64 of a seed, alone or before its public key. It is nil for other text.
func privateKey(text string) ed25519.PrivateKey {
	encoded, prefixed := strings.CutPrefix(strings.TrimSpace(text), "whsk_")
	key, err := base64.StdEncoding.DecodeString(encoded)
	if !prefixed || err != nil || len(key) != ed25519.SeedSize && len(key) != ed25519.PrivateKeySize {
		return nil
	}
	return ed25519.NewKeyFromSeed(key[:ed25519.SeedSize])
}

// eventHeader percent-encodes "%" and every byte that is not printable ASCII.
func eventHeader(name string) string {
	var encoded []byte
	for _, c := range []byte(name) {
		if c == '%' || c < ' ' || c > '~' {
			encoded = fmt.Appendf(encoded, "%%%02X", c)
		} else {
			encoded = append(encoded, c)
		}
	}
	return string(encoded)
}

func newID(prefix string) string { return prefix + strings.ToLower(rand.Text()) }

func must[T any](value T, err error) T {
	if err != nil {
		panic("verifytest: " + err.Error())
	}
	return value
}
