package keys

import (
	"fmt"
)

// Material returns the secret bytes of a key.
func (k *Key) Material() ([]byte, error) {
	if mac, ok := k.signWith.([]byte); ok {
		return mac, nil
	}
	if signer, ok := k.signWith.(es256Signer); ok {
		return signer.key.Bytes()
	}
	return nil, fmt.Errorf("unexpected key %T", k.signWith)
}

// NewUnstoredSet returns a set with one key for each algorithm. A key's ID is the name of its algorithm.
func NewUnstoredSet() (*Set, error) {
	set := &Set{byID: map[string]*Key{}, signatures: new(signatureCache)}
	for _, algorithm := range []Algorithm{ES256, RS256, HS256} {
		material, err := newMaterial(algorithm)
		if err != nil {
			return nil, err
		}
		if set.byID[string(algorithm)], err = newKey(string(algorithm), algorithm, material); err != nil {
			return nil, err
		}
	}
	return set, nil
}

// VerifyUncached is Verify without the header and signature caches.
func (s *Set) VerifyUncached(token, typ string, algorithms []Algorithm) ([]byte, error) {
	payload, _, err := verify(token, typ, algorithms, s.ByID)
	return payload, err
}

// CachedHeaders returns the size of the header cache.
func (s *Set) CachedHeaders() (count int) {
	for range s.headers.Range {
		count++
	}
	return count
}
