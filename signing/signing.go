// Package signing holds a subscription's secret and the two signatures made with it.
package signing

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const prefix = "whsec_"

// Secret is a signing secret. It prints as a mask, and is safe for concurrent use. The zero Secret
// cannot sign: get one from GenerateSecret or ParseSecret.
type Secret struct{ keys *keys }

// keys holds the key of each scheme. They are two pointers away from a Secret, because fmt follows
// one when it prints an unexported field with the wrong verb.
type keys struct{ text, standard *key }

func newSecret(text string, standard []byte) Secret {
	return Secret{&keys{text: &key{bytes: []byte(text)}, standard: &key{bytes: standard}}}
}

// GenerateSecret returns "whsec_" and the base64 of 32 random bytes.
func GenerateSecret() Secret {
	raw := make([]byte, 32)
	_, _ = rand.Read(raw) // never fails
	return newSecret(prefix+base64.StdEncoding.EncodeToString(raw), raw)
}

// ParseSecret checks a secret, without the spaces or byte-order mark around it. Its errors never
// hold the text, nor the standard prefix, so that a search of logs for leaked secrets finds only those.
// It does not tell a secret from a public key, which anyone could sign with; package verify does.
func ParseSecret(text string) (Secret, error) {
	text = strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' })
	unprintable := func(r rune) bool { return r < ' ' || r > '~' }
	if len(text) < 16 || len(text) > 256 || strings.ContainsFunc(text, unprintable) {
		return Secret{}, errors.New("a signing secret is 16 to 256 printable ASCII characters")
	}
	for _, apiKey := range []string{"ak_live_", "ak_test_", "ak_root_"} {
		if strings.HasPrefix(text, apiKey) {
			return Secret{}, errors.New("this is an API key, not a signing secret")
		}
	}
	encoded, standard := strings.CutPrefix(text, prefix)
	if !standard {
		return newSecret(text, []byte(text)), nil
	}
	raw, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(raw) < 24 || len(raw) > 64 {
		return Secret{}, errors.New("a signing secret with the standard prefix must go on with the base64 of 24 to 64 bytes")
	}
	return newSecret(text, raw), nil
}

// Text returns the secret as its owner sees it.
func (s Secret) Text() string { return string(s.keys.text.bytes) }

// String returns a mask.
func (Secret) String() string { return "********" }

// SignBody returns the value of X-Ariftly-Signature.
func (s Secret) SignBody(body []byte) string {
	return string(s.AppendBody(make([]byte, 0, 80), body))
}

// AppendBody appends what SignBody returns to dst.
func (s Secret) AppendBody(dst, body []byte) []byte {
	m := s.keys.text.take()
	defer s.keys.text.release(m)
	return hex.AppendEncode(append(dst, "sha256="...), m.sum(body))
}

// SignStandard returns one entry of the Standard Webhooks header webhook-signature.
func (s Secret) SignStandard(id string, at time.Time, body []byte) string {
	return string(s.AppendStandard(make([]byte, 0, 48), id, at, body))
}

// AppendStandard appends what SignStandard returns to dst.
func (s Secret) AppendStandard(dst []byte, id string, at time.Time, body []byte) []byte {
	m := s.keys.standard.take()
	defer s.keys.standard.release(m)
	head := append(append(m.scratch[:0], id...), '.')
	m.Write(append(strconv.AppendInt(head, at.Unix(), 10), '.'))
	return base64.StdEncoding.AppendEncode(append(dst, "v1,"...), m.sum(body))
}
