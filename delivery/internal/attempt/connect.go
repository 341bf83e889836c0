package attempt

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// headStart is how long one address is tried alone before the next joins it.
	headStart = 250 * time.Millisecond
	// A name with many silent addresses must not multiply the sockets of each attempt.
	maxAddresses = 4
)

// connect opens a connection to an address that the guard has just judged.
func (e *Endpoint) connect(ctx context.Context, deadline time.Time) (*conn, error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	addrs, err := e.sender.cfg.Guard.Resolve(ctx, e.tenant, e.to)
	if err != nil {
		return nil, &stepError{stepResolve, err}
	}
	socket, err := e.dialAny(ctx, shortlist(addrs))
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: socket, socket: socket, opened: time.Now()}
	if e.to.Secure {
		if c.Conn, err = e.sender.handshake(ctx, socket, e.to.Host); err != nil {
			return nil, &stepError{stepHandshake, err}
		}
	}
	return c, nil
}

// handshake closes the socket if it fails.
func (s *Sender) handshake(ctx context.Context, socket net.Conn, host string) (net.Conn, error) {
	secure := tls.Client(socket, &tls.Config{
		ServerName: host,
		RootCAs:    s.cfg.RootCAs,
		MinVersion: tls.VersionTLS12,
		NextProtos: []string{"http/1.1"},
	})
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return secure, nil
}

// shortlist keeps the resolver's order, but puts an address of the other family second, as one
// family is often unreachable as a whole.
func shortlist(addrs []netip.Addr) []netip.Addr {
	if i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Is4() != addrs[0].Is4() }); i > 1 {
		addrs[1], addrs[i] = addrs[i], addrs[1]
	}
	return addrs[:min(len(addrs), maxAddresses)]
}

// dialAny returns the first connection to succeed, or else the first error.
func (e *Endpoint) dialAny(ctx context.Context, addrs []netip.Addr) (net.Conn, error) {
	if len(addrs) == 1 {
		return e.dial(ctx, addrs[0])
	}
	type outcome struct {
		socket net.Conn
		err    error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome)
	var winner net.Conn
	var firstErr error
	for started, ended := 0, 0; ended < started || winner == nil && started < len(addrs); {
		var next <-chan time.Time
		if winner == nil && started < len(addrs) {
			go func(addr netip.Addr) {
				socket, err := e.dial(ctx, addr)
				outcomes <- outcome{socket, err}
			}(addrs[started])
			started++
			next = time.After(headStart)
		}
		select {
		case <-next:
		case o := <-outcomes:
			ended++
			switch {
			case o.err != nil:
				firstErr = cmp.Or(firstErr, o.err)
			case winner != nil:
				_ = o.socket.Close()
			default:
				winner = o.socket
				cancel()
			}
		}
	}
	if winner == nil {
		return nil, firstErr
	}
	return winner, nil
}

func (e *Endpoint) dial(ctx context.Context, addr netip.Addr) (net.Conn, error) {
	address := netip.AddrPortFrom(addr, e.to.Port).String()
	if e.sender.cfg.Proxy != nil {
		socket, err := e.sender.tunnel(ctx, address)
		if err != nil {
			return nil, &stepError{stepProxy, err}
		}
		return socket, nil
	}
	socket, err := e.sender.cfg.Guard.Dialer().DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, &stepError{stepDial, err}
	}
	return socket, nil
}
