package keys

import (
	"crypto/sha256"
	"sync"
)

// rememberedTokens bounds each of the two generations: 1.2 MB when full, just short of where a map doubles.
const rememberedTokens = 24_000

type digest = [sha256.Size]byte

// verified remembers which tokens were found to have the signature of the key that they name, since a
// token comes back many times and checking costs more than the rest of a request. It says nothing
// about whether that key or the token still counts. It holds no pointer, so the collector does not read it.
type verified struct {
	mu            sync.RWMutex
	recent, older map[digest]bool
}

func (v *verified) has(token digest) bool {
	v.mu.RLock()
	recent := v.recent[token]
	older := !recent && v.older[token]
	v.mu.RUnlock()
	if older {
		v.add(token)
	}
	return recent || older
}

func (v *verified) add(token digest) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.recent == nil || len(v.recent) >= rememberedTokens {
		v.recent, v.older = map[digest]bool{}, v.recent
	}
	v.recent[token] = true
}
