package keys

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

// ErrInvalidToken means that a token is malformed, has the wrong type, or was not signed by a key of the set.
var ErrInvalidToken = errors.New("the token is not authentic")

// cachedHeader is the parsed header of a verified token. All tokens of one key and type have the same header. It is
// cached because parsing it costs more than checking a MAC.
type cachedHeader struct {
	key    *Key
	typ    string
	parsed *jose.JSONWebSignature
}

// inheritCaches takes over the caches of the previous set, except for the headers of removed keys.
func (s *Set) inheritCaches(previous *Set) {
	s.signatures = previous.signatures
	for text, cached := range previous.headers.Range {
		if key := cached.(*cachedHeader).key; s.byID[key.ID] == key {
			s.headers.Store(text, cached)
		}
	}
}

// Verify returns the payload of a compact JWS that has the given typ and was signed by a key of the set with one of the
// given algorithms.
func (s *Set) Verify(token, typ string, algorithms ...Algorithm) ([]byte, error) {
	return s.verify(token, typ, algorithms, s.ByID)
}

// verify gets the token's key from find. If the key is not in the set, the token's header is not cached.
func (s *Set) verify(token, typ string, algorithms []Algorithm, find func(id string) *Key) ([]byte, error) {
	encodedHeader, rest, _ := strings.Cut(token, ".")
	cached, ok := s.headers.Load(encodedHeader)
	if !ok {
		payload, found, err := verify(token, typ, algorithms, find)
		// Cache only the canonical encoding. Otherwise a caller could fill the map with variants of one header.
		if err == nil && s.byID[found.key.ID] == found.key && isCanonical(encodedHeader) {
			s.headers.Store(strings.Clone(encodedHeader), found)
		}
		return payload, err
	}
	known := cached.(*cachedHeader)
	encodedPayload, encodedSignature, _ := strings.Cut(rest, ".")
	payload, err := base64.RawURLEncoding.DecodeString(encodedPayload)
	if err != nil || known.typ != typ || !slices.Contains(algorithms, known.key.Algorithm) {
		return nil, ErrInvalidToken
	}
	if known.key.Algorithm == HS256 && typ == "JWT" { // Refresh tokens are cheap to check and used once.
		return known.verify(payload, encodedSignature)
	}
	sum := digestOf(token)
	if s.signatures.has(sum) {
		return payload, nil
	}
	if payload, err = known.verify(payload, encodedSignature); err == nil {
		s.signatures.add(sum)
	}
	return payload, err
}

func digestOf(token string) digest {
	var buffer [2048]byte // avoids a heap allocation
	return sha256.Sum256(append(buffer[:0], token...))
}

func isCanonical(encoded string) bool {
	decoded, err := base64.RawURLEncoding.DecodeString(encoded)
	return err == nil && base64.RawURLEncoding.EncodeToString(decoded) == encoded
}

// verify returns the payload if the signature is valid for this header and the payload.
func (h *cachedHeader) verify(payload []byte, encodedSignature string) (_ []byte, err error) {
	signed, signature := *h.parsed, h.parsed.Signatures[0]
	signature.Signature, err = base64.RawURLEncoding.DecodeString(encodedSignature)
	signed.Signatures = []jose.Signature{signature}
	if err != nil || signed.DetachedVerify(payload, h.key.verifyWith) != nil {
		return nil, ErrInvalidToken
	}
	return payload, nil
}

func verify(token, typ string, algorithms []Algorithm, find func(id string) *Key) ([]byte, *cachedHeader, error) {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, nil, ErrInvalidToken
	}
	protected := signed.Signatures[0].Protected
	key := find(protected.KeyID)
	// RFC 8725 §3.1: the key determines the algorithm, and the token's header must agree.
	if key == nil || protected.Algorithm != string(key.Algorithm) || protected.ExtraHeaders[jose.HeaderType] != typ {
		return nil, nil, ErrInvalidToken
	}
	payload, err := signed.Verify(key.verifyWith)
	if err != nil {
		return nil, nil, ErrInvalidToken
	}
	return payload, &cachedHeader{key, typ, signed}, nil
}
