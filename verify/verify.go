// Package verify checks that a request is a delivery from Sealpost.
//
// Build one [Verifier] at start-up, and put [Verifier.Middleware] in front of the handler or call
// [Verifier.Verify] in it. Then read the events with [ParseBatch] or [Parse]. [Signature] is the plain
// check of X-Ariftly-Signature, and package verifytest signs requests for a receiver's own tests.
//
// Every refusal is an [*Error]. Signatures are compared in constant time.
package verify

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"time"

	"github.com/sealpost/sealpost/internal/publickey"
	"github.com/sealpost/sealpost/signing"
)

// Config describes a Verifier. Only Secrets is required.
type Config struct {
	// Secrets holds the subscription's signing secret or its public key ("whpk_…"), or several of
	// either, as during a rotation. A request passes if it fits any of them.
	Secrets []string
	// Tolerance is how far a delivery's timestamp may be from this machine's clock, either way.
	// It bounds how long a captured request can be replayed. Zero means 5 minutes.
	Tolerance time.Duration
	// BodyOnly checks X-Ariftly-Signature in place of the webhook-* headers. That signature covers
	// no time, so a captured request stays valid for as long as the secret does. A public key cannot check it.
	BodyOnly bool
	// Brand is the sender's SEALPOST_BRAND, the middle of X-Ariftly-Signature. Empty means "Ariftly".
	Brand string
	// MaxBody is the most bytes that Middleware reads. Zero means 2 MiB, which holds the largest
	// event of a sender with default settings.
	MaxBody int64
	// Now is the clock. Nil means time.Now.
	Now func() time.Time
}

// Verifier checks deliveries against a set of secrets and public keys. It is safe for concurrent use.
type Verifier struct {
	secrets    []signing.Secret
	publicKeys []publickey.Key
	tolerance  time.Duration
	bodyOnly   bool
	bodyHeader string
	maxBody    int64
	now        func() time.Time
}

var brandName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9-]{0,39}$`)

// New returns a Verifier, or says which setting is wrong. Spaces around a secret are dropped.
func New(cfg Config) (*Verifier, error) {
	brand := cmp.Or(cfg.Brand, "Ariftly")
	switch {
	case len(cfg.Secrets) == 0:
		return nil, errors.New("verify: no secret is given; pass the subscription's signing secret")
	case cfg.Tolerance < 0 || 0 < cfg.Tolerance && cfg.Tolerance < time.Second:
		return nil, fmt.Errorf("verify: the tolerance is %v; it must be at least a second, such as 5*time.Minute", cfg.Tolerance)
	case cfg.MaxBody < 0:
		return nil, errors.New("verify: MaxBody is negative")
	case !brandName.MatchString(brand):
		return nil, errors.New("verify: the brand must be up to 40 letters, digits and hyphens, such as Ariftly")
	}
	v := &Verifier{
		tolerance: cmp.Or(cfg.Tolerance, 5*time.Minute), maxBody: cmp.Or(cfg.MaxBody, 2<<20),
		bodyOnly: cfg.BodyOnly, bodyHeader: "X-" + brand + "-Signature", now: cfg.Now,
	}
	if v.now == nil {
		v.now = time.Now
	}
	for i, text := range cfg.Secrets {
		if err := v.add(text); err != nil {
			return nil, fmt.Errorf("verify: secret %d: %w", i+1, err)
		}
	}
	if v.bodyOnly && len(v.secrets) == 0 {
		return nil, errors.New("verify: " + needsSecret)
	}
	return v, nil
}

const needsSecret = "a public key cannot check the body-only signature; pass the subscription's signing secret"

// add takes a secret or a public key.
func (v *Verifier) add(text string) error {
	if text == "" {
		return errors.New("it is empty; is its environment variable set?")
	}
	key, err := publickey.Parse(text)
	if err == nil {
		v.publicKeys = append(v.publicKeys, key)
	}
	if !errors.Is(err, publickey.ErrNotKey) {
		return err
	}
	secret, err := signing.ParseSecret(text)
	if err == nil {
		v.secrets = append(v.secrets, secret)
	}
	return err
}

// Verify checks a request, given its body exactly as it arrived. Header names may be in any letter case.
//
// It returns the signed webhook-id. For one event that is its id, the same on every retry. A batch's
// id ("batch_…") changes when its events are grouped anew, and with BodyOnly the id is empty, so drop
// duplicates by each envelope's EventID. An error is an [*Error].
func (v *Verifier) Verify(body []byte, header http.Header) (eventID string, err error) {
	got := readHeaders(header, v.bodyHeader)
	if v.bodyOnly {
		return "", checkBody(v.secrets, body, got, v.bodyHeader)
	}
	if err := got.requireStandard(v.bodyHeader); err != nil {
		return "", err
	}
	seconds, ok := parseWhole(got.timestamp)
	if !ok {
		return "", refuse(MalformedHeader, "webhook-timestamp is not a whole number of Unix seconds; pass the header unchanged")
	}
	// The signature comes first, so that a complaint about the clock is only made of a true delivery.
	if err := v.checkStandard(body, got, seconds); err != nil {
		return "", err
	}
	if err := v.checkTime(seconds); err != nil {
		return "", err
	}
	return got.id, nil
}

func (v *Verifier) checkTime(seconds int64) error {
	// Whole seconds, because a time.Duration cannot hold the skew of a timestamp in milliseconds.
	now, tolerance := v.now().Unix(), int64(v.tolerance/time.Second)
	skew, side, advice := now-seconds, "behind", "check both clocks, and verify a request as soon as it arrives"
	if skew < 0 {
		skew, side = -skew, "ahead of"
	}
	if skew <= tolerance {
		return nil
	}
	if seconds/100 > now {
		advice = "it looks like milliseconds, and must be seconds"
	}
	return refuse(BadTimestamp, "webhook-timestamp is %d s %s this machine's clock, and the tolerance is %d s; %s",
		skew, side, tolerance, advice)
}

// Signature checks the value of a request's X-Ariftly-Signature header against its body. It returns
// an [*Error] if they do not match, and another error if the secret is unusable.
//
// This signature covers no time, so it cannot tell a replayed request from a new one. A [Verifier] can.
func Signature(secret string, body []byte, signature string) error {
	var v Verifier
	if err := v.add(secret); err != nil {
		return fmt.Errorf("verify: secret: %w", err)
	}
	if len(v.secrets) == 0 {
		return errors.New("verify: " + needsSecret)
	}
	return checkBody(v.secrets, body, headers{body: trim(signature)}, "the signature header")
}

func checkBody(secrets []signing.Secret, body []byte, got headers, name string) error {
	const label, size = "sha256=", 71
	if got.body == "" {
		return refuse(MissingHeader, "%s is missing; check its name against the sender's brand, and that no proxy drops it", name)
	}
	var buffer [size]byte
	wellFormed := false
	for _, secret := range secrets {
		want := secret.AppendBody(buffer[:0], body)
		for word := range words(got.body) {
			if len(word) == size && word[:len(label)] == label && isASCII(word) {
				if equal(word, want) {
					return nil
				}
				wellFormed = true
			}
		}
	}
	if !wellFormed {
		return refuse(MalformedHeader, `%s is not "sha256=" and 64 hex digits; pass the header unchanged`, name)
	}
	return mismatch(name, "secret", body, got.length)
}

func equal(got string, want []byte) bool { return subtle.ConstantTimeCompare([]byte(got), want) == 1 }
