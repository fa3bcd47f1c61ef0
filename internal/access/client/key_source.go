package client

import (
	"context"
	"net/http"
	"slices"
	"sync"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/storage"
)

// maxKeySets is needed since strangers may name URLs.
const maxKeySets = 256

// KeySource checks signatures against clients' keys, wherever those are.
type KeySource struct {
	// Operators fetches for the clients that an operator has created, and Strangers for the rest.
	Operators, Strangers *http.Client

	mu   sync.Mutex
	sets map[*http.Client]map[keyLocation]*fetch.KeySet
}

type keyLocation struct{ url, issuer string }

// Verify returns fetch.ErrBadSignature unless a key of the client, or of its platform,
// has signed a JWT. Any other error says that the keys could not be had.
func (s *KeySource) Verify(ctx context.Context, c *storage.Client, text string) error {
	if c.JWKS == "" && HasKeys(c) {
		_, _, err := s.published(c).Verify(ctx, text)
		return err
	}
	keys, unreadable := ParseKeys(c.JWKS)
	signed, err := jose.ParseSignedCompact(text, fetch.Algorithms)
	if unreadable == nil && err == nil && slices.ContainsFunc(keys, func(key jose.JSONWebKey) bool {
		return hasSigned(key, signed)
	}) {
		return nil
	}
	return fetch.ErrBadSignature
}

func hasSigned(key jose.JSONWebKey, signed *jose.JSONWebSignature) bool {
	header := signed.Signatures[0].Header
	if key.Use == "enc" || key.Algorithm != "" && key.Algorithm != header.Algorithm ||
		key.KeyID != "" && header.KeyID != "" && key.KeyID != header.KeyID {
		return false
	}
	_, err := signed.Verify(key.Key)
	return err == nil
}

func (s *KeySource) published(c *storage.Client) *fetch.KeySet {
	through, at := s.Operators, keyLocation{c.JWKSURI, c.WorkloadIssuer}
	if c.Registration != nil {
		through = s.Strangers
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sets[through][at] == nil {
		if s.sets == nil {
			s.sets = map[*http.Client]map[keyLocation]*fetch.KeySet{s.Operators: {}, s.Strangers: {}}
		}
		if len(s.sets[through]) >= maxKeySets {
			clear(s.sets[through])
		}
		s.sets[through][at] = &fetch.KeySet{Client: through, URL: at.url, Issuer: at.issuer}
	}
	return s.sets[through][at]
}
