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

// NewUnstoredSet returns a set with a key of each algorithm, which is also its id.
func NewUnstoredSet() (*Set, error) {
	set := &Set{byID: map[string]*Key{}, verified: new(verified)}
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

// VerifyAnew is Verify that remembers nothing.
func (s *Set) VerifyAnew(token, typ string, algorithms []Algorithm) ([]byte, error) {
	payload, _, err := verify(token, typ, algorithms, s.ByID)
	return payload, err
}

// KnownHeaders counts the headers that the set keeps.
func (s *Set) KnownHeaders() (count int) {
	for range s.headers.Range {
		count++
	}
	return count
}
