package attempt

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/contain"
)

// chunkSize is one TLS record. A request that fits is written in one piece, which the socket
// takes without waiting for the receiver.
const chunkSize = 16 << 10

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// exchange sends the request on c and reads the answer. It then keeps or closes c.
func (e *Endpoint) exchange(ctx context.Context, c *conn, req *request) (response, error) {
	c.begin(req.deadline)
	req.proxied = c.proxied
	stopWatching := context.AfterFunc(ctx, c.close)
	var resp response
	var writeErr, readErr error
	switch {
	case c.http2 != nil:
		resp, writeErr, readErr = e.exchangeFrames(c, req)
	case e.headSize(c, req)+req.length <= chunkSize:
		if writeErr = e.write(c, req); !isBodyFault(writeErr) {
			resp, readErr = readResponse(c, req)
		}
	default:
		resp, writeErr, readErr = e.writeWhileReading(c, req)
	}
	// Once c is back in the pool it is another attempt's.
	reused, forwarded := c.reused, c.origin != ""
	if resp.status/100 != 2 {
		resp.suggestsHTTP2 = c.suggestsHTTP2(&resp, readErr)
		readErr = c.secure.explain(readErr)
	}
	if stopWatching() && resp.reusable && writeErr == nil {
		e.sender.idle.put(e.keyOf(c.http2 != nil), c)
	} else {
		c.close()
	}

	switch {
	case isBodyFault(writeErr):
		return response{}, writeErr
	case reused && resp.status == http.StatusRequestTimeout && resp.closing:
		// This is how some servers announce that they drop an idle connection.
		return response{}, errStale
	case reused && readErr != nil && !resp.begun && !errors.Is(readErr, os.ErrDeadlineExceeded):
		return response{}, errStale
	case readErr != nil && forwarded:
		return resp, &stepError{stepForward, readErr}
	case readErr != nil:
		return resp, &stepError{stepAnswer, readErr}
	case writeErr != nil && ctx.Err() != nil && resp.status/100 == 2:
		// The receiver accepted in advance, and it was we who cut the body short.
		return response{}, ctx.Err()
	case forwarded && resp.status/100 != 2:
		return e.sender.proxy.screen(resp)
	}
	return resp, nil
}

// writeWhileReading is for large bodies, which a receiver may answer without taking them.
func (e *Endpoint) writeWhileReading(c *conn, req *request) (resp response, writeErr, readErr error) {
	written := make(chan error, 1)
	go func() {
		err := contained(func() error { return e.write(c, req) })
		if isBodyFault(err) {
			c.close()
		}
		written <- err
	}()
	resp, readErr = readResponse(c, req)
	// A receiver that answers 2xx first and reads afterwards must still get the whole body.
	if resp.status/100 != 2 {
		_ = c.SetWriteDeadline(time.Now())
	}
	return resp, <-written, readErr
}

func (e *Endpoint) headSize(c *conn, req *request) int {
	return len(e.method) + len("  HTTP/1.1\r\n") + len(c.origin) + len(req.uri) + len(e.head) + len(c.proxyHead) + len(req.head)
}

func (e *Endpoint) appendHead(head []byte, c *conn, req *request) []byte {
	head = append(append(head, e.method...), ' ')
	head = append(append(append(head, c.origin...), req.uri...), " HTTP/1.1\r\n"...)
	return append(append(append(head, e.head...), c.proxyHead...), req.head...)
}

// write copies the head and the body to the connection, a chunk at a time.
func (e *Endpoint) write(c *conn, req *request) error {
	chunk := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(chunk)
	body := req.body.Open()
	defer func() { _ = body.Close() }()

	pending := e.appendHead(chunk[:0], c, req)
	for left := req.length; ; pending = chunk[:0] {
		n := min(left, cap(pending)-len(pending))
		if _, err := io.ReadFull(body, pending[len(pending):len(pending)+n]); err != nil {
			return &stepError{stepLoadBody, err}
		}
		if err := c.send(pending[:len(pending)+n]); err != nil {
			return err
		}
		if left -= n; left == 0 {
			return nil
		}
	}
}

var errStale = errors.New("the kept-alive connection was closed")

func isStale(err error) bool { return errors.Is(err, errStale) }

func isBodyFault(err error) bool { return err != nil && stepOf(err) == stepLoadBody }

// contained runs the work of a goroutine that an attempt starts. It reports a panic in the same way as
// a payload that cannot be loaded: as Sealpost's own fault, not the receiver's.
func contained(fn func() error) error {
	err := contain.Run(slog.Default(), "an attempt", fn)
	if errors.Is(err, contain.ErrPanic) {
		return &stepError{stepLoadBody, err}
	}
	return err
}
