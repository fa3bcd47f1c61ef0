package token

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const (
	logoutType = "logout+jwt"
	logoutTTL  = 2 * time.Minute
)

// ErrInvalidID refuses an ID token that we did not issue, or whose key has been revoked or deleted.
var ErrInvalidID = refusal.New(refusal.Invalid, "The id_token_hint is not an ID token of this server")

// ID is an ID token (OpenID Connect Core §2).
type ID struct {
	Issuer     string `json:"iss"`
	Subject    string `json:"sub"`
	Audience   string `json:"aud"`
	IssuedAt   int64  `json:"iat"`
	ExpiresAt  int64  `json:"exp"`
	Nonce      string `json:"nonce,omitzero"`
	SessionID  string `json:"sid"`
	AccessHash string `json:"at_hash,omitzero"`
	// Actor is set during an impersonation.
	Actor *Actor `json:"act,omitzero"`
	Authentication
	Identity
	Custom Custom `json:",embed"`
}

// IDAlgorithms are the algorithms that a client can choose for its ID tokens.
var IDAlgorithms = []keys.Algorithm{keys.RS256, keys.ES256}

// idTokenKey defaults to RS256, which every client can verify (OpenID Connect Core §15.1).
func (s *Signer) idTokenKey(algorithm string) *keys.Key {
	if keys.Algorithm(algorithm) == keys.ES256 {
		return s.ecdsa
	}
	return s.rsa
}

// ID signs an ID token. accessToken is used for at_hash, and may be empty.
func (s *Signer) ID(claims *ID, algorithm, accessToken string) (string, error) {
	if accessToken != "" {
		sum := sha256.Sum256([]byte(accessToken))
		claims.AccessHash = base64.RawURLEncoding.EncodeToString(sum[:len(sum)/2]) // §3.1.3.6
	}
	return signWithinLimit(s.idTokenKey(algorithm), plainType, claims, &claims.Identity)
}

// ReadID returns the claims of an ID token that we issued. It may have expired, and its key may have been retired.
func (c *Codec) ReadID(ctx context.Context, text string) (*ID, error) {
	if len(text) > MaxBytes {
		return nil, ErrInvalidID
	}
	payload, err := c.Ring.VerifyHint(ctx, text, plainType, IDAlgorithms...)
	if err != nil && !errors.Is(err, keys.ErrInvalidToken) {
		return nil, err
	}
	claims := new(ID)
	if err != nil || json.Unmarshal(payload, claims) != nil || claims.Issuer != c.Issuer {
		return nil, ErrInvalidID
	}
	return claims, nil
}

// logoutClaims are the claims of a logout token (OpenID Connect Back-Channel Logout §2.4).
type logoutClaims struct {
	Issuer    string `json:"iss"`
	Subject   string `json:"sub"`
	Audience  string `json:"aud"`
	IssuedAt  int64  `json:"iat"`
	ExpiresAt int64  `json:"exp"`
	ID        string `json:"jti"`
	SessionID string `json:"sid"`
	Events    struct {
		Logout struct{} `json:"http://schemas.openid.net/event/backchannel-logout"`
	} `json:"events"`
}

// Logout signs a token that tells a client that a session has ended.
func (s *Signer) Logout(app *storage.Client, userID int64, sessionID string) (string, error) {
	now := time.Now()
	return sign(s.idTokenKey(app.IDTokenAlg), logoutType, logoutClaims{
		Issuer: s.issuer, Subject: strconv.FormatInt(userID, 10), Audience: app.ID,
		IssuedAt: now.Unix(), ExpiresAt: now.Add(logoutTTL).Unix(), ID: NewID(), SessionID: sessionID,
	})
}
