// Package outgoing turns a stored event into the request that a receiver gets. The steps are:
//
//  1. body.go wraps the event's data in the subscription's format, or has package chat summarise it.
//  2. transform.go runs the subscription's script on that body, if it has one.
//  3. compose.go joins several bodies, if the subscription takes batches. It also runs the first two steps.
//  4. signatures.go writes the headers that name and sign one message, and schemes.go the further signatures.
//  5. headers.go writes what all of a subscription's messages share: its credentials and other headers.
//  6. The caller sends it.
//
// Attempts and test pings send through package attempt, which adds an OAuth2 token and a client
// certificate. `sealpost listen` sends through net/http, and the console prints a curl command. logged.go
// has what the delivery log keeps of the headers.
package outgoing

import (
	"errors"
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// Target is what a subscription adds to each request.
type Target struct {
	// Brand is the middle of the X-…-Signature family of headers, "Ariftly" if empty.
	Brand string
	// Product and Version make the User-Agent; "Sealpost" and "dev" if empty.
	Product, Version string
	// Secrets are listed oldest first. Their expiry is judged for each message.
	Secrets []Secret
	// User has the credentials in the URL, or is nil.
	User    *url.Userinfo
	Headers map[string]string
	// ContentType is that of a request that sets none in Headers; application/json if empty.
	ContentType string
	Signatures  []Signature
}

// Writer writes the headers of one target's requests. It is safe for concurrent use.
type Writer struct {
	secrets     []Secret
	signatures  []Signature
	brandPrefix string
	// shared has the header lines that are the same in all of the target's requests.
	shared []byte
	// own reports whether the target sets a header itself. The other two say so of the trace headers.
	own                           func(name string) bool
	ownTraceParent, ownTraceState bool
}

// NewWriter fails only for a target that cannot be written as a request. Its errors hold no secret.
func NewWriter(t Target) (*Writer, error) {
	if len(t.Secrets) == 0 {
		return nil, errors.New("there is no signing secret")
	}
	hasKey := t.Secrets[len(t.Secrets)-1].Key != nil
	for _, s := range t.Signatures {
		if s.Headers() == nil || s.Scheme == Ed25519 && !hasKey {
			return nil, fmt.Errorf("the signature %q cannot be made", s.Scheme)
		}
	}
	shared, err := t.sharedHeaders()
	return &Writer{
		secrets: t.Secrets, signatures: t.Signatures, brandPrefix: brandPrefix(t.Brand), shared: shared, own: Target{Headers: t.Headers}.sets,
		ownTraceParent: t.sets("traceparent"), ownTraceState: t.sets("tracestate"),
	}, err
}

// Headers yields the name and value of each header of a message, for a sender that does not write
// HTTP itself. Where a name comes twice, the later value is the one that counts.
func (w *Writer) Headers(m Message, body []byte, now time.Time) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for line := range strings.Lines(string(w.AppendSigned(slices.Clone(w.Shared(m.Edits)), m, body, now))) {
			if name, value, _ := strings.Cut(strings.TrimSuffix(line, "\r\n"), ": "); !yield(name, value) {
				return
			}
		}
	}
}

// AppendHeader appends one header line of an HTTP/1.1 request. A value that a header cannot carry, such
// as one with a line break, is written as a quoted Go string.
func AppendHeader(head []byte, name, value string) []byte {
	if !httpguts.ValidHeaderFieldValue(value) {
		value = strconv.Quote(value)
	}
	head = append(append(head, name...), ": "...)
	return append(append(head, value...), "\r\n"...)
}
