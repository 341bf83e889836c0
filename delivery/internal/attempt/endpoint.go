package attempt

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/outgoing"
)

const defaultTimeout = 15 * time.Second

// Target is where and how a subscription's deliveries are sent.
type Target struct {
	// URL includes the credentials, if there are any.
	Tenant, URL string
	Headers     map[string]string
	// Secrets are listed oldest first. Their expiry is judged at each send.
	Secrets []outgoing.Secret
	// Timeout runs from DNS to the last byte; zero means 15 s.
	Timeout time.Duration
	// ContentType and Signatures are as in outgoing.Target.
	ContentType string
	Signatures  []outgoing.Signature
	// SecretPath says that the URL's path and query must be masked if the receiver echoes them.
	SecretPath bool
	TLS        TLS
	// OAuth2 is nil if the receiver needs no token.
	OAuth2 *OAuth2
}

// Endpoint is a Target prepared for sending. It is safe for concurrent use. A token or a transform's edits
// give an attempt a changed copy.
type Endpoint struct {
	sender   *Sender
	tenant   string
	to       netguard.Destination
	timeout  time.Duration
	identity identity
	poolKey  string
	method   string
	// strictURI is the path and query, with every character escaped that RFC 3986 does not allow there.
	strictURI string
	*learnt
	// head holds the headers that are the same for every attempt, starting with Host.
	head []byte
	// logged is what the log keeps of head.
	logged []byte
	writer *outgoing.Writer
	// masks hides the private values.
	masks   *masks
	private []string
	// authorizer is nil without OAuth2, and bearer is the token in head.
	authorizer *authorizer
	bearer     *token
}

// learnt is what earlier attempts have learnt about the receiver.
type learnt struct{ needsStrictURI, needsHTTP2 atomic.Bool }

// Endpoint prepares a target. It fails only for a target that cannot be written as a request;
// whether the address is allowed is judged, and logged, at each connect.
func (s *Sender) Endpoint(t Target) (*Endpoint, error) {
	id, err := s.identity(t.Tenant, t.TLS, false)
	if err != nil {
		return nil, fmt.Errorf("the subscription: %w", err)
	}
	e, err := s.endpointAt(t.URL, t, id)
	if err != nil {
		return nil, err
	}
	for name := range t.Headers {
		if framesRequest(name) {
			return nil, fmt.Errorf("the custom header %q cannot be sent", name)
		}
	}
	e.writer, err = outgoing.NewWriter(outgoing.Target{
		Brand: s.cfg.Brand, Product: s.cfg.Product, Version: s.cfg.Version,
		Secrets: t.Secrets, User: e.to.URL.User, Headers: t.Headers, ContentType: t.ContentType, Signatures: t.Signatures,
	})
	if err == nil && t.OAuth2 != nil {
		e.authorizer, err = s.newAuthorizer(t)
	}
	if err != nil {
		return nil, fmt.Errorf("the subscription for %s: %w", e.to.Authority, err)
	}
	e.head, e.logged, e.private = e.sharedHead(nil), e.writer.Logged(e.to.Authority), valuesToMask(e.to.URL.User, t.Headers)
	if t.SecretPath {
		e.private = append(e.private, secretsInPath(e.to.RequestURI)...)
	}
	if t.OAuth2 != nil {
		e.logged, e.private = append(e.logged, "Authorization: Bearer "+maskText+"\n"...), append(e.private, t.OAuth2.ClientSecret)
	}
	e.masks = newMasks(e.private)
	return e, nil
}

// endpointAt returns an endpoint that can connect to the URL, and has no headers yet.
func (s *Sender) endpointAt(url string, t Target, id identity) (*Endpoint, error) {
	to, err := netguard.ParseDestination(url)
	if err != nil {
		return nil, fmt.Errorf("the URL %w", err)
	}
	return &Endpoint{
		sender: s, tenant: t.Tenant, to: to, timeout: cmp.Or(t.Timeout, defaultTimeout), identity: id, learnt: &learnt{},
		poolKey: fmt.Sprintf("%s %t %s %d%s", s.cfg.Guard.Class(t.Tenant), to.Secure, to.Host, to.Port, id.key),
		method:  http.MethodPost, strictURI: to.StrictRequestURI(),
	}, nil
}

// edited returns the endpoint as a transform has changed it for one request.
func (e *Endpoint) edited(edits *outgoing.Edits) *Endpoint {
	if edits == nil {
		return e
	}
	with := *e
	with.method, with.head = cmp.Or(edits.Method, e.method), e.sharedHead(edits)
	if edits.URI != "" {
		with.to.RequestURI = edits.URI
		with.strictURI = with.to.StrictRequestURI()
	}
	if credentials := edits.Credentials(); credentials != nil {
		private := slices.Clone(e.private)
		for _, value := range credentials {
			private = append(private, withParts(value)...)
		}
		with.masks = newMasks(private)
	}
	return &with
}

// secretsInPath returns a URI, its path, and those of its parts that are long enough to be a key.
func secretsInPath(uri string) []string {
	const shortestKey = 16
	path, _, _ := strings.Cut(uri, "?")
	parts := strings.FieldsFunc(uri, func(r rune) bool { return strings.ContainsRune("/?&=", r) })
	parts = slices.DeleteFunc(parts, func(part string) bool { return len(part) < shortestKey })
	if len(path) >= distinctive {
		parts = append(parts, path, uri)
	}
	return parts
}

// valuesToMask returns what must be masked if the receiver echoes it.
func valuesToMask(user *url.Userinfo, headers map[string]string) (private []string) {
	if basic := outgoing.BasicCredentials(user); basic != "" {
		password, _ := user.Password()
		// A user name without a password is a token.
		private = append(withParts(cmp.Or(password, user.Username())), strings.TrimRight(basic, "="), basic)
	}
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		if outgoing.HasDefault(name) { // values such as application/json are in most answers, and are no secret
			private = append(private, tokensIn(headers[name])...)
		} else {
			private = append(private, withParts(headers[name])...)
		}
	}
	return private
}

func framesRequest(header string) bool {
	return slices.Contains([]string{"host", "content-length", "transfer-encoding"}, strings.ToLower(header))
}

// request is a signed message, ready to be written.
type request struct {
	uri string
	// head has this attempt's own headers and the empty line. It is written after Endpoint.head.
	head   []byte
	body   Body
	length int
	// endedAt is when the latest try had its answer or failed.
	deadline, endedAt time.Time
	// keep is how much of the response's body is wanted.
	keep int
	// proxied says whether the latest try went through the proxy.
	proxied bool
}

func (e *Endpoint) sign(m outgoing.Message, body Body, start time.Time) request {
	bytes := body.Bytes()
	head := outgoing.AppendHeader(make([]byte, 0, 512), "Content-Length", strconv.Itoa(len(bytes)))
	return e.newRequest(e.writer.AppendSigned(head, m, bytes, clock.Wall(start)), body, len(bytes), start)
}

func (e *Endpoint) newRequest(head []byte, body Body, length int, start time.Time) request {
	return request{head: append(head, "\r\n"...), body: body, length: length, deadline: start.Add(e.timeout), keep: keptBytes}
}
