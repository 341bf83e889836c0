package outgoing

import (
	"cmp"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strconv"
	"time"
)

// The further signature schemes.
const (
	Stripe  = "stripe"
	GitHub  = "github"
	Shopify = "shopify"
	Svix    = "svix"
	Ed25519 = "ed25519"
)

var usualHeaders = map[string]string{
	Stripe: "Stripe-Signature", GitHub: "X-Hub-Signature-256", Shopify: "X-Shopify-Hmac-SHA256",
	Svix: "svix-signature", Ed25519: StandardSignatureHeader,
}

// Signature is one more signature, beside the two that every request has.
type Signature struct {
	Scheme string
	// Header is empty for the scheme's usual one.
	Header string
}

// Headers returns the names of the headers that the signature is written in. There is none for a scheme
// that is not known.
func (s Signature) Headers() []string {
	switch usual := usualHeaders[s.Scheme]; {
	case usual == "":
		return nil
	case s.Scheme == Svix:
		return []string{usual, "svix-id", "svix-timestamp"}
	}
	return []string{s.header()}
}

func (s Signature) header() string { return cmp.Or(s.Header, usualHeaders[s.Scheme]) }

// appendEd25519 appends a space and a v1a entry for each secret that has a key pair.
func appendEd25519(dst []byte, live []Secret, id string, now time.Time, body []byte) []byte {
	signed := append(fmt.Appendf(make([]byte, 0, len(body)+64), "%s.%d.", id, now.Unix()), body...)
	for _, secret := range live {
		if secret.Key != nil {
			dst = base64.StdEncoding.AppendEncode(append(dst, " v1a,"...), ed25519.Sign(secret.Key, signed))
		}
	}
	return dst
}

// appendFurther appends the header lines of the further signatures. Standard is the value of
// webhook-signature. A scheme with room for one value uses the oldest live secret, as ours does.
func (w *Writer) appendFurther(head []byte, live []Secret, id string, now time.Time, body []byte, standard string) []byte {
	timestamp := strconv.FormatInt(now.Unix(), 10)
	for _, s := range w.signatures {
		var value string
		switch s.Scheme {
		case Stripe:
			value = "t=" + timestamp
			for _, secret := range live {
				value += ",v1=" + hex.EncodeToString(secret.mac(timestamp+".", body))
			}
		case GitHub:
			value = live[0].SignBody(body)
		case Shopify:
			value = base64.StdEncoding.EncodeToString(live[0].mac("", body))
		case Svix:
			head, value = AppendHeader(AppendHeader(head, "svix-id", id), "svix-timestamp", timestamp), standard
		case Ed25519:
			if s.header() == StandardSignatureHeader {
				continue // it is part of that header already
			}
			value = string(appendEd25519(nil, live, id, now, body)[1:])
		}
		head = AppendHeader(head, s.header(), value)
	}
	return head
}

// mac is HMAC-SHA256 keyed with the secret's whole text.
func (s Secret) mac(prefix string, body []byte) []byte {
	mac := hmac.New(sha256.New, []byte(s.Text()))
	mac.Write([]byte(prefix))
	mac.Write(body)
	return mac.Sum(nil)
}
