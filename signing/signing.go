// Package signing holds a subscription's secret and the two signatures made with it.
package signing

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
	"time"
)

const prefix = "whsec_"

// Secret is a signing secret. It prints as a mask.
type Secret struct{ keys *keys }

type keys struct{ text, standard []byte }

// GenerateSecret returns "whsec_" and the base64 of 32 random bytes.
func GenerateSecret() Secret {
	raw := make([]byte, 32)
	_, _ = rand.Read(raw) // never fails
	return Secret{&keys{text: []byte(prefix + base64.StdEncoding.EncodeToString(raw)), standard: raw}}
}

// ParseSecret checks a secret, without the spaces around it. Its errors never hold the text.
func ParseSecret(text string) (Secret, error) {
	text = strings.TrimSpace(text)
	unprintable := func(r rune) bool { return r < ' ' || r > '~' }
	if len(text) < 16 || len(text) > 256 || strings.ContainsFunc(text, unprintable) {
		return Secret{}, errors.New("a signing secret is 16 to 256 printable ASCII characters")
	}
	for _, key := range []string{"ak_live_", "ak_test_", "ak_root_"} {
		if strings.HasPrefix(text, key) {
			return Secret{}, errors.New("this is an API key, not a signing secret")
		}
	}
	k := &keys{text: []byte(text), standard: []byte(text)}
	if encoded, ok := strings.CutPrefix(text, prefix); ok {
		var err error
		if k.standard, err = base64.StdEncoding.DecodeString(encoded); err != nil || len(k.standard) < 24 || len(k.standard) > 64 {
			return Secret{}, errors.New("a signing secret with the standard prefix must go on with the base64 of 24 to 64 bytes")
		}
	}
	return Secret{k}, nil
}

// Text returns the secret as its owner sees it.
func (s Secret) Text() string { return string(s.keys.text) }

// String returns a mask.
func (Secret) String() string { return "********" }

// SignBody returns the value of X-Ariftly-Signature.
func (s Secret) SignBody(body []byte) string {
	mac := hmac.New(sha256.New, s.keys.text)
	mac.Write(body)
	return "sha256=" + hex.EncodeToString(mac.Sum(nil))
}

// SignStandard returns one entry of the Standard Webhooks header webhook-signature.
func (s Secret) SignStandard(id string, at time.Time, body []byte) string {
	mac := hmac.New(sha256.New, s.keys.standard)
	mac.Write([]byte(id + "." + strconv.FormatInt(at.Unix(), 10) + "."))
	mac.Write(body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
