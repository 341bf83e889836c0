// Package verifytest signs requests as Sealpost does, for a receiver's own tests.
// Like net/http/httptest, it panics on arguments that cannot work.
package verifytest

import (
	"bytes"
	"cmp"
	"crypto/rand"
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

// NewRequest returns a delivery of body, signed now with one secret. See [Sender.NewRequest].
func NewRequest(secret, target string, body []byte) *http.Request {
	return Sender{Secrets: []string{secret}}.NewRequest(target, body)
}

// Sender signs deliveries. Only Secrets is required.
type Sender struct {
	// Secrets are the live secrets, oldest first. Several make a delivery during a rotation.
	Secrets []string
	// EventID is the webhook-id. Empty means the envelope's event_id, or a new id if the body has none.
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
	envelope, _ := verify.Parse[json.RawMessage](body) // a raw body leaves it empty
	id, at := cmp.Or(s.EventID, envelope.EventID, newID("evt_")), s.At
	if at.IsZero() {
		at = time.Now()
	}
	var signatures []string
	for _, text := range s.Secrets {
		signatures = append(signatures, must(signing.ParseSecret(text)).SignStandard(id, at, body))
	}
	header, branded := http.Header{}, "X-"+cmp.Or(s.Brand, "Ariftly")+"-"
	header.Set("Content-Type", "application/json")
	header.Set(branded+"Signature", must(signing.ParseSecret(s.Secrets[0])).SignBody(body))
	header.Set(branded+"Event", eventHeader(cmp.Or(envelope.Event, "webhook.test")))
	header.Set(branded+"Delivery", newID("dlv_"))
	header.Set(branded+"Attempt", "1")
	header.Set("Webhook-Id", id)
	header.Set("Webhook-Timestamp", strconv.FormatInt(at.Unix(), 10))
	header.Set("Webhook-Signature", strings.Join(signatures, " "))
	return header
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
