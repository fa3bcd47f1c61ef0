package keys

import (
	"crypto/sha256"
	"sync"
)

// signatureCacheSize limits each of the cache's two maps to 1.2 MB, just below the size at which a map doubles.
const signatureCacheSize = 24_000

type digest = [sha256.Size]byte

// signatureCache holds the digests of tokens with a valid signature. A token is presented many times, and checking its
// signature costs more than the rest of a request. An entry does not mean that the token or its key is still valid. The
// maps contain no pointers, so the garbage collector does not scan them.
type signatureCache struct {
	mu            sync.RWMutex
	recent, older map[digest]bool
}

func (c *signatureCache) has(token digest) bool {
	c.mu.RLock()
	recent := c.recent[token]
	older := !recent && c.older[token]
	c.mu.RUnlock()
	if older {
		c.add(token)
	}
	return recent || older
}

func (c *signatureCache) add(token digest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.recent == nil || len(c.recent) >= signatureCacheSize {
		c.recent, c.older = map[digest]bool{}, c.recent
	}
	c.recent[token] = true
}
