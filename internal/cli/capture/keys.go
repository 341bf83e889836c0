package capture

import (
	"encoding/base64"
	"strings"
)

// keys returns the HMAC key that a scheme takes from each secret, and then those that people take by mistake.
func keys(secrets []string, standard bool) (guesses []guess) {
	add := func(key []byte, causes ...Cause) {
		if len(key) > 0 && !holds(guesses, key) {
			guesses = append(guesses, guess{key, causes})
		}
	}
	for _, secret := range secrets {
		add(rightKey(strings.TrimSpace(secret), standard))
	}
	for _, given := range secrets {
		secret := strings.TrimSpace(given)
		bare, prefixed := strings.CutPrefix(secret, "whsec_")
		if unquoted := strings.Trim(secret, `"'`); unquoted != secret {
			add(rightKey(unquoted, standard), SecretQuoted)
		}
		if strings.Contains(secret, " ") {
			add(rightKey(strings.ReplaceAll(secret, " ", "+"), standard), SecretPlusLost)
		}
		if padded := secret + strings.Repeat("=", -len(bare)&3); prefixed && padded != secret {
			add(rightKey(padded, standard), SecretCutShort)
		}
		if !prefixed {
			add(rightKey("whsec_"+secret, standard), SecretLacksPrefix)
			continue
		}
		if standard {
			add([]byte(secret), KeyNotDecoded)
			add([]byte(bare), KeyNotDecoded)
			continue
		}
		add([]byte(bare), KeyWithoutPrefix)
		add(rightKey(secret, true), KeyDecoded)
	}
	for _, secret := range secrets {
		for _, end := range []string{"\n", "\r\n", "\r", " "} {
			add([]byte(strings.TrimSpace(secret)+end), KeyWithNewline)
		}
	}
	return guesses
}

// rightKey is nil for a secret that the scheme cannot use.
func rightKey(secret string, standard bool) []byte {
	encoded, prefixed := strings.CutPrefix(secret, "whsec_")
	if !standard || !prefixed {
		return []byte(secret)
	}
	key, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil
	}
	return key
}
