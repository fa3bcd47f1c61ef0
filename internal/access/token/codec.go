package token

import (
	"context"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
)

const (
	accessType   = "at+jwt" // RFC 9068 §2.1
	plainType    = "JWT"
	refreshClaim = "refresh"
)

var (
	// ErrInvalidAccess refuses an access token that we did not issue.
	ErrInvalidAccess = refusal.New(refusal.TokenInvalid, "Invalid access token")
	// ErrInvalidRefresh refuses a refresh token. It gives no reason, because the caller may have stolen the token.
	ErrInvalidRefresh = refusal.New(refusal.RefreshInvalid, "Invalid or expired refresh token")
)

// Codec signs and reads tokens with the ring's keys.
type Codec struct {
	Ring   *keys.Ring
	Issuer string
	// Algorithm is the signature algorithm of access tokens.
	Algorithm keys.Algorithm
}

// Signer holds the signing keys for one response. Get it before changing a session, so that loading the keys cannot
// fail after the commit.
type Signer struct {
	issuer                      string
	set                         *keys.Set
	access, refresh, rsa, ecdsa *keys.Key
}

// Signer returns the currently active keys.
func (c *Codec) Signer(ctx context.Context) (*Signer, error) {
	set, err := c.Ring.Current(ctx)
	if err != nil {
		return nil, err
	}
	signer := &Signer{issuer: c.Issuer, set: set}
	if signer.access, err = set.Active(c.Algorithm); err != nil {
		return nil, err
	}
	if signer.refresh, err = set.Active(keys.HS256); err != nil {
		return nil, err
	}
	if signer.rsa, err = set.Active(keys.RS256); err != nil {
		return nil, err
	}
	if signer.ecdsa, err = set.Active(keys.ES256); err != nil {
		return nil, err
	}
	return signer, nil
}

func (s *Signer) RefreshKeyID() string { return s.refresh.ID }

// Access signs the claims that Build has made.
func (s *Signer) Access(claims *Access) (string, error) {
	if claims.Confirmation.Thumbprint != "" {
		bound := boundAccess{claims, jsontext.Value(strconv.FormatInt(claims.PermissionsVersion, 10) + ".0")}
		return signWithinLimit(s.access, accessType, bound, &claims.Identity)
	}
	return signWithinLimit(s.access, accessType, claims, &claims.Identity)
}

// boundAccess writes the rev claim as 12.0 instead of 12. Other JSON readers see the same number. Older Latchkey
// servers and verifiers, which ignore cnf, fail to decode it, and so never accept the token as a bearer token.
type boundAccess struct {
	*Access
	Version jsontext.Value `json:"rev"`
}

func (b *boundAccess) permissionsVersion() int64 {
	version, _ := strconv.ParseInt(strings.TrimSuffix(string(b.Version), ".0"), 10, 64) // 0 if it is absent
	return version
}

// kind returns the type claim. A bound token has its own type, so that older servers, which ignore cnf, refuse it.
func (r *Refresh) kind() string {
	if r.Confirmation.Thumbprint != "" {
		return "bound_refresh"
	}
	return refreshClaim
}

// Refresh signs a refresh token. The same claims and key always give the same token, so within the grace window any
// replica can return the same successor without storing it.
func (s *Signer) Refresh(claims *Refresh, keyID string) (string, error) {
	key := s.set.ByID(keyID)
	if key == nil {
		key = s.refresh
	}
	claims.Type = claims.kind()
	return sign(key, plainType, claims)
}

func sign(key *keys.Key, typ string, claims any) (string, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	return key.Sign(typ, payload)
}

// signWithinLimit is sign, but drops the optional identity claims if the payload is too large.
func signWithinLimit(key *keys.Key, typ string, claims any, identity *Identity) (string, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	if len(payload) > maxPayloadBytes {
		*identity = identity.minimal()
		return sign(key, typ, claims)
	}
	return key.Sign(typ, payload)
}

// ReadAccess returns the claims of an access token that we issued. It may have expired or been revoked.
func (c *Codec) ReadAccess(ctx context.Context, text string) (*Access, error) {
	claims := &boundAccess{Access: new(Access)}
	authentic, err := c.read(ctx, text, claims, accessType, keys.ES256, keys.RS256)
	if err != nil {
		return nil, err
	}
	if !authentic || claims.Issuer != c.Issuer {
		return nil, ErrInvalidAccess
	}
	claims.PermissionsVersion = claims.permissionsVersion()
	return claims.Access, nil
}

// ReadRefresh returns the claims of a refresh token that we issued. It may have expired or been consumed.
func (c *Codec) ReadRefresh(ctx context.Context, text string) (*Refresh, error) {
	claims := new(Refresh)
	authentic, err := c.read(ctx, text, claims, plainType, keys.HS256)
	if err != nil {
		return nil, err
	}
	if !authentic || claims.Type != claims.kind() {
		return nil, ErrInvalidRefresh
	}
	return claims, nil
}

func (c *Codec) read(
	ctx context.Context, text string, claims any, typ string, algorithms ...keys.Algorithm,
) (authentic bool, err error) {
	if len(text) > MaxBytes {
		return false, nil
	}
	set, err := c.Ring.Current(ctx)
	if err != nil {
		return false, err
	}
	payload, err := set.Verify(text, typ, algorithms...)
	return err == nil && json.Unmarshal(payload, claims) == nil, nil
}
