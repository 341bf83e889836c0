package server

import (
	"crypto/tls"
	"log/slog"
	"os"
	"sync"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const rereadAfter = 10 * time.Second

// Certificate is the node's own, from files that may be renewed while it runs.
type Certificate struct {
	certFile, keyFile string

	mu     sync.Mutex
	pair   *tls.Certificate
	readAt time.Time
}

// LoadCertificate reads a chain and its key from PEM files.
func LoadCertificate(certFile, keyFile string) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile}
	return c, c.read()
}

func (c *Certificate) read() error {
	c.readAt = time.Now()
	chain, err := ReadText(c.certFile)
	if err != nil {
		return err
	}
	key, err := ReadText(c.keyFile)
	if err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err == nil {
		c.pair = &pair
	}
	return err
}

// current keeps the last good pair while a renewal has replaced only one of the files.
func (c *Certificate) current(log *slog.Logger) *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.readAt) >= rereadAfter {
		if err := c.read(); err != nil {
			log.Warn("could not read the TLS certificate again; still serving the previous one", "error", err)
		}
	}
	return c.pair
}

// ReadText reads a file that an editor may have saved with a byte-order mark, or as UTF-16.
func ReadText(path string) ([]byte, error) {
	saved, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(encoding.Nop.NewDecoder()), saved)
	return text, err
}
