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

func (v *signatureCache) has(token digest) bool {
	v.mu.RLock()
	recent := v.recent[token]
	older := !recent && v.older[token]
	v.mu.RUnlock()
	if older {
		v.add(token)
	}
	return recent || older
}

func (v *signatureCache) add(token digest) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.recent == nil || len(v.recent) >= signatureCacheSize {
		v.recent, v.older = map[digest]bool{}, v.recent
	}
	v.recent[token] = true
}
