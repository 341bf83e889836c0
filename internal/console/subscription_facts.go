package console

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/subscriptions"
)

var formats = []choice{
	{subscriptions.FormatEnvelope, "Envelope: event, event_id, created_at and data"},
	{subscriptions.FormatRaw, "Raw: the event's data alone"},
	{subscriptions.FormatCloudEvents, "CloudEvents 1.0, as structured JSON"},
	{subscriptions.FormatSlack, "A Slack message"},
	{subscriptions.FormatDiscord, "A Discord message"},
	{subscriptions.FormatTeams, "A Microsoft Teams message"},
}

// FormatLabel says what the subscription's bodies are.
func (s subscriptionRow) FormatLabel() string {
	if i := slices.IndexFunc(formats, func(c choice) bool { return c.Value == s.Format }); i >= 0 {
		return formats[i].Label
	}
	return s.Format
}

// Chat returns the service that the subscription posts messages to, or nil.
func (s subscriptionRow) Chat() *chat.Service { return chat.Services[s.Format] }

// signatureView is a further signature with the header that it is found in.
type signatureView struct{ Scheme, Label, Header string }

// Further returns the subscription's further signatures.
func (s subscriptionRow) Further() (list []signatureView) {
	for _, signature := range s.Signatures {
		view := signatureView{signature.Scheme, signature.Scheme, strings.Join(outgoing.Signature(signature).Headers(), ", ")}
		if i := slices.IndexFunc(signingSchemes, func(known signingScheme) bool { return known.Name == signature.Scheme }); i >= 0 {
			view.Label = signingSchemes[i].Label
		}
		list = append(list, view)
	}
	return list
}

// Expiry is "past" or "near" if the client certificate needs replacing, and else empty.
func (s subscriptionRow) Expiry() string {
	const near = 30 * 24 * time.Hour
	switch {
	case s.TLS == nil || s.TLS.ExpiresAt == nil:
	case s.TLS.ExpiresAt.Before(clock.Now()):
		return "past"
	case s.TLS.ExpiresAt.Before(clock.Now().Add(near)):
		return "near"
	}
	return ""
}

// subjects returns the name of each certificate in a text.
func subjects(text string) (names []string) {
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if c, err := x509.ParseCertificate(block.Bytes); err == nil {
			names = append(names, cmp.Or(c.Subject.CommonName, c.Subject.String(), strings.Join(c.DNSNames, ", "), "(no name)"))
		}
	}
	return names
}
