package subscriptions

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/patch"
)

const maxSignatures = 8

var schemes = []string{outgoing.Stripe, outgoing.GitHub, outgoing.Shopify, outgoing.Svix, outgoing.Ed25519}

// Signature is one more signature on each request, in the way that another service signs.
type Signature struct {
	Scheme string `json:"scheme" required:"true" enum:"stripe,github,shopify,svix,ed25519"`
	Header string `json:"header,omitempty" doc:"Replaces the name of the scheme's header. svix takes none."`
}

// ParseSignatures reads words such as stripe or github=X-Signature, and checks them for a sender with that brand.
func ParseSignatures(brand string, words []string) ([]Signature, error) {
	list := make([]Signature, len(words))
	for i, word := range words {
		list[i].Scheme, list[i].Header, _ = strings.Cut(word, "=")
	}
	return cleanSignatures(outgoing.Target{Brand: brand}, list)
}

// cleanSignatures returns the list as it is stored, if no two things would write the same header.
func cleanSignatures(target outgoing.Target, list []Signature) ([]Signature, error) {
	if len(list) > maxSignatures {
		return nil, fault.Invalid("signatures", "holds more than %d signatures", maxSignatures)
	}
	clean := []Signature{}
	for i, given := range list {
		s := outgoing.Signature{Scheme: strings.ToLower(strings.TrimSpace(given.Scheme)), Header: strings.TrimSpace(given.Header)}
		field := fmt.Sprintf("signatures[%d]", i)
		if !slices.Contains(schemes, s.Scheme) {
			return nil, fault.Invalid(field+".scheme", "must be one of: %s", strings.Join(schemes, ", "))
		}
		if strings.EqualFold(s.Header, outgoing.Signature{Scheme: s.Scheme}.Headers()[0]) {
			s.Header = ""
		}
		switch {
		case slices.Contains(target.Signatures, s):
			continue
		case s.Header != "" && s.Scheme == outgoing.Svix:
			return nil, fault.Invalid(field+".header", "cannot be set for svix, which has three headers")
		case s.Header != "" && (len(s.Header) > maxHeaderName || !httpguts.ValidHeaderFieldName(s.Header)):
			return nil, fault.Invalid(field+".header", "is not the name of a header")
		}
		for _, name := range s.Headers() {
			if s != (outgoing.Signature{Scheme: outgoing.Ed25519}) && (target.Takes(name) || outgoing.HasDefault(name)) {
				return nil, fault.Invalid(field, "needs the header %s, which the sender, the subscription's headers or another signature sets", name)
			}
		}
		target.Signatures, clean = append(target.Signatures, s), append(clean, Signature(s))
	}
	return clean, nil
}

func (s *Store) applySignatures(r *record, change patch.Field[[]Signature]) error {
	list := change.Apply(r.Signatures, s.cfg.Signatures)
	r.Signatures = nil
	clean, err := cleanSignatures(s.headerOwners(&r.Subscription), list)
	r.Signatures = clean
	return err
}

// headerOwners returns a Target that knows which headers the subscription's requests have, and no more.
func (s *Store) headerOwners(sub *Subscription) outgoing.Target {
	target := outgoing.Target{Brand: s.cfg.Brand, Headers: map[string]string{}}
	for name := range sub.Headers {
		target.Headers[name] = Mask
	}
	if _, userinfo, _ := splitUserinfo(sub.URL); userinfo != "" || sub.OAuth2 != nil {
		target.Headers["Authorization"] = Mask
	}
	for _, signature := range sub.Signatures {
		target.Signatures = append(target.Signatures, outgoing.Signature(signature))
	}
	return target
}

// updateKeyPair gives the current secret a key pair if a signature needs one, and shows its public half.
// A pair lives as long as its secret, so one rotation replaces both.
func (r *record) updateKeyPair() {
	r.PublicKey = nil
	if !slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.Scheme == outgoing.Ed25519 }) {
		return
	}
	current := &r.private.Secrets[len(r.private.Secrets)-1]
	if current.Seed == [ed25519.SeedSize]byte{} {
		_, _ = rand.Read(current.Seed[:]) // never fails
	}
	public := ed25519.NewKeyFromSeed(current.Seed[:]).Public().(ed25519.PublicKey)
	r.PublicKey = new("whpk_" + base64.StdEncoding.EncodeToString(public))
}
