// Package publickey reads the Ed25519 public key of a subscription, and checks signatures with it.
// Receivers import it through package verify, so it needs only the standard library.
package publickey

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// Prefix starts the text of a public key.
const Prefix = "whpk_"

var (
	// holdsPublicKey also finds a key that has quotes or a variable's name around it.
	holdsPublicKey = regexp.MustCompile(`(?i)^whpk_|whpk_[a-z0-9+/_-]{43}`)
	// privateKey demands the length of a key, because some services start ordinary secrets with this prefix.
	privateKey = regexp.MustCompile(`^whsk_([A-Za-z0-9+/_-]{43}=?|[A-Za-z0-9+/_-]{86}(==)?)$`)
)

// ErrNotKey is what Parse returns for a text that does not claim to be an Ed25519 key, and so may be a secret.
var ErrNotKey = errors.New("a public key starts with " + Prefix)

// Key checks the "v1a" entries of webhook-signature. The zero Key accepts nothing.
type Key struct{ key ed25519.PublicKey }

// Parse reads "whpk_" and the base64 of an Ed25519 key, without the spaces or byte-order mark around it.
// It refuses any 32 bytes that key generation cannot give: anyone can sign for some of those, and
// implementations of Ed25519 disagree about the others. Its errors never hold the text.
func Parse(text string) (Key, error) {
	text = strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' })
	encoded, public := strings.CutPrefix(text, Prefix)
	switch {
	case privateKey.MatchString(text):
		return Key{}, errors.New("this is a private key, which only a sender holds; give the subscription's public_key, which starts with whpk_")
	case !public && holdsPublicKey.MatchString(text):
		return Key{}, errors.New("this holds a public key, which cannot serve as a signing secret; give the key alone")
	case !public:
		return Key{}, ErrNotKey
	}
	key, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(key) != ed25519.PublicKeySize || base64.StdEncoding.EncodeToString(key) != encoded {
		return Key{}, errors.New("a public key must go on after its prefix with the standard base64 of 32 bytes")
	}
	if !hasPrimeOrder(key) {
		return Key{}, errors.New("this is not a usable Ed25519 public key; copy the subscription's public_key again")
	}
	return Key{key}, nil
}

// Verify reports whether signature is the key's Ed25519 signature of message.
func (k Key) Verify(message, signature []byte) bool {
	// Implementations disagree about a signature that starts with the neutral point, and no signer makes one.
	neutral := [32]byte{1}
	return k.key != nil && !bytes.HasPrefix(signature, neutral[:]) && ed25519.Verify(k.key, message, signature)
}

// hasPrimeOrder reports whether key is the one encoding of a point in the base point's group, other than
// the neutral point. The standard library has no such check. This one multiplies the point by the group's order
// with the ladder of RFC 7748, section 5, which needs only y and never gives zero for a y that is off the curve.
func hasPrimeOrder(key []byte) bool {
	one := big.NewInt(1)
	prime := new(big.Int).Sub(new(big.Int).Lsh(one, 255), big.NewInt(19))
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	add := func(a, b *big.Int) *big.Int { return new(big.Int).Add(a, b) }
	sub := func(a, b *big.Int) *big.Int { return new(big.Int).Sub(a, b) }
	mul := func(a, b *big.Int) *big.Int { return new(big.Int).Mod(new(big.Int).Mul(a, b), prime) }
	square := func(a *big.Int) *big.Int { return mul(a, a) }

	bigEndian := slices.Clone(key)
	slices.Reverse(bigEndian)
	bigEndian[0] &= 0x7f // the sign of x, which does not change the order
	y := new(big.Int).SetBytes(bigEndian)
	if y.Cmp(one) == 0 || add(y, one).Cmp(prime) >= 0 {
		return false
	}
	x1, z1 := add(one, y), sub(one, y)
	x2, z2, x3, z3 := one, new(big.Int), x1, z1
	for i := order.BitLen() - 1; i >= 0; i-- {
		if order.Bit(i) == 1 {
			x2, z2, x3, z3 = x3, z3, x2, z2
		}
		a, b := add(x2, z2), sub(x2, z2)
		da, cb, aa, bb := mul(sub(x3, z3), a), mul(add(x3, z3), b), square(a), square(b)
		x3, z3 = mul(z1, square(add(da, cb))), mul(x1, square(sub(da, cb)))
		x2, z2 = mul(aa, bb), mul(sub(aa, bb), add(aa, mul(big.NewInt(121665), sub(aa, bb))))
		if order.Bit(i) == 1 {
			x2, z2, x3, z3 = x3, z3, x2, z2
		}
	}
	return z2.Sign() == 0
}
