package attempt

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/sealpost/sealpost/internal/outgoing"
)

const (
	// OAuthFailed is the error code of an attempt that got no token.
	OAuthFailed = "OAUTH_FAILED"

	maxTokenBytes  = 16 << 10
	maxAnswerBytes = 64 << 10
)

// newAuthorizer prepares the way to the token server. That server is shown the client certificate if it
// asks, and may have a certificate of the subscription's authorities or of the node's.
func (s *Sender) newAuthorizer(t Target) (*authorizer, error) {
	id, err := s.identity(t.Tenant, t.TLS, true)
	if err != nil {
		return nil, err
	}
	server, err := s.endpointAt(t.OAuth2.TokenURL, t, id)
	if err != nil {
		return nil, err
	}
	server.head = outgoing.AppendHeader(nil, "Host", server.to.Authority)
	server.head = outgoing.AppendHeader(server.head, "User-Agent", outgoing.UserAgent(s.cfg.Product, s.cfg.Version))
	server.head = outgoing.AppendHeader(server.head, "Accept", "application/json")
	o := t.OAuth2
	server.private = []string{o.ClientSecret, outgoing.BasicCredentials(url.UserPassword(url.QueryEscape(o.ClientID), url.QueryEscape(o.ClientSecret)))}
	return &authorizer{grant: s.grants.of(o, id), cfg: o, server: server}, nil
}

// request asks the token server once.
func (a *authorizer) request(ctx context.Context, old *token) (*token, *Result) {
	cfg := clientcredentials.Config{
		ClientID: a.cfg.ClientID, ClientSecret: a.cfg.ClientSecret, TokenURL: a.cfg.TokenURL, Scopes: a.cfg.Scopes,
		EndpointParams: url.Values{}, AuthStyle: oauth2.AuthStyleInHeader,
	}
	if a.cfg.InForm {
		cfg.AuthStyle = oauth2.AuthStyleInParams
	}
	for name, value := range a.cfg.Params {
		cfg.EndpointParams.Set(name, value)
	}
	trip, start := &tokenTrip{server: a.server}, time.Now()
	got, err := cfg.Token(context.WithValue(ctx, oauth2.HTTPClient, &http.Client{Transport: trip}))
	if err != nil || len(got.AccessToken) > maxTokenBytes || strings.ContainsFunc(got.AccessToken, func(r rune) bool { return r <= ' ' || r > '~' }) {
		failure := trip.describe(ctx, err)
		failure.StartedAt, failure.Duration = start, time.Since(start)
		return nil, &failure
	}
	t, life := &token{text: got.AccessToken, fetchedAt: time.Now()}, longestTokenLife
	if !got.Expiry.IsZero() {
		life = min(life, max(time.Until(got.Expiry), time.Second))
	}
	if t.renewAt = t.fetchedAt.Add(life - min(renewEarly, life/2)); old != nil {
		t.previous = old.text
	}
	return t, nil
}

// tokenTrip carries one token request in the way that attempts go: past the guard, through the proxy,
// and within the subscription's timeout.
type tokenTrip struct {
	server *Endpoint
	resp   response
	err    error
}

// RoundTrip implements http.RoundTripper.
func (t *tokenTrip) RoundTrip(r *http.Request) (*http.Response, error) {
	form, _ := io.ReadAll(r.Body) // it is in memory
	head := outgoing.AppendHeader(nil, "Content-Length", strconv.Itoa(len(form)))
	for name := range r.Header {
		head = outgoing.AppendHeader(head, name, r.Header.Get(name))
	}
	req := t.server.newRequest(head, BytesBody(form), len(form), time.Now())
	req.keep = maxAnswerBytes
	if t.resp, t.err = t.server.deliverOrBlame(r.Context(), &req); t.err != nil {
		return nil, t.err
	}
	// With no Location the client follows no redirect. The library would take JSON that is labelled as
	// text for a form, so the label is left out too.
	header := http.Header{}
	if !bytes.HasPrefix(bytes.TrimSpace(t.resp.body), []byte("{")) {
		header.Set("Content-Type", t.resp.header.Get("Content-Type"))
	}
	return &http.Response{StatusCode: t.resp.status, Header: header, Body: io.NopCloser(bytes.NewReader(t.resp.body))}, nil
}

// describe explains why there is no token. Of the server's answer it quotes only the error and its
// description, because the rest may hold a token.
func (t *tokenTrip) describe(ctx context.Context, err error) Result {
	server := *t.server
	server.masks = newMasks(server.private)
	if t.err != nil {
		result := server.describe(ctx, t.err)
		if !result.Interrupted {
			result.ErrorCode, result.ErrorMessage = OAuthFailed, "no token could be had from oauth2.token_url: "+result.ErrorMessage
		}
		return result
	}
	message := "the token server " + server.to.Authority + " answered " + statusText(t.resp.status)
	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case t.resp.status/100 == 3:
		message += "; redirects are not followed, so give the final URL as oauth2.token_url"
	case refused && refusal.ErrorCode != "":
		const longest = 200
		said := server.appendShown(nil, strings.TrimSuffix(refusal.ErrorCode+": "+refusal.ErrorDescription, ": "), longest, 1)
		message += " with " + strconv.QuoteToASCII(string(said)) + "; check client_id, client_secret, style and scopes in oauth2"
	case t.resp.status/100 == 2:
		message += ", but with no access_token that can be sent in a header; check oauth2.token_url"
	default:
		message += "; check that it is up, and the settings in oauth2"
	}
	return Result{ErrorCode: OAuthFailed, ErrorMessage: message, RetryAfter: server.show(t.resp.header.Get("Retry-After"), distinctive)}
}
