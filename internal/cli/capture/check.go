package capture

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	standardHeader = "webhook-signature"
	base64Length   = 44
)

// Check is a request and what to verify it with.
type Check struct {
	Request
	// Secrets holds signing secrets and public keys.
	Secrets []string
	// Tolerance is how far the timestamp may be from Now; 0 is any distance.
	Tolerance time.Duration
	Now       time.Time
	// Sent is the body in the delivery log, or nil if that is not known.
	Sent []byte
}

// Report is valid if every finding is OK.
type Report struct {
	Valid    bool      `json:"valid"`
	Findings []Finding `json:"findings"`
}

// Finding is the verdict on one header, or on the body. It never holds a secret or a signature.
type Finding struct {
	Subject string  `json:"subject"`
	OK      bool    `json:"ok"`
	Causes  []Cause `json:"causes,omitempty"`
	Message string  `json:"message"`
}

func failure(subject string, cause Cause, format string, args ...any) Finding {
	return Finding{Subject: subject, Causes: []Cause{cause}, Message: fmt.Sprintf(format, args...)}
}

// scheme is one kind of signature, as the request has it.
type scheme struct {
	header   string
	standard bool
	// signed is what the signature covers before the body.
	signed string
	values []string
	// match says that some guess gave one of the values, and causes what that took.
	match  bool
	causes []Cause
}

// Run checks each signature that the request has, and that the secrets and public keys can check.
func (c Check) Run() Report {
	guesses := bodies(c.Body)
	if c.Sent != nil && !holds(guesses, c.Sent) {
		guesses = append(guesses, guess{c.Sent, []Cause{BodyChanged}})
	}
	var public []string
	c.Secrets, public = c.sortKeys(guesses)
	schemes, findings := c.schemes(public != nil)
	var standard *scheme
	for _, s := range schemes {
		if s.search(keys(c.Secrets, s.standard), guesses); s.standard {
			standard = s
		}
	}
	for _, s := range schemes {
		findings = append(findings, c.judge(s, schemes))
	}
	if c.signedHead() != "" {
		if public != nil {
			findings = append(findings, c.judgePublic(public, guesses, standard))
		}
		findings = append(findings, c.timestamp())
	}
	if c.Sent != nil {
		findings = append(findings, c.compare())
	}
	return Report{!slices.ContainsFunc(findings, func(f Finding) bool { return !f.OK }), findings}
}

// schemes returns the signatures that the secrets can check, and findings for the headers that are missing.
func (c Check) schemes(withPublicKey bool) (schemes []*scheme, findings []Finding) {
	name, _ := c.Branded("Signature")
	if values := c.Header.Values(name); values != nil && c.Secrets != nil {
		schemes = append(schemes, &scheme{header: name, values: values[:1]})
	}
	absent := c.Header.Values(standardHeader) == nil
	switch {
	case absent && withPublicKey:
		findings = append(findings, failure("headers", MissingHeader, "there is no %s, and a public key can check nothing else", standardHeader))
	case absent && schemes == nil:
		findings = append(findings, failure("headers", MissingHeader, "there is neither %s nor %s; did a proxy drop them?", name, standardHeader))
	case absent:
	case c.signedHead() == "":
		findings = append(findings, failure(standardHeader, MissingHeader, "cannot be checked without webhook-id and webhook-timestamp"))
	case c.Secrets != nil:
		values := slices.DeleteFunc(c.entries(), func(value string) bool { return strings.HasPrefix(value, publicLabel) })
		schemes = append(schemes, &scheme{header: standardHeader, standard: true, signed: c.signedHead(), values: values})
	}
	return schemes, findings
}

// signedHead is what webhook-signature covers before the body, or "" if one of the three headers is missing.
func (r Request) signedHead() string {
	id, at := r.Header.Get("webhook-id"), r.Header.Get("webhook-timestamp")
	if id == "" || at == "" || r.Header.Values(standardHeader) == nil {
		return ""
	}
	return id + "." + at + "."
}

var joinedLines = regexp.MustCompile(`, |,(v1a?,)`)

// entries returns the signatures in webhook-signature, each with its version.
func (r Request) entries() []string {
	return strings.Fields(joinedLines.ReplaceAllString(strings.Join(r.Header.Values(standardHeader), " "), " $1"))
}

// search keeps the explanation that needs the fewest mistakes.
func (s *scheme) search(keys, bodies []guess) {
	for _, body := range bodies {
		for _, key := range keys {
			causes := with(key.causes, body.causes...)
			if s.match && len(causes) >= len(s.causes) {
				continue
			}
			s.try(sum(key.value, s.signed, body.value), causes)
			if s.standard && body.causes == nil {
				s.try(sum(key.value, "", body.value), with(causes, BodySignedAlone))
			}
		}
	}
}

func (s *scheme) try(digest []byte, causes []Cause) {
	right := "sha256=" + hex.EncodeToString(digest)
	if s.standard {
		right = "v1," + base64.StdEncoding.EncodeToString(digest)
	}
	if !slices.Contains(s.values, right) {
		if !slices.ContainsFunc(s.values, func(value string) bool { return bytes.Equal(digestIn(value), digest) }) {
			return
		}
		causes = with(causes, WrongNotation)
	}
	if !s.match || len(causes) < len(s.causes) {
		s.match, s.causes = true, causes
	}
}

func sum(key []byte, before string, body []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(before))
	mac.Write(body)
	return mac.Sum(nil)
}

// digestIn reads a signature in any notation. It is nil for what cannot be one.
func digestIn(value string) []byte {
	value = strings.Trim(value, `"'`)
	for _, prefix := range []string{"sha256=", "SHA256=", "v1,"} {
		value = strings.TrimPrefix(value, prefix)
	}
	for _, decode := range []func(string) ([]byte, error){
		hex.DecodeString, base64.RawStdEncoding.DecodeString, base64.RawURLEncoding.DecodeString,
	} {
		if digest, err := decode(strings.TrimRight(value, "=")); err == nil && len(digest) == sha256.Size {
			return digest
		}
	}
	return nil
}

func (c Check) timestamp() Finding {
	const subject, lastSecond = "webhook-timestamp", 99_999_999_999
	seconds, err := strconv.ParseUint(c.Header.Get(subject), 10, 64)
	if err != nil || seconds > lastSecond {
		return failure(subject, MalformedHeader, "is not a time in Unix seconds; is it in milliseconds?")
	}
	switch age := c.Now.Sub(time.Unix(int64(seconds), 0)).Round(time.Second); {
	case c.Tolerance == 0:
		return Finding{Subject: subject, OK: true, Message: "is not compared with the clock"}
	case age > c.Tolerance:
		return failure(subject, TimestampTooOld, "is stale: %s old, and the tolerance is %s. The request was held up or replayed, "+
			"or a clock is wrong. For an old capture, add --at TIME or --tolerance 0", age, c.Tolerance)
	case age < -c.Tolerance:
		return failure(subject, TimestampInFuture, "is %s in the future, and the tolerance is %s; a clock is wrong", age.Abs(), c.Tolerance)
	}
	return Finding{Subject: subject, OK: true, Message: "is within " + c.Tolerance.String()}
}

func (c Check) compare() Finding {
	if bytes.Equal(c.Body, c.Sent) {
		return Finding{Subject: "body", OK: true, Message: "is the one that Sealpost sent"}
	}
	at := 0
	for at < len(c.Body) && at < len(c.Sent) && c.Body[at] == c.Sent[at] {
		at++
	}
	return failure("body", BodyChanged, "differs from byte %d on: it has %.20q where Sealpost sent %.20q", at+1, c.Body[at:], c.Sent[at:])
}
