package outgoing

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// defaults returns the headers that a subscription's own may replace.
func (t Target) defaults() [][2]string {
	return [][2]string{{"User-Agent", UserAgent(t.Product, t.Version)}, {"Content-Type", cmp.Or(t.ContentType, plainJSON)}, {"Accept", "*/*"}}
}

// UserAgent writes the product's name as one token, so "Acme Cloud" becomes "Acme-Cloud". A name
// with no character that a token can hold becomes "Webhooks".
func UserAgent(product, version string) string {
	words := strings.FieldsFunc(cmp.Or(product, "Sealpost"), func(r rune) bool { return !httpguts.IsTokenRune(r) })
	return cmp.Or(strings.Join(words, "-"), "Webhooks") + "/" + cmp.Or(version, "dev")
}

// HasDefault reports whether the header is sent even if the subscription does not set it.
func HasDefault(name string) bool {
	return slices.ContainsFunc(Target{}.defaults(), func(header [2]string) bool { return strings.EqualFold(header[0], name) })
}

// Shared returns the header lines that all of the target's requests have, with a transform's edits if there
// are any. The caller must not change them.
func (w *Writer) Shared(edits *Edits) []byte {
	if edits == nil {
		return w.shared
	}
	var head []byte
	for line := range strings.Lines(string(w.shared)) {
		if name, _, _ := strings.Cut(line, ":"); !edits.sets(name) {
			head = append(head, line...)
		}
	}
	for _, header := range edits.Headers {
		head = AppendHeader(head, header[0], header[1])
	}
	return head
}

var reservedHeaders = []string{
	"accept-encoding", "connection", "content-encoding", "content-length", "expect", "host",
	"keep-alive", "proxy-authenticate", "proxy-authorization", "proxy-connection", "te", "trailer",
	"transfer-encoding", "upgrade", "webhook-id", "webhook-signature", "webhook-timestamp",
}

// Reserved reports whether a header is one that only the sender, or HTTP itself, may set.
func Reserved(brand, name string) bool {
	name = strings.ToLower(name)
	own, branded := strings.CutPrefix(name, strings.ToLower(brandPrefix(brand)))
	return slices.Contains(reservedHeaders, name) || branded && slices.Contains([]string{"signature", "event", "delivery", "attempt"}, own)
}

// Takes reports whether a transform, or a further signature, must leave a header alone: because it is
// Reserved, because the target sets it, or because some messages have it.
func (t Target) Takes(name string) bool {
	is := func(other string) bool { return strings.EqualFold(name, other) }
	return Reserved(t.Brand, name) || t.sets(name) || t.User != nil && is("Authorization") ||
		slices.ContainsFunc([]string{brandPrefix(t.Brand) + "Test", brandPrefix(t.Brand) + "Batch", "traceparent", "tracestate"}, is) ||
		slices.ContainsFunc(t.Signatures, func(s Signature) bool { return slices.ContainsFunc(s.Headers(), is) })
}

func (t Target) sharedHeaders() (head []byte, err error) {
	for _, header := range t.defaults() {
		if !t.sets(header[0]) {
			head = AppendHeader(head, header[0], header[1])
		}
	}
	if basic := BasicCredentials(t.User); basic != "" {
		head = AppendHeader(head, "Authorization", "Basic "+basic)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Headers)) {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(t.Headers[name]) {
			return nil, fmt.Errorf("the custom header %q cannot be sent", name)
		}
		head = AppendHeader(head, name, t.Headers[name])
	}
	return head, nil
}

// BasicCredentials returns a URL's credentials as Basic authentication carries them, or "" if it has none.
func BasicCredentials(user *url.Userinfo) string {
	if user.String() == "" {
		return ""
	}
	password, _ := user.Password()
	return base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
}

// sets reports whether the target has a header of that name.
func (t Target) sets(header string) bool {
	for name := range t.Headers {
		if strings.EqualFold(name, header) {
			return true
		}
	}
	return false
}
