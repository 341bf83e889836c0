// Package seal encrypts stored secrets with AES-256-GCM under the master key.
package seal

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
)

const (
	keySize = 32
	// IDSize is the length of the key id with which every sealed value starts.
	IDSize = 8
)

// Keyring seals with its first master key and opens with any of them.
type Keyring struct{ keys []key }

type key struct {
	id   []byte
	aead cipher.AEAD
}

// NewMasterKey returns a random master key in the form that Parse reads.
func NewMasterKey() string {
	raw := make([]byte, keySize)
	_, _ = rand.Read(raw) // never fails
	return base64.StdEncoding.EncodeToString(raw)
}

// Parse reads master keys separated by commas, the current one first.
func Parse(text string) (*Keyring, error) {
	var ring Keyring
	for i, part := range strings.Split(text, ",") {
		raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(part))
		if err != nil || len(raw) != keySize {
			return nil, fmt.Errorf("key %d is not the base64 of %d bytes; make one with `sealpost master-key new`", i+1, keySize)
		}
		block, err := aes.NewCipher(raw)
		if err != nil {
			return nil, err
		}
		aead, err := cipher.NewGCMWithRandomNonce(block)
		if err != nil {
			return nil, err
		}
		id := sha256.Sum256(append([]byte("sealpost master key id "), raw...))
		ring.keys = append(ring.keys, key{id: id[:IDSize], aead: aead})
	}
	return &ring, nil
}

// CurrentID returns the id of the key that seals.
func (r *Keyring) CurrentID() []byte { return bytes.Clone(r.keys[0].id) }

// Seal encrypts plain so that it opens only for the same owner, the id of the row that holds it.
func (r *Keyring) Seal(plain []byte, owner string) []byte {
	return r.keys[0].aead.Seal(r.CurrentID(), nil, plain, []byte(owner))
}

// Open decrypts what Seal returned.
func (r *Keyring) Open(sealed []byte, owner string) ([]byte, error) {
	if len(sealed) < IDSize {
		return nil, errDamaged
	}
	for _, k := range r.keys {
		if bytes.Equal(k.id, sealed[:IDSize]) {
			plain, err := k.aead.Open(nil, nil, sealed[IDSize:], []byte(owner))
			if err != nil {
				return nil, errDamaged
			}
			return plain, nil
		}
	}
	return nil, fmt.Errorf("wrong master key: stored secrets are encrypted under the key with id %x, "+
		"which is not in SEALPOST_MASTER_KEY; add that key, after a comma if it is an older one", sealed[:IDSize])
}

var errDamaged = errors.New("a stored secret is damaged or belongs to another row")
