package attempt

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"time"
)

// probeTimeout bounds a connection that is made only to find out why an attempt failed.
const probeTimeout = 2 * time.Second

// proxyFault means that the proxy can serve no receiver. Its text is a sentence for the operator.
type proxyFault struct {
	text  string
	cause error
}

func (f *proxyFault) Error() string { return f.text }
func (f *proxyFault) Unwrap() error { return f.cause }

func (p *proxy) fault(what string, cause error) *proxyFault {
	return &proxyFault{"the outbound proxy " + p.address + " " + what, cause}
}

func (p *proxy) badCredentials() *proxyFault {
	if p.cfg.Proxy.User == nil {
		return p.fault("demands credentials; add them to --outbound-proxy, as in http://user:password@proxy:3128", nil)
	}
	return p.fault("refuses our credentials; correct them in --outbound-proxy, with special characters percent-encoded", nil)
}

// unreachable explains why the proxy could not be dialled, or gave no answer to a probe.
func (p *proxy) unreachable(err error) *proxyFault {
	const advice = "; check that it is running, and the scheme, host and port of --outbound-proxy"
	_, ofDNS := errors.AsType[*net.DNSError](err)
	_, ofCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	what := "cannot be reached" + advice
	switch {
	case ofDNS:
		what = "has a name that cannot be looked up; check --outbound-proxy and the node's DNS"
	case ofCertificate:
		what = "has a certificate that is expired, untrusted or for another name; renew it, or add its authority with --outbound-ca"
	case isTimeout(err):
		what = "does not answer" + advice
	case isAny(err, refusedErrors):
		what = "refuses connections" + advice
	case isHangUp(err):
		what = "closes connections without an answer" + advice
	case isOfTLS(err), errors.Is(err, errNotHTTP), errors.Is(err, errFrames), errors.Is(err, errNotSOCKS):
		what = "does not speak " + p.cfg.Proxy.Scheme + advice
	}
	return p.fault(what, err)
}

// CheckProxy reports whether the proxy can be reached and answers, by asking it about itself. No
// receiver is contacted, so a proxy that checks credentials only for real requests passes with wrong
// ones. The error says what to change and holds no secret. Without a proxy it is nil.
func (s *Sender) CheckProxy(ctx context.Context) error {
	if s.proxy == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, defaultTimeout)
	defer cancel()
	if fault := s.proxy.probe(ctx); fault != nil {
		return fault
	}
	return nil
}

func (p *proxy) probe(ctx context.Context) *proxyFault {
	socket, err := p.open(ctx, func(socket net.Conn) error {
		if p.socks {
			return p.socksLogIn(socket)
		}
		resp, err := p.ask(socket, "OPTIONS * HTTP/1.1\r\nHost: "+p.address+"\r\nMax-Forwards: 0\r\nConnection: close\r\n")
		if resp.status == http.StatusProxyAuthRequired {
			return p.badCredentials()
		}
		return err
	})
	if err == nil {
		closeSocket(socket)
		return nil
	}
	if fault, ok := errors.AsType[*proxyFault](err); ok {
		return fault
	}
	return p.unreachable(err)
}

// blame returns the proxy's fault in place of err, if that is what made an attempt fail.
//
// Silence or a closed connection can come from the proxy or from the receiver behind it, so the
// proxy is then asked about itself. Attempts that fail together share one probe.
func (p *proxy) blame(ctx context.Context, err error) error {
	_, refused := errors.AsType[*proxyRefusal](err)
	_, known := errors.AsType[*proxyFault](err)
	beforeAnswer := stepOf(err) == stepProxy || stepOf(err) == stepForward
	// A timeout is never proof, as the receiver's DNS may have used up the attempt's time.
	unclear := isTimeout(err) || !known && !refused && (beforeAnswer || isHangUp(err))
	if !unclear || ctx.Err() != nil || isBodyFault(err) {
		return err
	}
	probed := p.probes.DoChan("", func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), probeTimeout)
		defer cancel()
		return p.probe(ctx), nil
	})
	select {
	case <-ctx.Done():
		return err
	case result := <-probed:
		// A proxy that refuses the probe's credentials is up. So is one that has just given us a
		// tunnel, and hangs up on a request that is not for one.
		fault := result.Val.(*proxyFault)
		if fault != nil && fault.cause != nil && (beforeAnswer || !isHangUp(fault)) {
			return fault
		}
	}
	if known {
		return &stepError{stepProxy, context.DeadlineExceeded}
	}
	return err
}
