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
	return [][2]string{{"User-Agent", t.userAgent()}, {"Content-Type", "application/json"}, {"Accept", "*/*"}}
}

// userAgent writes the product's name as one token, so "Acme Cloud" becomes "Acme-Cloud". A name
// with no character that a token can hold becomes "Webhooks".
func (t Target) userAgent() string {
	words := strings.FieldsFunc(cmp.Or(t.Product, "Sealpost"), func(r rune) bool { return !httpguts.IsTokenRune(r) })
	return cmp.Or(strings.Join(words, "-"), "Webhooks") + "/" + cmp.Or(t.Version, "dev")
}

// HasDefault reports whether the header is sent even if the subscription does not set it.
func HasDefault(name string) bool {
	return slices.ContainsFunc(Target{}.defaults(), func(header [2]string) bool { return strings.EqualFold(header[0], name) })
}

// Shared returns the header lines that all of the target's requests have. The caller must not change them.
func (w *Writer) Shared() []byte { return w.shared }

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
