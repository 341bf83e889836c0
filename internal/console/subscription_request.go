package console

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/subscriptions"
)

// This file has the part of the subscription form that holds batches, OAuth2, certificates and further
// signatures. Each of the first three has a switch, and its fields count only while that is on.

// ticked is what a browser sends for a switch that is on.
const ticked = "on"

// requestValues returns the text of each of those fields but the signatures.
func requestValues(sub subscriptions.Subscription) map[string]string {
	on := map[bool]string{true: ticked}
	text := func(value *string) string { return *cmp.Or(value, new("")) }
	o, t := cmp.Or(sub.OAuth2, &subscriptions.OAuth2{Style: "basic"}), cmp.Or(sub.TLS, &subscriptions.TLS{})
	values := map[string]string{
		"batch": on[sub.Batch != nil], "batch.max_events": "", "batch.max_wait_ms": "",
		"oauth2": on[sub.OAuth2 != nil], "oauth2.token_url": o.TokenURL, "oauth2.client_id": o.ClientID, "oauth2.client_secret": o.ClientSecret,
		"oauth2.scopes": strings.Join(o.Scopes, " "), "oauth2.params": writePairs(o.Params, "="), "oauth2.style": o.Style,
		"identify": on[t.Certificate != nil], "tls.certificate": text(t.Certificate), "tls.key": text(t.Key),
		"trust": on[t.CA != nil], "tls.ca": text(t.CA),
	}
	if b := sub.Batch; b != nil {
		values["batch.max_events"], values["batch.max_wait_ms"] = strconv.Itoa(b.MaxEvents), strconv.Itoa(b.MaxWaitMS)
	}
	return values
}

// readRequest adds to the change what the visitor has changed of those fields.
func (f *form) readRequest(c *subscriptions.Change) {
	if !f.values.Has("signature_headers") {
		return // the form was drawn by a node of an earlier version, and says nothing of these
	}
	c.Batch = switched(f, "batch", func() subscriptions.BatchChange {
		return subscriptions.BatchChange{
			MaxEvents: edited(f, "batch", "batch.max_events", f.number), MaxWaitMS: edited(f, "batch", "batch.max_wait_ms", f.number),
		}
	})
	c.OAuth2 = switched(f, "oauth2", f.oauth2)
	c.TLS = patch.Set(subscriptions.TLSChange{Certificate: f.pem("identify", "tls.certificate"), CA: f.pem("trust", "tls.ca")})
	if f.Has("identify", ticked) {
		c.TLS.Value.Key = edited(f, "identify", "tls.key", f.word)
	}
	if list := f.signatures(); !f.saw(signaturesDigest(list)) {
		c.Signatures = patch.Set(list)
	}
}

// switched reads a setting that a switch turns on and off.
func switched[T any](f *form, name string, read func() T) patch.Field[T] {
	switch {
	case f.Has(name, ticked):
		change := read()
		return patch.Field[T]{Present: !reflect.ValueOf(change).IsZero(), Value: change}
	case f.changed(name):
		return patch.Reset[T]()
	}
	return patch.Field[T]{}
}

// edited reads a field if the visitor has changed it, or has just turned its switch on.
func edited[T any](f *form, toggle, name string, read func(name string) patch.Field[T]) patch.Field[T] {
	if f.changed(toggle) || f.changed(name) {
		return read(name)
	}
	return patch.Field[T]{}
}

func (f *form) oauth2() subscriptions.OAuth2Change {
	word := func(name string) patch.Field[string] { return edited(f, "oauth2", "oauth2."+name, f.word) }
	secret := word("client_secret")
	if secret.Value != subscriptions.Mask && strings.Contains(secret.Value, subscriptions.Mask) {
		f.refuse(fault.Invalid("oauth2.client_secret", "still has the mask in it; clear the field before you enter a new secret"))
	}
	return subscriptions.OAuth2Change{
		TokenURL: word("token_url"), ClientID: word("client_id"), ClientSecret: secret, Style: word("style"),
		Scopes: edited(f, "oauth2", "oauth2.scopes", func(name string) patch.Field[[]string] { return patch.Set(strings.Fields(f.text(name))) }),
		Params: edited(f, "oauth2", "oauth2.params", func(name string) patch.Field[map[string]string] {
			return patch.Set(f.pairs(name, "=", "audience=https://api.example.com"))
		}),
	}
}

// pem reads certificates. The store would take a blank field for a removal, which is the switch's to ask for.
func (f *form) pem(toggle, name string) patch.Field[string] {
	on := f.Has(toggle, ticked)
	if !on && f.changed(toggle) {
		return patch.Reset[string]()
	} else if !on {
		return patch.Field[string]{}
	}
	if f.text(name) == "" {
		f.refuse(fault.Invalid(name, "is required while the box above is ticked"))
	}
	return edited(f, toggle, name, f.word)
}

// signingScheme is a way to sign, as the pages name it.
type signingScheme struct{ Name, Label string }

var signingSchemes = []signingScheme{
	{outgoing.Stripe, "Stripe"}, {outgoing.GitHub, "GitHub"}, {outgoing.Shopify, "Shopify"}, {outgoing.Svix, "Svix"},
	{outgoing.Ed25519, "Ed25519"},
}

// Header returns the one that the scheme usually writes its signature in.
func (s signingScheme) Header() string { return outgoing.Signature{Scheme: s.Name}.Headers()[0] }

// signatureValues returns the schemes whose boxes are ticked, and a line for each that has a header of its own.
func signatureValues(list []subscriptions.Signature) (boxes, lines []string) {
	for _, s := range list {
		if s.Header == "" {
			boxes = append(boxes, s.Scheme)
		} else {
			lines = append(lines, s.Scheme+"="+s.Header)
		}
	}
	return boxes, lines
}

func signaturesDigest(list []subscriptions.Signature) string {
	boxes, lines := signatureValues(list)
	return digest("signatures", strings.Join(slices.Sorted(slices.Values(append(boxes, lines...))), "\n"))
}

func (f *form) signatures() (list []subscriptions.Signature) {
	for _, name := range f.values["signatures"] {
		list = append(list, subscriptions.Signature{Scheme: name})
	}
	for _, line := range f.list("signature_headers") {
		name, header, _ := strings.Cut(strings.Replace(line, ":", "=", 1), "=")
		if strings.TrimSpace(header) == "" {
			f.refuse(fault.Invalid("signature_headers", "write each line like github=X-Signature"))
		}
		list = append(list, subscriptions.Signature{Scheme: strings.TrimSpace(name), Header: strings.TrimSpace(header)})
	}
	return list
}

// placeSignatureFault moves a fault such as signatures[1].header to the control that this entry came from.
func placeSignatureFault(err error, list []subscriptions.Signature) error {
	var i int
	known := cmp.Or(fault.As(err), &fault.Error{})
	if n, _ := fmt.Sscanf(known.Field, "signatures[%d]", &i); n == 0 || i >= len(list) {
		return err
	}
	_, part, _ := strings.Cut(known.Field, ".")
	if s := list[i]; s.Header != "" {
		return fault.Invalid("signature_headers", "in “%s=%s”, the %s %s", s.Scheme, s.Header, cmp.Or(part, "signature"), known.Message)
	}
	return fault.Invalid("signatures", "the %s signature %s", list[i].Scheme, known.Message)
}
