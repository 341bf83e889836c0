package capture

import (
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/publickey"
)

const (
	publicSubject = standardHeader + " (v1a)"
	publicLabel   = "v1a,"
	// mostPublicEntries is how many the receiver packages look at.
	mostPublicEntries = 8
)

// publicGuess is a public key that may have been meant, with what must then have happened to it.
type publicGuess struct {
	publickey.Key
	causes []Cause
}

// guessPublicKey returns the key as it is given, or else the one that it was before the usual mistakes.
func guessPublicKey(given string) (guess publicGuess, found bool) {
	text, causes := strings.TrimSpace(strings.TrimLeft(given, "\ufeff")), []Cause(nil)
	for _, fix := range []struct {
		cause Cause
		undo  func(string) string
	}{
		{SecretQuoted, func(s string) string { return strings.Trim(s, `"'`) }},
		{SecretPlusLost, func(s string) string { return strings.ReplaceAll(s, " ", "+") }},
		{SecretCutShort, func(s string) string { return strings.TrimSuffix(s, "=") + "=" }},
		{SecretLacksPrefix, func(s string) string { return publickey.Prefix + strings.TrimPrefix(s, publickey.Prefix) }},
	} {
		if fixed := fix.undo(text); fixed != text {
			text, causes = fixed, append(causes, fix.cause)
		}
	}
	key, err := publickey.Parse(text)
	return publicGuess{key, causes}, err == nil
}

// sortKeys parts what was given into secrets and Ed25519 keys. A text without a prefix may be either, and
// counts as a public key only if a signature proves it one.
func (c Check) sortKeys(bodies []guess) (secrets, public []string) {
	for _, given := range c.Secrets {
		_, err := publickey.Parse(given)
		if !errors.Is(err, publickey.ErrNotKey) || strings.Contains(strings.ToLower(given), publickey.Prefix) ||
			c.searchPublic([]string{given}, bodies).match {
			public = append(public, given)
		} else {
			secrets = append(secrets, given)
		}
	}
	return secrets, public
}

// searchPublic is like search for the "v1a" entries, which can be checked and not computed.
func (c Check) searchPublic(given []string, bodies []guess) *scheme {
	s := &scheme{header: publicSubject, signed: c.signedHead()}
	for _, value := range c.entries() {
		if strings.HasPrefix(value, publicLabel) && !slices.Contains(s.values, value) && len(s.values) < mostPublicEntries {
			s.values = append(s.values, value)
		}
	}
	for _, text := range given {
		key, found := guessPublicKey(text)
		if !found {
			continue
		}
		for _, body := range bodies {
			for _, value := range s.values {
				signature, notation := signatureIn(value)
				causes := with(with(key.causes, body.causes...), notation...)
				if (!s.match || len(causes) < len(s.causes)) && key.Verify(append([]byte(s.signed), body.value...), signature) {
					s.match, s.causes = true, causes
				}
			}
		}
	}
	return s
}

// signatureIn reads a "v1a" entry in any base64. It is nil for what cannot be one.
func signatureIn(value string) ([]byte, []Cause) {
	const size = 64
	text := strings.TrimPrefix(value, publicLabel)
	signature, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(text))
	switch {
	case err != nil || len(signature) != size:
		return nil, nil
	case base64.StdEncoding.EncodeToString(signature) != text:
		return signature, []Cause{WrongNotation}
	}
	return signature, nil
}

// forPublicKey rewords what is said of a secret.
var forPublicKey = strings.NewReplacer(
	"the secret", "the public key", "whsec_", publickey.Prefix,
	explanations[WrongNotation], "the signature is written in another way: it takes v1a, and standard base64 with its padding",
	"a secret of its own, and so has `sealpost listen`", "a key pair of its own",
)

// judgePublic gives the verdict on the "v1a" entries. Symmetric is the "v1" entries' scheme, or nil.
func (c Check) judgePublic(given []string, bodies []guess, symmetric *scheme) Finding {
	s := c.searchPublic(given, bodies)
	if finding, found := s.proved(); found {
		finding.Message = forPublicKey.Replace(finding.Message)
		return finding
	}
	for _, text := range given {
		if _, err := publickey.Parse(text); err != nil {
			return failure(s.header, NotASecret, "cannot be checked: %s", err)
		}
	}
	switch whole := func(value string) bool { signature, _ := signatureIn(value); return signature != nil }; {
	case s.values == nil:
		return failure(s.header, MissingHeader, "is not there; add ed25519 to the subscription's signatures, or verify with its secret")
	case !slices.ContainsFunc(s.values, whole):
		return failure(s.header, MalformedHeader, "holds no whole Ed25519 signature; was it cut short in copying?")
	case symmetric != nil && symmetric.match:
		return failure(s.header, WrongSecret, "does not match, although the secret and body fit the v1 entry: "+
			"the public key is another subscription's, or a rotation has retired it")
	}
	finding := c.unexplained(s.header)
	finding.Message = forPublicKey.Replace(finding.Message)
	return finding
}
