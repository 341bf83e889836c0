package signing

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"sync"
)

// key is an HMAC key. It reuses its hashes, because setting one up takes several allocations and
// two blocks of hashing.
type key struct {
	bytes []byte
	idle  sync.Pool
}

type mac struct {
	hash.Hash
	// scratch stands in for stack buffers, which would escape through the Hash interface.
	scratch [96]byte
}

func (k *key) take() *mac {
	if m, ok := k.idle.Get().(*mac); ok {
		m.Reset()
		return m
	}
	return &mac{Hash: hmac.New(sha256.New, k.bytes)}
}

func (k *key) release(m *mac) { k.idle.Put(m) }

// sum hashes the rest of the message. The result is valid until m is released.
func (m *mac) sum(rest []byte) []byte {
	m.Write(rest)
	return m.Sum(m.scratch[:0])
}
