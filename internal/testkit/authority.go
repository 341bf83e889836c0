package testkit

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

// Authority is a private certificate authority.
type Authority struct {
	// PEM is its own certificate.
	PEM  string
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// NewAuthority returns one that is valid for a day.
func NewAuthority() Authority {
	a := Authority{key: Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Test authority " + rand.Text()}, IsCA: true, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageCertSign, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	a.cert = Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, template, template, a.key.Public(), a.key))))
	a.PEM = encodePEM("CERTIFICATE", a.cert.Raw)
	return a
}

// Issue returns a certificate and its key in PEM, for a client or for a server at 127.0.0.1.
func (a Authority) Issue(name string, expires time.Time) (certificate, key string) {
	private := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotBefore: time.Now().Add(-time.Hour), NotAfter: expires,
	}
	return encodePEM("CERTIFICATE", Must(x509.CreateCertificate(rand.Reader, template, cmp.Or(a.cert, template), private.Public(), cmp.Or(a.key, private)))),
		encodePEM("PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(private)))
}

// SelfSigned is Issue without an authority. The certificate can serve as its own.
func SelfSigned(name string, expires time.Time) (certificate, key string) {
	return Authority{}.Issue(name, expires)
}

// Client returns a subscription's field tls, for a client of that name that trusts the authority.
func (a Authority) Client(name string) Object {
	certificate, key := a.Issue(name, a.cert.NotAfter)
	return Object{"certificate": certificate, "key": key, "ca": a.PEM}
}

// Serve starts an HTTPS server that checks clients' certificates as it is told, and returns its URL.
func (a Authority) Serve(t testing.TB, clients tls.ClientAuthType, handler http.HandlerFunc) string {
	certificate, key := a.Issue("server", a.cert.NotAfter)
	server := httptest.NewUnstartedServer(handler)
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{Must(tls.X509KeyPair([]byte(certificate), []byte(key)))}, ClientAuth: clients, ClientCAs: x509.NewCertPool(),
	}
	server.TLS.ClientCAs.AddCert(a.cert)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.URL
}

func encodePEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}
