package signing

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"sync"
	"sync/atomic"
)

// key is an HMAC key. It reuses its hashes, because setting one up takes several allocations and
// two blocks of hashing.
type key struct {
	bytes []byte
	// spare serves a key that signs one message at a time. A pool is for more, but costs memory for each
	// processor and loses its contents to the collector, and a node may have thousands of keys.
	spare  atomic.Pointer[mac]
	idle   sync.Pool
	shared atomic.Bool // idle is in use
}

type mac struct {
	hash.Hash
	// scratch stands in for stack buffers, which would escape through the Hash interface.
	scratch [96]byte
}

func (k *key) take() *mac {
	m := k.spare.Swap(nil)
	if m == nil && k.shared.Load() {
		m, _ = k.idle.Get().(*mac)
	}
	if m == nil {
		return &mac{Hash: hmac.New(sha256.New, k.bytes)}
	}
	m.Reset()
	return m
}

func (k *key) release(m *mac) {
	if !k.spare.CompareAndSwap(nil, m) {
		k.shared.Store(true)
		k.idle.Put(m)
	}
}

// sum hashes the rest of the message. The result is valid until m is released.
func (m *mac) sum(rest []byte) []byte {
	m.Write(rest)
	return m.Sum(m.scratch[:0])
}
