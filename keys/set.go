package keys

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/storage"
)

// Set is a snapshot of the ring. Its keys never change.
type Set struct {
	byID       map[string]*Key
	active     map[Algorithm]*Key
	stored     keyRows
	jwks       []byte
	jwksETag   string
	signatures *signatureCache
	headers    sync.Map // maps an encoded header to its *cachedHeader
}

// newSet unseals the rows. It reuses the keys that the previous set, which may be nil, has already unsealed.
func newSet(vault *Vault, rows []*storage.Key, previous *Set) (*Set, error) {
	set := &Set{
		byID: make(map[string]*Key, len(rows)), active: map[Algorithm]*Key{}, stored: rows,
		signatures: new(signatureCache),
	}
	var public jose.JSONWebKeySet
	for _, row := range rows {
		key, err := previous.reuseOrUnseal(vault, row)
		if err != nil {
			return nil, err
		}
		set.byID[key.ID] = key
		if row.State == storage.KeyActive {
			set.active[key.Algorithm] = key
		}
		if key.Algorithm != HS256 {
			public.Keys = append(public.Keys, jose.JSONWebKey{
				Key: key.verifyWith, KeyID: key.ID, Algorithm: row.Algorithm, Use: "sig",
			})
		}
	}
	if previous != nil {
		set.inheritCaches(previous)
	}
	var err error
	set.jwks, err = json.Marshal(public)
	set.jwksETag = fmt.Sprintf(`"%.12x"`, sha256.Sum256(set.jwks))
	return set, err
}

func (s *Set) reuseOrUnseal(vault *Vault, row *storage.Key) (*Key, error) {
	if s != nil && s.byID[row.ID] != nil {
		return s.byID[row.ID], nil
	}
	return unseal(vault, row)
}

func (s *Set) Active(algorithm Algorithm) (*Key, error) {
	if key, ok := s.active[algorithm]; ok {
		return key, nil
	}
	return nil, fmt.Errorf("there is no active %s key", algorithm)
}

// ByID returns a key in any state, or nil.
func (s *Set) ByID(id string) *Key { return s.byID[id] }

func (s *Set) JWKS() []byte { return s.jwks }

// JWKSETag returns the ETag of the JWKS, which is the same on every replica.
func (s *Set) JWKSETag() string { return s.jwksETag }

// ActiveAge returns how long an algorithm's active key has been signing.
func (s *Set) ActiveAge(algorithm Algorithm) time.Duration {
	if active := s.stored.find(string(algorithm), storage.KeyActive); active != nil {
		return time.Since(active.ActivatedAt.Time())
	}
	return 0
}
