package attempt

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"time"
)

// deliverOrBlame is deliver, which after a failure through the proxy also finds out whose fault that was.
func (e *Endpoint) deliverOrBlame(ctx context.Context, req *request) (response, error) {
	resp, err := e.deliver(ctx, req)
	if req.endedAt = time.Now(); err != nil && req.proxied {
		err = e.sender.proxy.blame(ctx, err)
	}
	return resp, err
}

// deliver sends the request with the path and query exactly as the subscription has them, which is what
// most receivers need. If they have characters that a strict server refuses, and the answer is 400, it
// sends the request once more with those escaped.
func (e *Endpoint) deliver(ctx context.Context, req *request) (response, error) {
	if req.uri = e.to.RequestURI; e.needsStrictURI.Load() {
		req.uri = e.strictURI
	}
	resp, err := e.sendInAnyVersion(ctx, req)
	if err == nil && resp.status == http.StatusBadRequest && req.uri != e.strictURI {
		req.uri = e.strictURI
		if resp, err = e.sendInAnyVersion(ctx, req); resp.status/100 == 2 {
			e.needsStrictURI.Store(true)
		}
	}
	return resp, err
}

// sendInAnyVersion uses HTTP/2 only after HTTP/1.1 was turned away. Offering both at once would not
// do, because a server that speaks both chooses HTTP/2.
func (e *Endpoint) sendInAnyVersion(ctx context.Context, req *request) (response, error) {
	if e.needsHTTP2.Load() {
		resp, err := e.sendOnAnyConn(ctx, req, true)
		if !errors.Is(err, errNoHTTP2) {
			return resp, err
		}
		e.needsHTTP2.Store(false)
	}
	resp, err := e.sendOnAnyConn(ctx, req, false)
	certain := err != nil && (errors.Is(err, errFrames) || alertOf(err) == alertNoProtocol)
	if !certain && !resp.suggestsHTTP2 {
		return resp, err
	}
	second, secondErr := e.sendOnAnyConn(ctx, req, true)
	if errors.Is(secondErr, errNoHTTP2) || !certain && stepOf(secondErr) != stepAnswer {
		return resp, err
	}
	if secondErr == nil && (err != nil || second.status != resp.status) {
		e.needsHTTP2.Store(true)
	}
	return second, secondErr
}

// suggestsHTTP2 recognises the ways in which servers without HTTP/1.1 turn a request away after a
// TLS handshake that succeeded.
func (c *conn) suggestsHTTP2(resp *response, readErr error) bool {
	switch {
	case c.secure == nil || c.http2 != nil:
		return false
	case resp.status == http.StatusHTTPVersionNotSupported, resp.status == http.StatusUpgradeRequired:
		return true
	case c.reused || c.secure.protocol != "":
		return false
	}
	// Node.js answers 403 with a text that says so. Others hang up.
	return resp.status == http.StatusForbidden && bytes.Contains(resp.body, []byte("ALPN")) || !resp.begun && isHangUp(readErr)
}

// sendOnAnyConn tries a kept-alive connection and, if the receiver had given that one up, a new one.
func (e *Endpoint) sendOnAnyConn(ctx context.Context, req *request, http2 bool) (response, error) {
	if err := ctx.Err(); err != nil {
		return response{}, err
	}
	if c := e.sender.idle.take(e.keyOf(http2)); c != nil {
		if resp, err := e.exchange(ctx, c, req); !isStale(err) || ctx.Err() != nil {
			return resp, err
		}
	}
	c, err := e.connect(ctx, req, http2)
	if err != nil {
		return response{}, err
	}
	return e.exchange(ctx, c, req)
}

// keyOf returns the endpoint's key in the pool of idle connections. Each HTTP version has its own key,
// because one path of a host may need HTTP/2 and another not.
func (e *Endpoint) keyOf(http2 bool) string {
	if http2 {
		return e.poolKey + " h2"
	}
	return e.poolKey
}
