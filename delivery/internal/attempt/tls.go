package attempt

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"

	"github.com/sealpost/sealpost/internal/clock"
)

const (
	// maxSessions and maxSessionBytes bound the sessions that are kept for resumption.
	maxSessions     = 1024
	maxSessionBytes = 16 << 10
	// secureBytes bounds what TLS reads for one exchange, so that a receiver cannot renegotiate without end.
	secureBytes = 2 * wireBytes
)

// secureSocket is the socket under a receiver's TLS, with what that TLS has shown about the receiver.
type secureSocket struct {
	net.Conn
	client *tls.Conn
	left   int
	// protocol is what ALPN settled on, if anything.
	protocol string
	// refusal is set once the receiver has asked for a client certificate, and is the cause if it then gives up.
	refusal error
}

func (s *secureSocket) Read(p []byte) (int, error) {
	if s.left <= 0 {
		return 0, causeEndless
	}
	n, err := s.Conn.Read(p)
	s.left -= n
	return n, err
}

// connectSecurely dials and shakes hands, and finds out the cause if the handshake fails.
func (e *Endpoint) connectSecurely(ctx context.Context, r route, http2 bool) (*conn, error) {
	// A session is resumed only by the tenant that made it, and after the guard has judged the address.
	sessions := &sessionSlot{cache: e.sender.sessions, key: e.tenant + " " + e.keyOf(http2)}
	for {
		c, err := e.dialAny(ctx, r)
		if err != nil {
			return nil, err
		}
		if err = e.handshake(ctx, c, sessions, http2); err == nil {
			return c, nil
		}
		c.close()
		switch {
		case http2 && (errors.Is(err, errNoHTTP2) || alertOf(err) == alertNoProtocol):
			return nil, errNoHTTP2
		case ctx.Err() != nil:
		case sessions.offered && !sessions.skip:
			// Some servers fail on a ticket that they gave out, and would take a full handshake.
			sessions.skip = true
			continue
		case c.secure.refusal != nil && (isHangUp(err) || alertOf(err) != ""):
			err = c.secure.refusal
		case maySpeakOldTLS(err):
			err = e.probeOldTLS(ctx, r, err)
		}
		return nil, &stepError{stepHandshake, err}
	}
}

func (e *Endpoint) handshake(ctx context.Context, c *conn, sessions tls.ClientSessionCache, http2 bool) error {
	s := &secureSocket{Conn: c.socket, left: secureBytes}
	cfg := &tls.Config{
		ServerName:         e.to.Host,
		RootCAs:            e.identity.roots,
		MinVersion:         tls.VersionTLS12,
		Time:               clock.Now,
		NextProtos:         []string{"http/1.1"},
		ClientSessionCache: sessions,
		// IIS and Apache renegotiate to ask for a client certificate, even one that is optional.
		Renegotiation: tls.RenegotiateFreelyAsClient,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if s.refusal = causeRefusedCertificate; e.identity.certificate == nil {
				s.refusal = causeClientCertificate
			}
			return cmp.Or(e.identity.certificate, new(tls.Certificate)), nil
		},
	}
	if http2 {
		cfg.NextProtos, cfg.Renegotiation = []string{"h2"}, tls.RenegotiateNever
	}
	s.client = tls.Client(s, cfg)
	c.Conn, c.secure = s.client, s
	if err := s.client.HandshakeContext(ctx); err != nil {
		return err
	}
	if s.protocol = s.client.ConnectionState().NegotiatedProtocol; http2 && s.protocol == "" {
		return errNoHTTP2
	}
	return nil
}

// explain names the cause of an alert after the first handshake, which is when TLS 1.3 and a
// renegotiation refuse a client for its certificate. A nil socket explains nothing.
func (s *secureSocket) explain(err error) error {
	if s != nil && s.refusal != nil && alertOf(err) != "" {
		return s.refusal
	}
	return err
}

// sessionSlot is the one entry of the sender's cache that a connection may use.
type sessionSlot struct {
	cache         tls.ClientSessionCache
	key           string
	offered, skip bool
}

func (s *sessionSlot) Get(string) (session *tls.ClientSessionState, found bool) {
	if !s.skip {
		session, found = s.cache.Get(s.key)
		s.offered = session != nil
	}
	return session, found
}

// Put passes over a session with an outsize ticket or chain. A nil session removes the entry.
func (s *sessionSlot) Put(_ string, session *tls.ClientSessionState) {
	if session != nil {
		ticket, state, err := session.ResumptionState()
		if err != nil || state == nil {
			return
		}
		if encoded, err := state.Bytes(); err != nil || len(ticket)+len(encoded) > maxSessionBytes {
			return
		}
	}
	s.cache.Put(s.key, session)
}
