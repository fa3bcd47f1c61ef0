package keys

import (
	"crypto/sha256"
	"sync"
)

// rememberedTokens bounds each of the two generations: 1.4 MB when full, just short of where a map doubles.
const rememberedTokens = 24_000

type digest = [sha256.Size]byte

// verified remembers which key's signature a token was found to have, since a
// token comes back many times and checking costs more than the rest of a
// request. It says nothing about whether the token still counts.
type verified struct {
	mu            sync.RWMutex
	recent, older map[digest]*Key
}

func digestOf(token, typ string) digest {
	var buffer [2048]byte
	return sha256.Sum256(append(append(append(buffer[:0], typ...), 0), token...))
}

func (v *verified) find(token digest) *Key {
	v.mu.RLock()
	key, older := v.recent[token], false
	if key == nil {
		key, older = v.older[token]
	}
	v.mu.RUnlock()
	if older {
		v.add(token, key)
	}
	return key
}

func (v *verified) add(token digest, key *Key) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.recent == nil || len(v.recent) >= rememberedTokens {
		v.recent, v.older = map[digest]*Key{}, v.recent
	}
	v.recent[token] = key
}
