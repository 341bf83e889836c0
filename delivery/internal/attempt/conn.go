package attempt

import (
	"container/list"
	"errors"
	"net"
	"os"
	"time"
)

// conn is a connection to a receiver, used by one attempt at a time.
type conn struct {
	net.Conn
	// socket is what lies under the receiver's TLS, or else Conn itself.
	socket net.Conn
	// secure is nil without TLS to the receiver, and http2 is nil in HTTP/1.1.
	secure *secureSocket
	http2  *http2Conn
	opened time.Time
	reused bool

	proxied bool
	// If the proxy forwards the requests, origin goes before their path and proxyHead among their headers.
	origin, proxyHead string

	// These belong to the pool while the connection is idle.
	key       string
	idleSince time.Time
	ageEntry  *list.Element
}

// begin prepares c for one exchange.
func (c *conn) begin(deadline time.Time) {
	_ = c.SetDeadline(deadline) // on a closed connection the write fails too
	if c.secure != nil {
		c.secure.left = secureBytes
	}
}

// shortenReadDeadline shortens the wait for the rest of a response whose status has arrived.
func (c *conn) shortenReadDeadline(deadline time.Time) {
	if soon := time.Now().Add(afterStatus); soon.Before(deadline) {
		_ = c.SetReadDeadline(soon)
	}
}

func (c *conn) send(p []byte) error {
	n, err := c.Write(p)
	if err != nil && n == 0 && err.Error() == "tls: internal error" {
		// This is how crypto/tls refuses a write that starts together with a renegotiation. The next waits for it.
		_, err = c.Write(p)
	}
	return err
}

// close skips the closing message of TLS, which could wait on a stalled peer.
func (c *conn) close() { closeSocket(c.socket) }

func closeSocket(socket net.Conn) {
	if secure, ok := socket.(interface{ NetConn() net.Conn }); ok {
		socket = secure.NetConn()
	}
	_ = socket.Close()
}

// quiet reports whether the receiver has neither closed an idle connection nor sent anything on
// it. Bytes sent out of turn would be taken for the answer to the next request.
func (c *conn) quiet() bool {
	if c.http2 != nil {
		return true // frames name their request, and a receiver may send others at any time
	}
	// TLS may have buffered something. If that was a call to renegotiate, reading it has spoilt the handshake.
	if c.secure != nil && (!nothingToRead(c.Conn, 0) || c.secure.client.Handshake() != nil) {
		return false
	}
	return socketQuiet(c.socket)
}

func nothingToRead(c net.Conn, wait time.Duration) bool {
	_ = c.SetReadDeadline(time.Now().Add(wait))
	_, err := c.Read(make([]byte, 1))
	return errors.Is(err, os.ErrDeadlineExceeded)
}

// quietCheckWait is how long to listen to a connection that cannot be asked without waiting.
const quietCheckWait = 200 * time.Microsecond
