package attempt

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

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
	var cause string
	switch {
	case ctx.Err() != nil:
		cause = "Sealpost stopped the attempt before an answer arrived"
	case isBodyFault(err):
		cause = "Sealpost could not load the payload"
	case isExhaustion(err):
		cause = "Sealpost ran out of sockets; the operator should raise its limit on open files"
	default:
		code, message := e.describeFailure(err)
		return Result{ErrorCode: code, ErrorMessage: message}
	}
	return Result{Interrupted: true, ErrorCode: "INTERRUPTED", ErrorMessage: cause}
}

// isExhaustion looks at the text too, which is all that a DNS error keeps of its cause.
func isExhaustion(err error) bool {
	return isAny(err, exhaustedErrors) || stepOf(err) == stepResolve && strings.Contains(err.Error(), "too many open files")
}

func isAny(err error, targets []error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

func (e *Endpoint) describeFailure(err error) (code, message string) {
	host, during := e.to.Authority, stepOf(err)
	if refusal, ok := errors.AsType[*netguard.Refusal](err); ok {
		return "ADDRESS_NOT_ALLOWED", refusal.Error()
	}
	netErr, _ := errors.AsType[net.Error](err)
	switch {
	case during == stepResolve:
		return describeDNS(e.to.Host, err)
	case netErr != nil && netErr.Timeout() && during == stepAnswer:
		return "TIMEOUT", fmt.Sprintf("%s did not answer within %s; "+
			"answer first and do the work afterwards, or raise timeout_seconds", host, e.timeout)
	case netErr != nil && netErr.Timeout():
		return "TIMEOUT", fmt.Sprintf("%s timed out while %s; check that the server is up and that no firewall drops our traffic",
			host, during)
	case during == stepProxy:
		return "PROXY_FAILED", describeProxy(host, err)
	case isAny(err, refusedErrors):
		return "CONNECTION_REFUSED", host + " refused the connection; check that the server is running and listens on that port"
	case isAny(err, unreachableErrors):
		return "HOST_UNREACHABLE", "there is no route to " + host + "; check its address and the firewall"
	case isAny(err, resetErrors):
		return "CONNECTION_RESET", fmt.Sprintf("%s reset the connection while we were %s; "+
			"look for a crash, a restart or a firewall on the receiver's side", host, during)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "CONNECTION_CLOSED", fmt.Sprintf("%s closed the connection while we were %s; "+
			"look for a crash or a restart in the receiver's log", host, during)
	case errors.Is(err, errNotHTTP):
		return "INVALID_RESPONSE", host + " answered with something other than HTTP/1.1; check the URL's scheme and port"
	case during == stepHandshake, isAlert(err):
		return describeTLS(host, err)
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

func describeProxy(host string, err error) string {
	if refusal, ok := errors.AsType[proxyRefusal](err); ok {
		return fmt.Sprintf("no connection to %s: %v; check that the receiver is up, and ask the operator "+
			"whether the outbound proxy allows it", host, refusal)
	}
	return "no connection to " + host + " through the outbound proxy; the operator should check --outbound-proxy"
}

// isAlert recognises the peer's TLS alerts, which in TLS 1.3 can arrive after the handshake.
func isAlert(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error"
}

func describeTLS(host string, err error) (code, message string) {
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return "TLS_CERTIFICATE_EXPIRED", fmt.Sprintf("the certificate of %s has expired or is not valid yet "+
			"(it runs from %s to %s); renew it", host,
			invalid.Cert.NotBefore.UTC().Format(time.DateOnly), invalid.Cert.NotAfter.UTC().Format(time.DateOnly))
	}
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return "TLS_HOSTNAME_MISMATCH", "the certificate of " + host + " is for another name; use that name in the URL, " +
			"or add this one to the certificate"
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return "TLS_CERTIFICATE_UNTRUSTED", "the certificate of " + host + " does not lead to a trusted authority; " +
			"serve the whole chain, or have the operator add a private authority with --outbound-ca"
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return "TLS_FAILED", host + " does not speak TLS; check the URL's scheme and port"
	}
	detail := ""
	if op, _ := errors.AsType[*net.OpError](err); isAlert(err) {
		detail = " (" + op.Err.Error() + ")"
	}
	return "TLS_FAILED", "TLS with " + host + " failed" + detail + "; it must offer TLS 1.2 or newer and not require a client certificate"
}

func (e *Endpoint) describeStatus(resp response) (code, message string) {
	answered := "the receiver answered " + statusText(resp.status)
	switch {
	case resp.status/100 == 3:
		return "REDIRECT", answered + e.redirectTarget(resp.header.Get("Location")) +
			"; redirects are not followed, so register the final URL"
	case resp.status == http.StatusGone:
		return "GONE", answered + ", which asks for no more deliveries; make the subscription active again once it answers 2xx"
	}
	return "HTTP_STATUS", answered + "; " + statusAdvice(resp.status)
}

// redirectTarget gives the origin alone: the rest of a Location often repeats a secret path or query.
func (e *Endpoint) redirectTarget(location string) string {
	const longest = 300
	// Masking comes first, because the parser would take the start of a value for the host.
	u, err := url.Parse(e.show(location, 1))
	if err != nil || u.Host == "" || len(u.Scheme+u.Host) > longest {
		return " (see its Location header)"
	}
	origin := url.URL{Scheme: u.Scheme, Host: u.Host}
	return " to " + origin.String() + " (see its Location header)"
}

func statusAdvice(status int) string {
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		return "check its signing secret and credentials, and that no login, CSRF check or firewall covers this path"
	case http.StatusNotFound:
		return "check the URL's path"
	case http.StatusMethodNotAllowed:
		return "it must accept POST at this path"
	case http.StatusRequestEntityTooLarge:
		return "raise its limit on the size of a request body"
	case http.StatusUnsupportedMediaType:
		return "it must accept application/json"
	case http.StatusTooManyRequests:
		return "lower rate_limit_per_second or max_in_flight, or raise the receiver's limit"
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return "its application is down, overloaded or too slow for the proxy in front of it"
	}
	return "only 2xx counts as delivered, so look for the cause in the response and in the receiver's log"
}

func statusText(status int) string {
	return strings.TrimSpace(strconv.Itoa(status) + " " + http.StatusText(status))
}
