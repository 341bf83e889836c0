package attempt

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
)

// TLS is a subscription's client certificate with its key, and its authorities. Each is PEM, or empty.
type TLS struct{ Certificate, Key, CA string }

// identity is whom a connection trusts, and as whom it speaks.
type identity struct {
	// roots is nil for the system's authorities, and certificate for none.
	roots       *x509.CertPool
	certificate *tls.Certificate
	// key is empty for the node's own identity. Only connections with the same key are shared, and only
	// their sessions are resumed.
	key string
}

// identity prepares a subscription's TLS. Its authorities replace the node's, unless both is set.
func (s *Sender) identity(tenant string, t TLS, both bool) (identity, error) {
	id := identity{roots: s.cfg.RootCAs}
	if t == (TLS{}) {
		return id, nil
	}
	id.key = fmt.Sprintf(" %x", sha256.Sum256(fmt.Appendf(nil, "%q %q %t", tenant, t, both)))
	if t.CA != "" {
		id.roots = x509.NewCertPool()
		if both && s.cfg.RootCAs != nil {
			id.roots = s.cfg.RootCAs.Clone()
		} else if system, err := x509.SystemCertPool(); both && err == nil {
			id.roots = system
		}
		if !id.roots.AppendCertsFromPEM([]byte(t.CA)) {
			return id, errors.New("its authorities cannot be read")
		}
	}
	if t.Certificate != "" {
		pair, err := tls.X509KeyPair([]byte(t.Certificate), []byte(t.Key))
		if err != nil {
			return id, errors.New("its client certificate cannot be read")
		}
		id.certificate = &pair
	}
	return id, nil
}
