package capture

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/verify"
)

// proved returns the verdict on a signature that a guess matched.
func (s *scheme) proved() (finding Finding, found bool) {
	switch {
	case !s.match:
		return Finding{}, false
	case s.causes == nil:
		return Finding{Subject: s.header, OK: true, Message: "matches"}, true
	case slices.Contains(s.causes, BodyChanged):
		return failure(s.header, BodyChanged, "does not match: it fits the body that Sealpost sent, and this one was changed"), true
	}
	return Finding{Subject: s.header, Causes: s.causes, Message: "does not match: " + explain(s.causes)}, true
}

// judge gives a signature's verdict: proved where a guess matched, and else from the other evidence.
func (c Check) judge(s *scheme, all []*scheme) Finding {
	if finding, found := s.proved(); found {
		return finding
	}
	other := all[0]
	if other == s {
		other = all[len(all)-1]
	}
	switch {
	case s.standard && len(s.values) == 0 && len(c.entries()) > 0:
		return failure(s.header, MissingHeader, "has only v1a entries, which a secret cannot check; give the subscription's public key")
	case !slices.ContainsFunc(s.values, func(value string) bool { return digestIn(value) != nil }):
		return failure(s.header, MalformedHeader, "holds no whole HMAC-SHA256; was it cut short in copying?")
	case other.match && other.standard && len(other.values) > 1:
		return failure(s.header, OlderSecret, "does not match, as a rotation is under way: until its overlap ends, this header is "+
			"signed with the oldest secret. Accept both secrets, or run `sealpost webhooks delete-old-secrets`")
	case other.match && s.standard:
		return failure(s.header, HeaderChanged, "does not match, although the secret and body fit %s: "+
			"this header, webhook-id or webhook-timestamp was changed, or is from another attempt", other.header)
	case other.match:
		return failure(s.header, HeaderChanged, "does not match, although the secret and body fit %s: "+
			"this header was changed, or is from another request", other.header)
	}
	for _, secret := range c.Secrets {
		if _, err := signing.ParseSecret(secret); err != nil {
			return failure(s.header, NotASecret, "does not match, and Sealpost cannot have signed with this secret: %s", err)
		}
		if secret = strings.TrimSpace(secret); strings.HasPrefix(secret, "wh_") || strings.HasPrefix(secret, "key_") {
			return failure(s.header, NotASecret, "does not match: the secret given is an id; a generated secret starts with whsec_")
		}
	}
	return c.unexplained(s.header)
}

// unexplained is for a signature that no guess gave.
func (c Check) unexplained(header string) Finding {
	const whose = "Each subscription has a secret of its own, and so has `sealpost listen`"
	trimmed := bytes.TrimSpace(bytes.TrimLeft(c.Body, "\ufeff"))
	switch written, length := rewrapped(bytes.Clone)(trimmed), c.declaredLength(); {
	case c.Sent != nil:
		return failure(header, WrongSecret, "does not match: the secret is wrong, as it does not fit the body that Sealpost sent. %s", whose)
	case len(trimmed) == 0:
		return failure(header, BodyChanged, "does not match: the body is empty; did something read it before it was captured?")
	case written != nil && !bytes.Equal(written, trimmed) && !hasMoreFields(trimmed):
		return failure(header, Reserialised, "does not match: the envelope is not laid out as Sealpost writes it, so %s", explanations[Reserialised])
	case length >= 0 && length != len(c.Body):
		return failure(header, BodyChanged, "does not match: the body was changed; it has %d bytes, and Content-Length says %d", len(c.Body), length)
	case compact(trimmed) == nil:
		return failure(header, BodyChanged, "does not match: the body is not JSON, so it was changed or cut short")
	}
	return failure(header, WrongSecret, "does not match, and none of the usual mistakes explains it: the secret is wrong, or the "+
		"body's content was changed (--compare tells which). %s", whose)
}

// hasMoreFields finds an envelope that a transform has added to, whose layout is the script's.
func hasMoreFields(body []byte) bool {
	if body[0] != '[' {
		body = slices.Concat([]byte("["), body, []byte("]"))
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	return decoder.Decode(new([]verify.Envelope[json.RawMessage])) != nil
}
