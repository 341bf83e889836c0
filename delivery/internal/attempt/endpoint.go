package attempt

import (
	"cmp"
	"fmt"
	"maps"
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
}

// Endpoint is a Target prepared for sending. It is safe for concurrent use.
type Endpoint struct {
	sender  *Sender
	tenant  string
	to      netguard.Destination
	timeout time.Duration
	poolKey string
	// strictURI is the path and query, with every character escaped that RFC 3986 does not allow there.
	strictURI string
	// needsStrictURI and needsHTTP2 are what earlier attempts have learnt about the receiver.
	needsStrictURI, needsHTTP2 atomic.Bool
	// head holds the headers that are the same for every attempt, starting with Host.
	head []byte
	// logged is what the log keeps of head.
	logged []byte
	writer *outgoing.Writer
	masks  *masks
}

// Endpoint prepares a target. It fails only for a target that cannot be written as a request;
// whether the address is allowed is judged, and logged, at each connect.
func (s *Sender) Endpoint(t Target) (*Endpoint, error) {
	to, err := netguard.ParseDestination(t.URL)
	if err != nil {
		return nil, fmt.Errorf("the URL %w", err)
	}
	for name := range t.Headers {
		if framesRequest(name) {
			return nil, fmt.Errorf("the custom header %q cannot be sent", name)
		}
	}
	writer, err := outgoing.NewWriter(outgoing.Target{
		Brand: s.cfg.Brand, Product: s.cfg.Product, Version: s.cfg.Version,
		Secrets: t.Secrets, User: to.URL.User, Headers: t.Headers,
	})
	if err != nil {
		return nil, fmt.Errorf("the subscription for %s: %w", to.Authority, err)
	}
	return &Endpoint{
		sender:    s,
		tenant:    t.Tenant,
		to:        to,
		timeout:   cmp.Or(t.Timeout, defaultTimeout),
		poolKey:   fmt.Sprintf("%s %t %s %d", s.cfg.Guard.Class(t.Tenant), to.Secure, to.Host, to.Port),
		strictURI: to.StrictRequestURI(),
		head:      append(outgoing.AppendHeader(nil, "Host", to.Authority), writer.Shared()...),
		writer:    writer,
		logged:    writer.Logged(to.Authority),
		masks:     newMasks(valuesToMask(to.URL.User, t.Headers)),
	}, nil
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
	head     []byte
	body     Body
	length   int
	deadline time.Time
	// proxied says whether the latest try went through the proxy.
	proxied bool
}

func (e *Endpoint) sign(m outgoing.Message, body Body, start time.Time) request {
	bytes := body.Bytes()
	head := outgoing.AppendHeader(make([]byte, 0, 512), "Content-Length", strconv.Itoa(len(bytes)))
	head = e.writer.AppendSigned(head, m, bytes, clock.Wall(start))
	return request{uri: e.to.RequestURI, head: append(head, "\r\n"...), body: body, length: len(bytes), deadline: start.Add(e.timeout)}
}
