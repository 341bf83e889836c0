package attempt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/netguard"
)

// step is a stage of an attempt, worded to follow "while".
type step string

const (
	stepResolve   step = "looking up the name"
	stepDial      step = "connecting"
	stepProxy     step = "connecting through the outbound proxy"
	stepHandshake step = "setting up TLS"
	stepLoadBody  step = "loading the payload"
	stepAnswer    step = "waiting for an answer"
	stepForward   step = "waiting for an answer through the outbound proxy"
)

type stepError struct {
	step step
	err  error
}

func (e *stepError) Error() string { return string(e.step) + ": " + e.err.Error() }
func (e *stepError) Unwrap() error { return e.err }

func stepOf(err error) step {
	if failed, ok := errors.AsType[*stepError](err); ok {
		return failed.step
	}
	return stepAnswer
}

// describe explains an attempt that got no status. The sentences are our own, because the text of
// an error can quote the URL, the receiver's bytes or the operator's network.
func (e *Endpoint) describe(ctx context.Context, err error) Result {
	result := Result{Interrupted: true, ErrorCode: "INTERRUPTED"}
	fault, ofProxy := errors.AsType[*proxyFault](err)
	switch {
	case ctx.Err() != nil:
		result.ErrorMessage = "Sealpost stopped the attempt before an answer arrived"
	case isBodyFault(err):
		result.ErrorMessage = "Sealpost could not load the payload"
	case isExhaustion(err):
		result.ErrorMessage = "Sealpost ran out of sockets; the operator should raise its limit on open files"
		result.OwnFault = "the node ran out of file descriptors or socket buffers; raise its limit on open files"
	case ofProxy:
		result.ErrorMessage = "Sealpost could not use its outbound proxy; the operator should check --outbound-proxy"
		result.OwnFault = fault.Error()
	default:
		code, message := e.describeFailure(err)
		return Result{ErrorCode: code, ErrorMessage: message}
	}
	return result
}

// isExhaustion looks at the text too, which is all that a DNS error keeps of its cause.
func isExhaustion(err error) bool {
	dns, ofDNS := errors.AsType[*net.DNSError](err)
	return isAny(err, exhaustedErrors) || ofDNS && strings.Contains(dns.Err, "too many open files")
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

// isHangUp reports whether the peer closed or reset the connection.
func isHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || isAny(err, resetErrors)
}

func isAny(err error, targets []error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

func (e *Endpoint) describeFailure(err error) (code, message string) {
	host, during := e.to.Authority, stepOf(err)
	if refusal, ok := errors.AsType[*netguard.Refusal](err); ok {
		return "ADDRESS_NOT_ALLOWED", refusal.Error()
	}
	if refusal, ok := errors.AsType[*proxyRefusal](err); ok {
		return "PROXY_FAILED", refusal.describe(host, e.sender.cfg.ProxyResolves)
	}
	if cause, ok := errors.AsType[tlsCause](err); ok {
		return "TLS_FAILED", host + " " + string(cause)
	}
	if broken, ok := errors.AsType[*http2Failure](err); ok {
		return broken.code, host + " " + broken.what
	}
	switch {
	case during == stepResolve:
		return describeDNS(e.to.Host, err)
	case isTimeout(err) && (during == stepAnswer || during == stepForward):
		return "TIMEOUT", fmt.Sprintf("%s did not answer within %s; "+
			"answer first and do the work afterwards, or raise timeout_seconds", host, e.timeout)
	case isTimeout(err):
		return "TIMEOUT", fmt.Sprintf("%s timed out while %s; check that the server is up and that no firewall drops our traffic",
			host, during)
	case during == stepProxy, during == stepForward:
		return "PROXY_FAILED", "the outbound proxy is up, but gave no answer for " + host + "; check that the receiver is up, " +
			"and ask the operator whether the proxy allows it"
	case isAny(err, refusedErrors):
		return "CONNECTION_REFUSED", host + " refused the connection; check that the server is running and listens on that port"
	case isAny(err, unreachableErrors):
		return "HOST_UNREACHABLE", "there is no route to " + host + "; check its address and the firewall"
	case isAny(err, resetErrors):
		return "CONNECTION_RESET", fmt.Sprintf("%s reset the connection while we were %s; "+
			"look for a crash, a restart or a firewall on the receiver's side", host, during)
	case isHangUp(err):
		return "CONNECTION_CLOSED", fmt.Sprintf("%s closed the connection while we were %s; "+
			"look for a crash or a restart in the receiver's log", host, during)
	case errors.Is(err, errNotHTTP):
		return "INVALID_RESPONSE", host + " answered with something other than HTTP; check the URL's scheme and port"
	case errors.Is(err, errFrames):
		return "INVALID_RESPONSE", host + " answered in HTTP/2, but does not agree to it when asked; have it offer h2 or http/1.1 in ALPN"
	case during == stepHandshake, isOfTLS(err):
		return e.describeTLS(err)
	}
	return "CONNECTION_FAILED", fmt.Sprintf("the connection to %s failed while we were %s; check the URL and the receiver's network",
		host, during)
}

func describeDNS(name string, err error) (code, message string) {
	if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound || errors.Is(err, netguard.ErrNoAddress) {
		return "DNS_NOT_FOUND", "DNS has no address for " + name + "; check the URL's spelling and the name's records"
	}
	return "DNS_FAILED", "the DNS lookup of " + name + " failed or timed out; check that its name servers answer"
}
