package verify

import (
	"encoding/base64"
	"fmt"
	"strconv"
)

// Code says why a request was refused. The Node and Python packages use the same values.
type Code string

const (
	// MissingHeader means that a header which the check needs is absent or empty.
	MissingHeader Code = "missing_header"
	// MalformedHeader means that a header holds nothing that could be a signature or a timestamp.
	MalformedHeader Code = "malformed_header"
	// BadSignature means that the secret or public key is wrong or the request was changed.
	BadSignature Code = "bad_signature"
	// BadTimestamp means that the signature is right, and its time is outside the tolerance.
	BadTimestamp Code = "bad_timestamp"
	// BodyNotRaw means that something read or rewrote the body before it was verified.
	BodyNotRaw Code = "body_not_raw"
)

// Error is the refusal of a request.
type Error struct {
	Code Code
	// Message says what to fix. It holds no secret, no signature and no text from the request, so it
	// is safe to log and to send back, where the sender's delivery log shows it.
	Message string
}

func (e *Error) Error() string { return e.Message }

func refuse(code Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// mismatch explains a signature that is well formed and wrong. Held is what it was checked with.
func mismatch(name, held string, body []byte, contentLength string) error {
	sent, stated := parseWhole(contentLength)
	switch {
	case stillEncoded(body, sent):
		return refuse(BodyNotRaw, "the raw body is needed, but this one is in base64; decode it first, "+
			"as AWS Lambda asks for with IsBase64Encoded")
	case stated && sent != int64(len(body)):
		return notRaw(len(body), sent)
	}
	return refuse(BadSignature,
		"%s does not match; check that the %s is this subscription's, and that the raw body is passed unchanged", name, held)
}

// stillEncoded reports whether body is the base64 of a JSON object or list, or of as many bytes as were sent.
func stillEncoded(body []byte, sent int64) bool {
	decoded, err := base64.StdEncoding.AppendDecode(nil, body)
	return err == nil && len(decoded) > 0 && (decoded[0] == '{' || decoded[0] == '[' || int64(len(decoded)) == sent)
}

func notRaw(got int, sent int64) error {
	return refuse(BodyNotRaw,
		"the raw body is needed, but this one has %d bytes and Content-Length says %d; verify before anything reads or parses it", got, sent)
}

// parseWhole accepts only a number's one plain spelling, of a size that every language holds exactly.
func parseWhole(text string) (int64, bool) {
	if text == "" || len(text) > 15 || text[0] < '0' || text[0] == '0' && len(text) > 1 {
		return 0, false
	}
	number, err := strconv.ParseInt(text, 10, 64)
	return number, err == nil
}
