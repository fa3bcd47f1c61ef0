package keys

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/storage"
)

// ErrNotAuthentic says that a token is malformed, of another type, or not
// signed by a key of the set.
var ErrNotAuthentic = errors.New("the token is not authentic")

// Set is the ring at one moment. It never changes.
type Set struct {
	byID     map[string]*Key
	active   map[Algorithm]*Key
	stored   chain
	jwks     []byte
	jwksTag  string
	verified *verified
}

// newSet unseals the rows, taking from the previous set the keys it has.
func newSet(vault *Vault, rows []*storage.Key, previous *Set) (*Set, error) {
	set := &Set{
		byID: make(map[string]*Key, len(rows)), active: map[Algorithm]*Key{}, stored: rows, verified: new(verified),
	}
	if previous != nil {
		set.verified = previous.verified
	}
	var public jose.JSONWebKeySet
	for _, row := range rows {
		key, err := previous.reuse(vault, row)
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
	var err error
	set.jwks, err = json.Marshal(public)
	set.jwksTag = fmt.Sprintf(`"%.12x"`, sha256.Sum256(set.jwks))
	return set, err
}

func (s *Set) reuse(vault *Vault, row *storage.Key) (*Key, error) {
	if s != nil && s.byID[row.ID] != nil {
		return s.byID[row.ID], nil
	}
	return unseal(vault, row)
}

// Active returns the key that signs with an algorithm.
func (s *Set) Active(algorithm Algorithm) (*Key, error) {
	if key, ok := s.active[algorithm]; ok {
		return key, nil
	}
	return nil, fmt.Errorf("there is no active %s key", algorithm)
}

// ByID returns a key in any state, or nil.
func (s *Set) ByID(id string) *Key { return s.byID[id] }

// JWKS returns the public keys as a JSON Web Key Set.
func (s *Set) JWKS() []byte { return s.jwks }

// JWKSTag returns an ETag of the JWKS, the same on every replica.
func (s *Set) JWKSTag() string { return s.jwksTag }

// ActiveAge says for how long an algorithm's active key has been signing.
func (s *Set) ActiveAge(algorithm Algorithm) time.Duration {
	if active := s.stored.find(string(algorithm), storage.KeyActive); active != nil {
		return time.Since(active.ActivatedAt.Time())
	}
	return 0
}

// Verify returns the payload of a compact JWS that has the given typ and was
// signed by a key of the set with one of the given algorithms.
func (s *Set) Verify(token, typ string, algorithms ...Algorithm) ([]byte, error) {
	if typ == "JWT" && slices.Contains(algorithms, HS256) { // a refresh token: cheap to check, and used once
		payload, _, err := verify(token, typ, algorithms, s.ByID)
		return payload, err
	}
	seen := digestOf(token, typ)
	if key := s.verified.find(seen); key != nil && s.byID[key.ID] == key && slices.Contains(algorithms, key.Algorithm) {
		_, rest, _ := strings.Cut(token, ".")
		encoded, _, _ := strings.Cut(rest, ".")
		return base64.RawURLEncoding.DecodeString(encoded)
	}
	payload, key, err := verify(token, typ, algorithms, s.ByID)
	if err == nil {
		s.verified.add(seen, key)
	}
	return payload, err
}

func verify(token, typ string, algorithms []Algorithm, find func(id string) *Key) ([]byte, *Key, error) {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, nil, ErrNotAuthentic
	}
	header := signed.Signatures[0].Protected
	key := find(header.KeyID)
	// RFC 8725 §3.1: the algorithm is the key's, whatever the token says.
	if key == nil || header.Algorithm != string(key.Algorithm) || header.ExtraHeaders[jose.HeaderType] != typ {
		return nil, nil, ErrNotAuthentic
	}
	payload, err := signed.Verify(key.verifyWith)
	if err != nil {
		return nil, nil, ErrNotAuthentic
	}
	return payload, key, nil
}
