// Package attempt sends one request to a receiver, as package outgoing writes it, and reports what happened.
//
// It speaks HTTP/1.1 on connections of its own, and HTTP/2 to receivers that speak nothing else.
// An http.Transport would cost two more goroutines for every hanging receiver, could not resend on
// a connection known to be new, and would lose an answer whose headers go wrong.
//
// An attempt starts in [Endpoint.Send]. It signs the request (endpoint.go), picks the HTTP version and a
// connection (resend.go, pool.go, connect.go), writes the request (exchange.go) and reads the answer
// (response.go). report.go turns an answer into a [Result], with secrets masked (mask.go), and
// describe.go does so for an attempt that got no answer. oauth.go adds a bearer token, and identity.go a client
// certificate.
package attempt

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// Config is what all of a node's attempts have in common.
type Config struct {
	Guard *netguard.Guard
	// Proxy is an http, https or socks5 proxy. Nil means none, whatever the environment says.
	Proxy *url.URL
	// ProxyResolves gives the proxy the receiver's name instead of an address that Guard has judged.
	// The node then needs no DNS, and the proxy must keep names from leading to private networks.
	ProxyResolves bool
	// NoProxy lists the receivers that are reached directly. Guard judges them all the same.
	NoProxy netguard.HostList
	// RootCAs verifies receivers and the proxy; nil means the system's authorities.
	RootCAs *x509.CertPool
	// Brand is the middle of the X-…-Signature family of headers. Product and Version make the User-Agent.
	Brand, Product, Version string
	// MaxIdle bounds the connections that are kept between attempts; 1,024.
	MaxIdle int
	// SpareSockets bounds the sockets, beyond one for each attempt, with which attempts try several of a
	// receiver's addresses at once; 1,024.
	SpareSockets int
}

// Sender owns the connections that attempts reuse. It is safe for concurrent use.
type Sender struct {
	cfg      Config
	idle     idlePool
	sessions tls.ClientSessionCache
	spare    chan struct{} // has an element for each spare socket in use
	grants   grants
	// proxy is nil if there is none.
	proxy *proxy
}

// NewSender returns a sender that the caller must Close.
func NewSender(cfg Config) *Sender {
	s := &Sender{cfg: cfg, sessions: tls.NewLRUClientSessionCache(maxSessions)}
	s.idle.limit, s.spare = cmp.Or(cfg.MaxIdle, 1024), make(chan struct{}, cmp.Or(cfg.SpareSockets, 1024))
	if cfg.Proxy != nil {
		s.proxy = newProxy(cfg)
	}
	return s
}

// Close closes the idle connections, and those in use when their attempts end.
func (s *Sender) Close() { s.idle.close() }

// Body is the body of a request. Send calls Bytes once, to sign and measure it, and keeps no
// reference to the result. What it sends comes from Open, which it calls once a connection is ready,
// and again for each time that it must resend. It closes one reader before it opens the next.
type Body interface {
	Bytes() []byte
	Open() io.ReadCloser
}

// BytesBody is a Body that stays in memory.
type BytesBody []byte

// Bytes returns b.
func (b BytesBody) Bytes() []byte { return b }

// Open returns a reader of b.
func (b BytesBody) Open() io.ReadCloser { return io.NopCloser(bytes.NewReader(b)) }

// Result is the outcome of an attempt. The subscription's header values and credentials are masked in it.
type Result struct {
	StartedAt time.Time
	Duration  time.Duration
	// RequestHeaders is what the log keeps of those; see outgoing.FromLog. It must not be changed.
	RequestHeaders []byte
	// Status is 0 if none arrived.
	Status int
	// Headers holds "Name: value\n" lines and Body the response's start, each at most 4 KiB.
	Headers, Body []byte
	// Truncated means that Body is not the whole body.
	Truncated  bool
	RetryAfter string
	// ErrorCode and ErrorMessage are set for every failure. The message says what to fix, is valid
	// UTF-8 without NUL, and holds nothing from the URL but its host and port.
	ErrorCode, ErrorMessage string
	// Interrupted means that the fault is Sealpost's own, so the attempt must not be counted.
	Interrupted bool
	// OwnFault is set for an interruption that the operator must mend, such as a proxy that is down.
	// It is a sentence for the node's log. It holds no secret, but may name the operator's proxy.
	OwnFault string
}

// Succeeded reports whether the receiver answered 2xx.
func (r Result) Succeeded() bool { return r.Status/100 == 2 }

// Send makes one attempt, which ends within the target's timeout. After a failure through the
// proxy it may take probeTimeout more, to find out whose fault that was. A token request has a timeout
// of its own, and so has the one repeat with a fresh token after a 401. Cancelling ctx ends the attempt at
// once, as Interrupted unless a status had arrived.
func (e *Endpoint) Send(ctx context.Context, m outgoing.Message, body Body) Result {
	token, failure := e.token(ctx, nil)
	if failure != nil {
		return *failure
	}
	start := time.Now()
	req := e.sign(m, body, start)
	result := e.bearing(token).edited(m.Edits).try(ctx, &req)
	if token != nil && result.Status == http.StatusUnauthorized {
		switch fresh, failure := e.token(ctx, token); {
		case failure != nil && !failure.Interrupted:
			result.ErrorCode, result.ErrorMessage = OAuthFailed, "the receiver refused the token with 401, and "+failure.ErrorMessage
		case failure == nil && fresh != token:
			token, req.deadline = fresh, time.Now().Add(e.timeout)
			result = e.bearing(token).edited(m.Edits).try(ctx, &req)
		}
	}
	if token != nil && result.Succeeded() {
		token.doubtful.Store(false)
	}
	result.StartedAt, result.Duration, result.RequestHeaders = start, req.endedAt.Sub(start), e.writer.LoggedWith(e.logged, m, req.length)
	return result
}

func (e *Endpoint) try(ctx context.Context, req *request) Result {
	resp, err := e.deliverOrBlame(ctx, req)
	if err != nil {
		return e.describe(ctx, err)
	}
	return e.report(resp)
}
