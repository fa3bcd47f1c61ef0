package session

import (
	"context"
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

// Grant is a committed generation of a session, from which tokens are signed.
type Grant struct {
	Subject
	Session *storage.Session
	// Claims are those of its access token.
	Claims *token.Access
	// RecoveryCodes are set if the user has set up a factor for this sign-in.
	RecoveryCodes []string

	policy   Policy
	access   *accessPolicy
	signer   *token.Signer
	issuedAt storage.Instant
}

// newGrant fetches all that can be unavailable, so that nothing fails between a commit and the answer.
func (s *Service) newGrant(ctx context.Context, policy Policy) (*Grant, error) {
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return nil, err
	}
	access, err := s.accessPolicy(ctx)
	return &Grant{policy: policy, access: access, signer: signer, issuedAt: storage.Now()}, err
}

// rotation describes the session's generation that starts with this grant.
func (g *Grant) rotation(generation int64) storage.Rotation {
	return storage.Rotation{
		Generation: generation, RefreshKeyID: g.signer.RefreshKeyID(), RotatedAt: g.issuedAt,
		AccessExpiresAt: g.issuedAt.Add(g.policy.AccessTTL), RefreshExpiresAt: g.issuedAt.Add(g.policy.RefreshTTL),
	}
}

// authorize checks the policy and builds the claims, once the grant has its subject and session.
func (g *Grant) authorize() error {
	asked := g.policy.Request
	audience, err := g.access.audienceOf(g.Subject, SignInOf(g.Session), asked)
	if err != nil {
		return err
	}
	g.Claims, err = g.signer.Build(token.Source{
		Common: g.common(g.issuedAt, g.issuedAt.Add(g.policy.AccessTTL)), Authentication: g.authentication(),
		Scope: asked.Scope, Audience: audience, Key: asked.Key, Client: asked.Client,
		FirstParty: client.IsReserved(g.Session.ClientID),
		User:       g.User, Permissions: g.Permissions, AllowedClaims: g.Session.AllowedClaims,
	})
	return err
}

func (g *Grant) authentication() token.Authentication {
	how := token.Authentication{
		Methods: g.Session.Methods, Class: token.SingleFactor, AuthTime: g.Session.AuthenticatedAt.Unix(),
	}
	if SignInOf(g.Session).HasSecondFactor() {
		how.Class = token.MultiFactor
	}
	return how
}

// FirstPartyIdentity is what a first-party token, which has no scope, says of its user.
func (h Subject) FirstPartyIdentity() token.Identity {
	return token.Release(h.User, h.Permissions, token.FirstPartyScopes)
}

// AccessToken signs the claims.
func (g *Grant) AccessToken() (string, error) { return g.signer.Access(g.Claims) }

// IDToken signs the ID token that goes with the access token, which may be "".
func (g *Grant) IDToken(accessToken, nonce string) (string, error) {
	app, claims := g.policy.Client, g.Claims
	id := &token.ID{
		Subject: claims.Subject, Audience: claims.ClientID, IssuedAt: claims.IssuedAt, ExpiresAt: claims.ExpiresAt,
		Nonce: nonce, SessionID: g.Session.ID, Authentication: claims.Authentication, Custom: claims.Custom,
		Identity: token.Release(g.User, g.Permissions, claims.Scopes()),
	}
	id.Picture = "" // It can be long, and an ID token comes back in URLs as a hint.
	requested := token.Requested(g.Session.RequestedClaims)
	id.Add(g.User, g.Permissions, requested.In(token.InIDToken, app.Scopes)...)
	if slices.Contains(requested, token.OnlySingleFactor) {
		id.Class = token.SingleFactor
	}
	return g.signer.ID(id, app.IDTokenAlg, accessToken)
}

// RefreshToken signs the refresh token of the session's generation. It is
// empty for a client that gets none.
func (g *Grant) RefreshToken() (string, error) { return g.refreshToken(token.Refresh{}) }

// BoundToken is RefreshToken for the holder of a key, if one is given.
func (g *Grant) BoundToken(key token.Confirmation) (string, error) {
	return g.refreshToken(token.Refresh{Confirmation: key})
}

// CookieToken is RefreshToken for a cookie.
func (g *Grant) CookieToken() (string, error) { return g.refreshToken(token.Refresh{Cookie: true}) }

func (g *Grant) refreshToken(claims token.Refresh) (string, error) {
	if g.policy.RefreshTTL == 0 {
		return "", nil
	}
	claims.Common, claims.Resources = g.common(g.Session.RotatedAt, g.Session.RefreshExpiresAt), g.Session.Audience
	return g.signer.Refresh(&claims, g.Session.RefreshKeyID)
}

func (g *Grant) common(issuedAt, expiresAt storage.Instant) token.Common {
	return token.Common{
		Subject: strconv.FormatInt(g.Session.UserID, 10), ClientID: g.Session.ClientID,
		IssuedAt: issuedAt.Unix(), ExpiresAt: min(expiresAt, g.Session.EndsAt).Unix(),
		SessionID: g.Session.ID, Generation: g.Session.Generation, Scope: g.Session.Scope.String(),
	}
}
