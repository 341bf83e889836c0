package subscriptions

import (
	"cmp"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"regexp"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
)

const (
	maxPEM = 64 << 10
	// A handshake works with these keys on the node's processors, and a larger RSA key takes very long.
	maxKeyBits, maxAuthorityBits = 4096, 8192
)

// TLS is a client certificate, and the authorities that a receiver's certificate must lead to.
type TLS struct {
	Certificate *string    `json:"certificate" doc:"PEM, with its chain."`
	Key         *string    `json:"key" doc:"Masked."`
	CA          *string    `json:"ca" doc:"PEM. Null means the system's authorities."`
	ExpiresAt   *time.Time `json:"expires_at" doc:"When the certificate expires."`
}

// TLSChange sets a client certificate, authorities, or both.
type TLSChange struct {
	Certificate patch.Field[string] `json:"certificate" doc:"A client certificate in PEM, followed by its chain."`
	Key         patch.Field[string] `json:"key" doc:"Its private key in PEM, not encrypted."`
	CA          patch.Field[string] `json:"ca" doc:"Authorities in PEM, which replace the system's for this receiver."`
	// ExpiresAt is here so that a reply can be sent back.
	ExpiresAt patch.Field[time.Time] `json:"expires_at" readOnly:"true" doc:"Ignored."`
}

// applyTLS changes the certificates. A stored key does not follow the subscription to another server,
// because whoever may edit it could otherwise call any server that trusts the certificate.
func (r *record) applyTLS(change patch.Field[TLSChange], moved bool) error {
	old, stored, c := orElse(r.TLS, TLS{}), r.private.TLSKey, change.Value
	certificate, key, ca := c.Certificate.Apply(orElse(old.Certificate, ""), ""), c.Key.Apply(orElse(old.Key, ""), ""), c.CA.Apply(orElse(old.CA, ""), "")
	certificate, ca = strings.TrimSpace(certificate), strings.TrimSpace(ca)
	if certificate == "" && strings.TrimSpace(key) == Mask {
		key = ""
	}
	if r.TLS, r.private.TLSKey = nil, ""; change.Null || certificate+strings.TrimSpace(key)+ca == "" {
		return nil
	}
	if !strings.HasPrefix(strings.ToLower(r.URL), "https:") {
		return fault.Invalid("tls", "needs a URL that starts with https://")
	}
	r.TLS = &TLS{}
	if ca != "" {
		text, _, err := readCertificates("tls.ca", ca)
		if err != nil {
			return err
		}
		r.TLS.CA = &text
	}
	if certificate == "" && strings.TrimSpace(key) == "" {
		return nil
	}
	if strings.Contains(certificate, "PRIVATE KEY-----") && !c.Key.Given() { // one file holds both
		key = certificate
	}
	text, leaf, err := readCertificates("tls.certificate", certificate)
	if err != nil {
		return err
	}
	if text != orElse(old.Certificate, "") && leaf.NotAfter.Before(now()) {
		return fault.Invalid("tls.certificate", "expired on %s", leaf.NotAfter.UTC().Format(time.DateOnly))
	}
	if key, err = keepSecret("tls.key", key, stored, moved, "the origin of the URL or of token_url"); err != nil {
		return err
	}
	r.TLS.Certificate, r.TLS.Key, r.TLS.ExpiresAt = &text, new(Mask), new(leaf.NotAfter.UTC())
	if key == stored && text == orElse(old.Certificate, "") {
		r.private.TLSKey = stored
		return nil
	}
	r.private.TLSKey, err = readKey(key, text, leaf)
	return err
}

var pemMarker = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)

// pemBlocks returns the blocks of a text. It also reads one that was indented, joined into one line, or
// has \n in place of its line breaks, as happens in configuration files.
func pemBlocks(text string) (blocks []*pem.Block) {
	text = strings.NewReplacer(`\r`, "\n", `\n`, "\n").Replace(text)
	for rest := []byte(pemMarker.ReplaceAllString(text, "\n$0\n")); ; {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return blocks
		}
		blocks = append(blocks, block)
	}
}

// readCertificates returns the certificates in a text, without any key that stood among them, and the first.
func readCertificates(field, text string) (clean string, first *x509.Certificate, err error) {
	if len(text) > maxPEM {
		return "", nil, fault.Invalid(field, "is larger than 64 KiB")
	}
	count := 0
	for _, block := range pemBlocks(text) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		count++
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return "", nil, fault.Invalid(field, "has a certificate that cannot be read: number %d", count)
		}
		if rsaBits(certificate) > maxAuthorityBits {
			return "", nil, fault.Invalid(field, "has an RSA key of more than %d bits", maxAuthorityBits)
		}
		clean, first = clean+string(pem.EncodeToMemory(&pem.Block{Type: block.Type, Bytes: block.Bytes})), cmp.Or(first, certificate)
	}
	switch {
	case count < strings.Count(text, "-----BEGIN CERTIFICATE-----"):
		return "", nil, fault.Invalid(field, "has a certificate that is cut short or damaged")
	case count == 0:
		return "", nil, fault.Invalid(field, "must be PEM, which starts with -----BEGIN CERTIFICATE-----")
	}
	return clean, first, nil
}

func rsaBits(certificate *x509.Certificate) int {
	if key, ok := certificate.PublicKey.(*rsa.PublicKey); ok {
		return key.N.BitLen()
	}
	return 0
}

// readKey returns the private key in a text, if it is that of the certificate. Its errors never quote it.
func readKey(text, certificate string, leaf *x509.Certificate) (string, error) {
	const longestKey = 2500 // the bytes of an RSA key of maxKeyBits
	if strings.Contains(text, "ENCRYPTED") {
		return "", fault.Invalid("tls.key", "is encrypted; remove its passphrase with: openssl pkey -in FILE")
	}
	for _, block := range pemBlocks(text) {
		if !strings.HasSuffix(block.Type, "PRIVATE KEY") {
			continue
		}
		if bits := rsaBits(leaf); len(block.Bytes) > longestKey || bits > maxKeyBits || bits > 0 && bits < 2048 {
			return "", fault.Invalid("tls.key", "must be ECDSA, Ed25519, or RSA of 2048 to %d bits", maxKeyBits)
		}
		key := pem.EncodeToMemory(block)
		if _, err := tls.X509KeyPair([]byte(certificate), key); err != nil {
			return "", fault.Invalid("tls.key", "is not the key of the first certificate in tls.certificate")
		}
		return string(key), nil
	}
	return "", fault.Invalid("tls.key", "must be PEM, which starts with -----BEGIN PRIVATE KEY-----")
}
