package token

import (
	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/keys"
)

// SharedSecretCodec signs and reads access tokens with a secret that the apps' backends also hold. These tokens have
// the typ JWT and no aud, as those backends expect.
type SharedSecretCodec struct {
	Key    *keys.Key
	Issuer string
}

// Sign signs the claims that Build has made.
func (s *SharedSecretCodec) Sign(claims *Access) (string, error) {
	claims.Audience = nil
	return sign(s.Key, plainType, claims)
}

// Read returns the claims of a token signed with the secret. Anyone who has the secret could have forged them, so the
// caller must check them against the session row.
func (s *SharedSecretCodec) Read(text string) (*Access, error) {
	if len(text) > MaxBytes {
		return nil, ErrInvalidAccess
	}
	claims := new(Access)
	payload, err := s.Key.Verify(text, plainType)
	if err != nil || json.Unmarshal(payload, claims) != nil || claims.Issuer != s.Issuer || !IsID(claims.SessionID) ||
		!IsID(claims.ID) {
		return nil, ErrInvalidAccess
	}
	return claims, nil
}
