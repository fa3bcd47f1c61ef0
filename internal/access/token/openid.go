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
)

const (
	logoutType = "logout+jwt"
	logoutLife = 2 * time.Minute
)

// ErrInvalidID refuses an ID token that we did not issue, or whose key was revoked or is forgotten.
var ErrInvalidID = refusal.New(refusal.Invalid, "The id_token_hint is not an ID token of this server")

// ID is an ID token (OpenID Connect Core §2).
type ID struct {
	Issuer     string   `json:"iss"`
	Subject    string   `json:"sub"`
	Audience   string   `json:"aud"`
	IssuedAt   int64    `json:"iat"`
	ExpiresAt  int64    `json:"exp"`
	AuthTime   int64    `json:"auth_time"`
	Nonce      string   `json:"nonce,omitzero"`
	Methods    []string `json:"amr,omitempty"`
	SessionID  string   `json:"sid"`
	AccessHash string   `json:"at_hash"`
	Identity
}

// ID signs an ID token that goes with an access token.
func (s *Signer) ID(claims *ID, accessToken string) (string, error) {
	sum := sha256.Sum256([]byte(accessToken))
	claims.Issuer, claims.AccessHash = s.issuer, base64.RawURLEncoding.EncodeToString(sum[:len(sum)/2]) // §3.1.3.6
	return sign(s.openID, plainType, claims)
}

// ReadID returns the claims of an ID token that we issued. It may have expired,
// and its key may have left the ring.
func (c *Codec) ReadID(ctx context.Context, text string) (*ID, error) {
	if len(text) > MaxBytes {
		return nil, ErrInvalidID
	}
	payload, err := c.Ring.VerifyHint(ctx, text, plainType, keys.RS256)
	if err != nil && !errors.Is(err, keys.ErrNotAuthentic) {
		return nil, err
	}
	claims := new(ID)
	if err != nil || json.Unmarshal(payload, claims) != nil || claims.Issuer != c.Issuer {
		return nil, ErrInvalidID
	}
	return claims, nil
}

// logout is a logout token (OpenID Connect Back-Channel Logout §2.4).
type logout struct {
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
func (s *Signer) Logout(clientID string, userID int64, sessionID string) (string, error) {
	now := time.Now()
	return sign(s.openID, logoutType, logout{
		Issuer: s.issuer, Subject: strconv.FormatInt(userID, 10), Audience: clientID,
		IssuedAt: now.Unix(), ExpiresAt: now.Add(logoutLife).Unix(), ID: NewID(), SessionID: sessionID,
	})
}
