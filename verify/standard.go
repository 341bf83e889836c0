package verify

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// mostPublicEntries bounds the work that a stranger's request can cause, since each "v1a" entry costs a
// pass over the body for each key. A sender has at most 5 live keys.
const mostPublicEntries = 8

// publicEntry is the only spelling of 64 bytes in standard base64.
var publicEntry = regexp.MustCompile(`^[A-Za-z0-9+/]{85}[AQgw]==$`)

// checkStandard accepts webhook-signature if any of its entries fits any secret or public key.
func (v *Verifier) checkStandard(body []byte, got headers, seconds int64) error {
	matched, wellFormed := v.matchSecrets(body, got, seconds)
	if matched {
		return nil
	}
	if len(v.publicKeys) > 0 {
		entries, tooMany := publicEntries(got.standard)
		if v.matchPublicKeys(body, got, entries) {
			return nil
		}
		if tooMany {
			return refuse(MalformedHeader, `webhook-signature has more than %d "v1a," entries; pass the header unchanged`, mostPublicEntries)
		}
		wellFormed = wellFormed || len(entries) > 0
	}
	switch {
	case wellFormed:
		return mismatch("webhook-signature", v.holds(), body, got.length)
	case len(v.secrets) == 0:
		return refuse(MalformedHeader, `webhook-signature has no entry of "v1a," and 88 base64 characters; `+
			"add ed25519 to the subscription's signatures, and pass the header unchanged")
	}
	return refuse(MalformedHeader, `webhook-signature has no entry of "v1," and 44 base64 characters; pass the header unchanged`)
}

// holds names what the receiver was given, for an error.
func (v *Verifier) holds() string {
	var kinds []string
	if len(v.secrets) > 0 {
		kinds = append(kinds, "secret")
	}
	if len(v.publicKeys) > 0 {
		kinds = append(kinds, "public key")
	}
	return strings.Join(kinds, " or ")
}

func (v *Verifier) matchSecrets(body []byte, got headers, seconds int64) (matched, wellFormed bool) {
	const label, size = "v1,", 44
	var buffer [len(label) + size]byte
	for _, secret := range v.secrets {
		want := secret.AppendStandard(buffer[:0], got.id, time.Unix(seconds, 0), body)[len(label):]
		previous := ""
		for word := range words(got.standard) {
			if previous == "v1" && len(word) == size && isASCII(word) {
				if equal(word, want) {
					return true, true
				}
				wellFormed = true
			}
			previous = word
		}
	}
	return false, wellFormed
}

// publicEntries returns the first well-formed "v1a" signatures, each once.
func publicEntries(value string) (entries []string, tooMany bool) {
	previous := ""
	for word := range words(value) {
		if previous == "v1a" && !slices.Contains(entries, word) && publicEntry.MatchString(word) {
			if len(entries) == mostPublicEntries {
				return entries, true
			}
			entries = append(entries, word)
		}
		previous = word
	}
	return entries, false
}

func (v *Verifier) matchPublicKeys(body []byte, got headers, entries []string) bool {
	if len(entries) == 0 {
		return false
	}
	message := append(fmt.Appendf(nil, "%s.%s.", got.id, got.timestamp), body...)
	for _, entry := range entries {
		signature, _ := base64.StdEncoding.DecodeString(entry) // its spelling has been checked
		for _, key := range v.publicKeys {
			if key.Verify(message, signature) {
				return true
			}
		}
	}
	return false
}
