package keys

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

// ErrNotAuthentic says that a token is malformed, of another type, or not
// signed by a key of the set.
var ErrNotAuthentic = errors.New("the token is not authentic")

// header is that of an authentic token. A key's tokens of one type all have the same,
// and parsing it costs more than a MAC does, so go-jose does that once.
type header struct {
	key    *Key
	typ    string
	parsed *jose.JSONWebSignature
}

// rememberFrom takes over what the last set knew, but for the headers of keys that have gone.
func (s *Set) rememberFrom(previous *Set) {
	s.verified = previous.verified
	for text, cached := range previous.headers.Range {
		if key := cached.(*header).key; s.byID[key.ID] == key {
			s.headers.Store(text, cached)
		}
	}
}

// Verify returns the payload of a compact JWS that has the given typ and was
// signed by a key of the set with one of the given algorithms.
func (s *Set) Verify(token, typ string, algorithms ...Algorithm) ([]byte, error) {
	return s.verify(token, typ, algorithms, s.ByID)
}

// verify may be given keys from outside the set, whose headers it does not remember.
func (s *Set) verify(token, typ string, algorithms []Algorithm, find func(id string) *Key) ([]byte, error) {
	encodedHeader, rest, _ := strings.Cut(token, ".")
	cached, ok := s.headers.Load(encodedHeader)
	if !ok {
		payload, found, err := verify(token, typ, algorithms, find)
		// Only the canonical text, or a token's holder could fill the map with its others.
		if err == nil && s.byID[found.key.ID] == found.key && isCanonical(encodedHeader) {
			s.headers.Store(strings.Clone(encodedHeader), found)
		}
		return payload, err
	}
	known := cached.(*header)
	encodedPayload, encodedSignature, _ := strings.Cut(rest, ".")
	payload, err := base64.RawURLEncoding.DecodeString(encodedPayload)
	if err != nil || known.typ != typ || !slices.Contains(algorithms, known.key.Algorithm) {
		return nil, ErrNotAuthentic
	}
	if known.key.Algorithm == HS256 && typ == "JWT" { // a refresh token: cheap to check, and used once
		return known.verify(payload, encodedSignature)
	}
	seen := digestOf(token)
	if s.verified.has(seen) {
		return payload, nil
	}
	if payload, err = known.verify(payload, encodedSignature); err == nil {
		s.verified.add(seen)
	}
	return payload, err
}

func digestOf(token string) digest {
	var buffer [2048]byte // spares the heap
	return sha256.Sum256(append(buffer[:0], token...))
}

func isCanonical(encoded string) bool {
	decoded, err := base64.RawURLEncoding.DecodeString(encoded)
	return err == nil && base64.RawURLEncoding.EncodeToString(decoded) == encoded
}

// verify returns the payload if the signature is of it and of this header.
func (h *header) verify(payload []byte, encodedSignature string) (_ []byte, err error) {
	signed, signature := *h.parsed, h.parsed.Signatures[0]
	signature.Signature, err = base64.RawURLEncoding.DecodeString(encodedSignature)
	signed.Signatures = []jose.Signature{signature}
	if err != nil || signed.DetachedVerify(payload, h.key.verifyWith) != nil {
		return nil, ErrNotAuthentic
	}
	return payload, nil
}

func verify(token, typ string, algorithms []Algorithm, find func(id string) *Key) ([]byte, *header, error) {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, nil, ErrNotAuthentic
	}
	protected := signed.Signatures[0].Protected
	key := find(protected.KeyID)
	// RFC 8725 §3.1: the algorithm is the key's, whatever the token says.
	if key == nil || protected.Algorithm != string(key.Algorithm) || protected.ExtraHeaders[jose.HeaderType] != typ {
		return nil, nil, ErrNotAuthentic
	}
	payload, err := signed.Verify(key.verifyWith)
	if err != nil {
		return nil, nil, ErrNotAuthentic
	}
	return payload, &header{key, typ, signed}, nil
}
