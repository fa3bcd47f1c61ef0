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
	// ErrInvalidRefresh refuses a refresh token, without saying more to whoever stole it.
	ErrInvalidRefresh = refusal.New(refusal.RefreshInvalid, "Invalid or expired refresh token")
)

// Codec signs and reads tokens with the ring's keys.
type Codec struct {
	Ring   *keys.Ring
	Issuer string
	// Algorithm signs access tokens.
	Algorithm keys.Algorithm
}

// Signer is the keys for one answer. It is fetched before a session changes,
// so that nothing can fail between the commit and the answer.
type Signer struct {
	issuer                      string
	set                         *keys.Set
	access, refresh, rsa, ecdsa *keys.Key
}

// Signer returns the keys that sign now.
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

// RefreshKeyID names the key for new refresh tokens.
func (s *Signer) RefreshKeyID() string { return s.refresh.ID }

// Access signs the claims that Build has made.
func (s *Signer) Access(claims *Access) (string, error) {
	if claims.Confirmation.Thumbprint != "" {
		bound := boundAccess{claims, jsontext.Value(strconv.FormatInt(claims.Rights, 10) + ".0")}
		return signFitting(s.access, accessType, bound, &claims.Identity)
	}
	return signFitting(s.access, accessType, claims, &claims.Identity)
}

// boundAccess writes rev as 12.0. That is the same number to any JSON reader, but released servers and
// verifiers, which ignore cnf, cannot decode it, and so never take the token for a bearer token.
type boundAccess struct {
	*Access
	Rights jsontext.Value `json:"rev"`
}

func (b *boundAccess) rights() int64 {
	rights, _ := strconv.ParseInt(strings.TrimSuffix(string(b.Rights), ".0"), 10, 64) // 0 if it is absent
	return rights
}

// kind is likewise one that released servers refuse, if the token is bound.
func (r *Refresh) kind() string {
	if r.Confirmation.Thumbprint != "" {
		return "bound_refresh"
	}
	return refreshClaim
}

// Refresh signs a refresh token. The same claims and key give the same text,
// which is how any replica can repeat a successor without storing it.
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

// signFitting is sign for claims whose identity can be cut down, should they be too large.
func signFitting(key *keys.Key, typ string, claims any, identity *Identity) (string, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	if len(payload) > maxPayloadBytes {
		*identity = identity.least()
		return sign(key, typ, claims)
	}
	return key.Sign(typ, payload)
}

// ReadAccess returns the claims of an access token that we issued. It may have
// expired or been revoked.
func (c *Codec) ReadAccess(ctx context.Context, text string) (*Access, error) {
	claims := &boundAccess{Access: new(Access)}
	authentic, err := c.read(ctx, text, claims, accessType, keys.ES256, keys.RS256)
	if err != nil {
		return nil, err
	}
	if !authentic || claims.Issuer != c.Issuer {
		return nil, ErrInvalidAccess
	}
	claims.Access.Rights = claims.rights()
	return claims.Access, nil
}

// ReadRefresh returns the claims of a refresh token that we issued. It may
// have expired or been spent.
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
