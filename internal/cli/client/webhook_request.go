package client

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

// RequestSettings holds the flags that shape a subscription's requests, and say how they prove who sends them.
type RequestSettings struct {
	Transform      *string        `group:"Requests" placeholder:"FILE" help:"JavaScript that defines handler(webhook); - for standard input. Changing it later needs the scope webhook-secrets:read."`
	BatchMaxEvents *int           `group:"Requests" placeholder:"N" help:"Send up to this many events in one request, as a JSON array. It takes 2 to 1000."`
	BatchMaxWait   *time.Duration `group:"Requests" placeholder:"TIME" help:"How long an event may wait for others, as in 250ms. It takes 0 to 1m; the default is 1s."`
	Signatures     words          `group:"Requests" aliases:"signature" placeholder:"SCHEME[=HEADER],..." help:"More signatures: stripe, github, shopify, svix or ed25519, or none. They replace the present ones, or the server's default."`

	TokenURL     *string  `group:"OAuth2" name:"oauth2-token-url" placeholder:"URL" help:"Get a bearer token here, by the client-credentials grant."`
	ClientID     *string  `group:"OAuth2" name:"oauth2-client-id" placeholder:"ID" help:"The client's id."`
	ClientSecret *string  `group:"OAuth2" name:"oauth2-client-secret" placeholder:"@FILE|-|SECRET" help:"The client's secret. Give it again with a new token URL, or a receiver at another origin."`
	Scopes       words    `group:"OAuth2" name:"oauth2-scopes" aliases:"oauth2-scope" placeholder:"SCOPE,..." help:"The scopes to ask for."`
	Params       []string `group:"OAuth2" name:"oauth2-param" sep:"none" placeholder:"NAME=VALUE" help:"Another parameter, such as audience. Repeat for more; together they replace the present ones."`
	Style        *string  `group:"OAuth2" name:"oauth2-style" placeholder:"basic|form" help:"Where the id and the secret go; the default is basic."`

	Certificate *string `group:"TLS" name:"tls-certificate" aliases:"tls-cert" placeholder:"FILE" help:"A client certificate and its chain. The file may hold the key too."`
	Key         *string `group:"TLS" name:"tls-key" placeholder:"FILE" help:"Its private key, not encrypted. Give it again with a receiver or token URL at another origin."`
	CA          *string `group:"TLS" name:"tls-ca" placeholder:"FILE" help:"Authorities that replace the system's for this receiver."`
}

// addTo reads the flags, and the files that they name, into w.
func (r *RequestSettings) addTo(w *sdk.NewWebhook, from *files) error {
	// An unset shell variable leaves a flag empty, and package sdk would take that for "not given".
	for flag, field := range reflect.ValueOf(r).Elem().Fields() {
		if v := reflect.Indirect(field); !field.IsNil() && (v.Kind() == reflect.String || v.Kind() == reflect.Slice) && v.Len() == 0 {
			return usage("--%s is empty; `webhooks update --reset` removes a setting", cmp.Or(flag.Tag.Get("name"), strings.ToLower(flag.Name)))
		}
	}
	if anyZero(r.BatchMaxEvents) || orZero(r.BatchMaxWait) < 0 {
		return usage("a batch takes 2 events or more, and a wait of 0 or more; `webhooks update --reset batch` sends events singly")
	}
	params, err := pairs("oauth2-param", "=", r.Params)
	if err != nil {
		return err
	}
	w.Transform, w.Batch, w.Signatures = from.script("--transform", r.Transform), r.batch(), signatures(r.Signatures)
	grant := sdk.OAuth2{
		TokenURL: orZero(r.TokenURL), ClientID: orZero(r.ClientID), Scopes: r.Scopes, Params: params, Style: orZero(r.Style),
		ClientSecret: from.secret("--oauth2-client-secret", orZero(r.ClientSecret)),
	}
	if !reflect.ValueOf(grant).IsZero() {
		w.OAuth2 = &grant
	}
	w.TLS = sdk.TLSChange{
		Certificate: field(from.pem("--tls-certificate", r.Certificate)), Key: field(from.pem("--tls-key", r.Key)), CA: field(from.pem("--tls-ca", r.CA)),
	}
	return from.err
}

func (r *RequestSettings) batch() *sdk.BatchPolicy {
	switch {
	case r.BatchMaxWait != nil:
		return &sdk.BatchPolicy{MaxEvents: orZero(r.BatchMaxEvents), MaxWaitMS: new(int(r.BatchMaxWait.Milliseconds()))}
	case r.BatchMaxEvents != nil:
		return &sdk.BatchPolicy{MaxEvents: *r.BatchMaxEvents}
	}
	return nil
}

// signatures returns nil if the flag is absent, and an empty list for "none".
func signatures(given words) []sdk.Signature {
	if given == nil {
		return nil
	}
	list := []sdk.Signature{}
	if len(given) == 1 && strings.EqualFold(given[0], "none") {
		return list
	}
	for _, word := range given {
		scheme, header, _ := strings.Cut(word, "=")
		list = append(list, sdk.Signature{Scheme: scheme, Header: header})
	}
	return list
}

// partResets is [resets] for the names that remove a part of a setting.
func partResets(w *sdk.NewWebhook) map[string]func() bool {
	grant := func() *sdk.OAuth2 {
		w.OAuth2 = cmp.Or(w.OAuth2, &sdk.OAuth2{})
		return w.OAuth2
	}
	return map[string]func() bool{
		"tls-certificate": reset(&w.TLS.Certificate), "tls-ca": reset(&w.TLS.CA),
		"oauth2-scopes": func() (free bool) {
			free, grant().Scopes = len(grant().Scopes) == 0, []string{}
			return free
		},
		"oauth2-params": func() (free bool) {
			free, grant().Params = len(grant().Params) == 0, map[string]string{}
			return free
		},
	}
}

// requestRows returns lines only for the settings that the subscription uses. Its script is printed apart.
func requestRows(w sdk.Webhook) (rows [][]string) {
	if b := w.Batch; b != nil {
		wait := time.Duration(orZero(b.MaxWaitMS)) * time.Millisecond
		rows = append(rows, row("Batch", fmt.Sprintf("up to %d events, waiting up to %s", b.MaxEvents, wait)))
	}
	if len(w.Signatures) > 0 {
		var names []string
		for _, s := range w.Signatures {
			names = append(names, strings.TrimSuffix(s.Scheme+"="+s.Header, "="))
		}
		rows = append(rows, row("Signatures", names))
	}
	if w.PublicKey != nil {
		rows = append(rows, row("Public key", w.PublicKey))
	}
	if o := w.OAuth2; o != nil {
		rows = append(rows, row("OAuth2 token URL", o.TokenURL), row("OAuth2 client", o.ClientID), row("OAuth2 scopes", o.Scopes),
			row("OAuth2 parameters", o.Params), row("OAuth2 style", o.Style))
	}
	tls := orZero(w.TLS)
	if tls.Certificate != nil {
		rows = append(rows, row("Client certificate", subjects(*tls.Certificate)), row("Certificate expires", expiry(orZero(tls.ExpiresAt))))
	}
	if tls.CA != nil {
		rows = append(rows, row("Authorities", subjects(*tls.CA)))
	}
	return rows
}

// subjects names the first certificate in a text, and counts the others.
func subjects(text string) string {
	name := "(cannot be read)"
	if block, _ := pem.Decode([]byte(text)); block != nil {
		if first, err := x509.ParseCertificate(block.Bytes); err == nil {
			name = cmp.Or(first.Subject.String(), cell(first.DNSNames), "(no name)")
		}
	}
	if others := strings.Count(text, "-----BEGIN ") - 1; others > 0 {
		return fmt.Sprintf("%s, and %d more", name, others)
	}
	return name
}

func expiry(at time.Time) string {
	const near = 30 * 24 * time.Hour
	switch left := time.Until(at); {
	case left < 0:
		return cell(at) + " (EXPIRED; replace it with --tls-certificate and --tls-key)"
	case left < near:
		return cell(at) + " (within 30 days)"
	}
	return cell(at)
}
