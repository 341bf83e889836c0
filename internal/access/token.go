package access

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/url"
	"regexp"
	"strings"
)

// Each kind of secret is a prefix of 8 characters and 32 random bytes in lowercase hex.
const (
	livePrefix    = "ak_live_"
	testPrefix    = "ak_test_"
	rootPrefix    = "ak_root_"
	linkPrefix    = "sp_link_"
	sessionPrefix = "sp_sess_"
	// A link or session with terms has a prefix of its own, so that a node of a release that would
	// ignore the terms refuses the token. The hash covers the prefix, so its holder cannot swap that.
	termsLinkPrefix    = "sp_lnk2_"
	embedLinkPrefix    = "sp_embd_"
	termsSessionPrefix = "sp_ses2_"

	prefixLength  = 8
	tokenLength   = prefixLength + 64
	visibleLength = prefixLength + 8
)

// digest is all that is kept of a secret. The secrets are random, so a fast hash is enough.
type digest = [sha256.Size]byte

func newToken(prefix string) (string, digest) {
	var random [32]byte
	_, _ = rand.Read(random[:]) // never fails
	token := prefix + hex.EncodeToString(random[:])
	return token, sha256.Sum256([]byte(token))
}

// hashToken reports false unless token is well formed and starts with one of prefixes.
func hashToken(token string, prefixes ...string) (digest, bool) {
	if len(token) != tokenLength {
		return digest{}, false
	}
	var text [tokenLength]byte
	copy(text[:], token)
	for _, c := range text[prefixLength:] {
		if c-'0' > 9 && c-'a' > 5 {
			return digest{}, false
		}
	}
	for _, prefix := range prefixes {
		if strings.HasPrefix(token, prefix) {
			return sha256.Sum256(text[:]), true
		}
	}
	return digest{}, false
}

var secretInPath = regexp.MustCompile(`(?is)(ak_(?:live|test|root)_|sp_(?:link|lnk2|embd|sess|ses2)_|whsec_|/enter/).*`)

const maxLoggedPath = 300

// SafePath returns the path of u as it may be logged: ASCII, short, without the query, and cut
// off where a key, a signing secret or a link's token begins.
func SafePath(u *url.URL) string {
	path := u.Path
	if strings.Contains(path, "_") || strings.Contains(path, "/enter/") {
		path = secretInPath.ReplaceAllString(path, "${1}REDACTED")
	}
	path = (&url.URL{Path: path}).EscapedPath()
	return path[:min(len(path), maxLoggedPath)]
}
