package attempt

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

// tlsCause is a reason why TLS failed, worded to follow the receiver's name.
type tlsCause string

func (c tlsCause) Error() string { return string(c) }

const (
	causeClientCertificate  tlsCause = "requires a client certificate; give the subscription one in tls, or make it optional for this URL"
	causeRefusedCertificate tlsCause = "refused the client certificate; check that tls.certificate has not expired, has its chain, and is from an authority that the receiver trusts"
	causeEndless            tlsCause = "kept renegotiating or sending TLS messages, and gave no answer; check its TLS settings"

	modernSuites = "enable ECDHE cipher suites with AES-GCM or ChaCha20, or TLS 1.3"
)

// These are the texts that crypto/tls gives to the peer's alerts, whose type it does not export.
const (
	alertHandshakeFailure = "handshake failure"
	alertWeak             = "insufficient security level"
	alertVersion          = "protocol version not supported"
	alertUnknownName      = "unrecognized name"
	alertNoProtocol       = "no application protocol"
	alertInternal         = "internal error"
)

// alertOf returns the alert that the peer sent, or nothing.
func alertOf(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return strings.TrimPrefix(op.Err.Error(), "tls: ")
	}
	return ""
}

// isOfTLS recognises a failure of TLS after the first handshake.
func isOfTLS(err error) bool { return strings.Contains(err.Error(), "tls: ") }

func isOldVersion(err error) bool {
	return alertOf(err) == alertVersion || strings.Contains(err.Error(), "tls: server selected unsupported protocol version")
}

func maySpeakOldTLS(err error) bool {
	return isOldVersion(err) || isHangUp(err) || alertOf(err) == alertHandshakeFailure || alertOf(err) == alertWeak
}

// probeOldTLS finds out what a receiver that refused our handshake would have taken, because its
// alert does not say. It offers all that crypto/tls knows, and breaks off once the receiver has
// chosen, so nothing is sent under that choice. It returns failure if it learns nothing.
func (e *Endpoint) probeOldTLS(ctx context.Context, r route, failure error) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	c, err := e.dialAny(ctx, r)
	if err != nil {
		return failure
	}
	defer c.close()
	cfg := &tls.Config{ServerName: e.to.Host, MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS12, InsecureSkipVerify: true}
	for _, suite := range slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites()) {
		cfg.CipherSuites = append(cfg.CipherSuites, suite.ID)
	}
	cfg.VerifyConnection = func(chosen tls.ConnectionState) error {
		suite := tls.CipherSuiteName(chosen.CipherSuite)
		switch {
		case chosen.Version < tls.VersionTLS12:
			failure = tlsCause("offers only " + tls.VersionName(chosen.Version) + ", which is obsolete; enable TLS 1.2 or 1.3")
		case strings.HasPrefix(suite, "TLS_RSA_"):
			failure = tlsCause("shares with us only RSA key exchange, which has no forward secrecy; " + modernSuites)
		case slices.ContainsFunc(tls.InsecureCipherSuites(), func(s *tls.CipherSuite) bool { return s.ID == chosen.CipherSuite }):
			failure = tlsCause("shares with us only weak cipher suites, such as " + suite + "; " + modernSuites)
		}
		return context.Canceled
	}
	_ = tls.Client(c.socket, cfg).HandshakeContext(ctx)
	return failure
}

func (e *Endpoint) describeTLS(err error) (code, message string) {
	host := e.to.Authority
	if failed, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		code, fault := describeCertificate(failed)
		return code, "the certificate of " + host + " " + fault
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok && stepOf(err) == stepHandshake {
		return "TLS_FAILED", host + " does not speak TLS; check the URL's scheme and port"
	}
	switch alert := alertOf(err); {
	case isOldVersion(err):
		message = " offers neither TLS 1.2 nor TLS 1.3; enable one of them"
	case alert == alertHandshakeFailure, alert == alertWeak:
		message = " refused the TLS handshake (" + alert + "): it shares no cipher suite, curve or signature algorithm with us, " +
			"as when it has only DHE suites, or it has no certificate for this name; " + modernSuites
	case alert == alertUnknownName:
		message = " does not serve this name over TLS (" + alert + "); check the URL's host and the server's list of names"
	case alert == alertNoProtocol:
		message = " accepts neither http/1.1 nor h2 in ALPN; check the URL's port"
	case alert == alertInternal:
		message = " ended TLS with an internal error; check that it has a certificate for this name, and look in its log"
	case alert != "":
		message = " ended TLS with the alert \"" + alert + "\"; look for the cause in its log"
	default:
		// The library's text can quote a certificate, so it is masked, shortened and escaped.
		const longest = 200
		text := strings.TrimPrefix(err.Error(), string(stepOf(err))+": ")
		if !strings.HasPrefix(text, "tls: ") && !strings.HasPrefix(text, "local error: ") {
			return "TLS_FAILED", "TLS with " + host + " failed; check the URL and the receiver's network"
		}
		message = " sent TLS that we cannot accept (" + strconv.QuoteToASCII(string(e.appendShown(nil, text, longest, distinctive))) +
			"); check its certificate and TLS settings"
	}
	return "TLS_FAILED", host + message
}

func describeCertificate(failed *tls.CertificateVerificationError) (code, fault string) {
	const untrusted, private = "TLS_CERTIFICATE_UNTRUSTED", "give a private authority in the subscription's tls.ca, or have the operator add it with --outbound-ca"
	leaf := failed.UnverifiedCertificates[0]
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](failed.Err); ok {
		switch invalid.Reason {
		case x509.Expired:
			fault = "has expired or is not valid yet"
			if !invalid.Cert.Equal(leaf) {
				fault = "depends on an authority's certificate that " + fault
			}
			return "TLS_CERTIFICATE_EXPIRED", fmt.Sprintf("%s (it runs from %s to %s); renew it", fault,
				invalid.Cert.NotBefore.UTC().Format(time.DateOnly), invalid.Cert.NotAfter.UTC().Format(time.DateOnly))
		case x509.IncompatibleUsage:
			return untrusted, "is not issued for servers; reissue it with the extended key usage serverAuth"
		}
		return untrusted, "breaks a constraint of its authority; have it reissued"
	}
	if _, ok := errors.AsType[x509.HostnameError](failed.Err); ok {
		if len(leaf.DNSNames)+len(leaf.IPAddresses) == 0 {
			return "TLS_HOSTNAME_MISMATCH", "has no subject alternative name, and its common name does not count; reissue it with one"
		}
		return "TLS_HOSTNAME_MISMATCH", "is for another name; use that name in the URL, or add this one to the certificate"
	}
	if _, ok := errors.AsType[x509.UnhandledCriticalExtension](failed.Err); ok {
		return untrusted, "has a critical extension that we do not know; reissue it without"
	}
	switch {
	case bytes.Equal(leaf.RawIssuer, leaf.RawSubject):
		return untrusted, "is self-signed; get one from a trusted authority, or " + private
	case slices.Contains([]x509.SignatureAlgorithm{x509.MD5WithRSA, x509.SHA1WithRSA, x509.ECDSAWithSHA1}, leaf.SignatureAlgorithm):
		return untrusted, "is signed with " + leaf.SignatureAlgorithm.String() + ", which can be forged; reissue it with SHA-256"
	}
	return untrusted, "does not lead to a trusted authority; serve the whole chain, or " + private
}
