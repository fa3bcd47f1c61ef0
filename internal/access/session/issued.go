package session

import (
	"context"
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

// IssuedSession is one committed generation of a session. It signs that generation's tokens.
type IssuedSession struct {
	Subject
	Session *storage.Session
	// Claims are the access token's claims.
	Claims *token.Access
	// RecoveryCodes are set if the user enrolled a second factor during this login.
	RecoveryCodes []string

	policy   Policy
	access   *accessPolicy
	signer   *token.Signer
	issuedAt storage.Timestamp
}

// newIssuedSession loads the keys and the policy in advance, so that no outage can fail a request after its commit.
func (s *Service) newIssuedSession(ctx context.Context, policy Policy) (*IssuedSession, error) {
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return nil, err
	}
	access, err := s.accessPolicy(ctx)
	return &IssuedSession{policy: policy, access: access, signer: signer, issuedAt: storage.Now()}, err
}

// rotation returns the row values for a generation that starts now.
func (g *IssuedSession) rotation(generation int64) storage.Rotation {
	return storage.Rotation{
		Generation: generation, RefreshKeyID: g.signer.RefreshKeyID(), RotatedAt: g.issuedAt,
		AccessExpiresAt: g.issuedAt.Add(g.policy.AccessTTL), RefreshExpiresAt: g.issuedAt.Add(g.policy.RefreshTTL),
	}
}

// authorize checks the access policy and builds the claims. Subject and Session must be set.
func (g *IssuedSession) authorize() error {
	request := g.policy.Request
	audience, err := g.access.checkForIssue(g.Subject, AuthMethodsOf(g.Session), request)
	if err != nil {
		return err
	}
	g.Claims, err = g.signer.Build(token.Source{
		Common: g.common(g.issuedAt, g.issuedAt.Add(g.policy.AccessTTL)), Authentication: g.authentication(),
		Scope: request.Scope, Audience: audience, Key: request.Key, Client: request.Client,
		FirstParty: client.IsReserved(g.Session.ClientID),
		User:       g.User, Permissions: g.Permissions, AllowedClaims: g.Session.AllowedClaims,
	})
	return err
}

func (g *IssuedSession) authentication() token.Authentication {
	claims := token.Authentication{
		Methods: g.Session.Methods, Class: token.SingleFactor, AuthTime: g.Session.AuthenticatedAt.Unix(),
	}
	if AuthMethodsOf(g.Session).HasSecondFactor() {
		claims.Class = token.MultiFactor
	}
	return claims
}

// FirstPartyIdentity returns the user claims of a first-party token, which has no scope.
func (s Subject) FirstPartyIdentity() token.Identity {
	return token.Release(s.User, s.Permissions, token.FirstPartyScopes)
}

func (g *IssuedSession) AccessToken() (string, error) { return g.signer.Access(g.Claims) }

// IDToken signs an ID token. accessToken is used for at_hash, and may be empty.
func (g *IssuedSession) IDToken(accessToken, nonce string) (string, error) {
	app, claims := g.policy.Client, g.Claims
	id := &token.ID{
		Subject: claims.Subject, Audience: claims.ClientID, IssuedAt: claims.IssuedAt, ExpiresAt: claims.ExpiresAt,
		Nonce: nonce, SessionID: g.Session.ID, Authentication: claims.Authentication, Custom: claims.Custom,
		Identity: token.Release(g.User, g.Permissions, claims.Scopes()),
	}
	id.Picture = "" // A picture URL can be long, and ID tokens come back in URLs as id_token_hint.
	requested := token.Requested(g.Session.RequestedClaims)
	id.Add(g.User, g.Permissions, requested.In(token.InIDToken, app.Scopes)...)
	if slices.Contains(requested, token.OnlySingleFactor) {
		id.Class = token.SingleFactor
	}
	return g.signer.ID(id, app.IDTokenAlg, accessToken)
}

// RefreshToken signs this generation's refresh token. It returns "" for a client that gets no refresh tokens.
func (g *IssuedSession) RefreshToken() (string, error) { return g.refreshToken(token.Refresh{}) }

// BoundRefreshToken is RefreshToken bound to a DPoP key. The key may be empty.
func (g *IssuedSession) BoundRefreshToken(key token.Confirmation) (string, error) {
	return g.refreshToken(token.Refresh{Confirmation: key})
}

// CookieToken is RefreshToken for a token that is sent in a cookie.
func (g *IssuedSession) CookieToken() (string, error) {
	return g.refreshToken(token.Refresh{Cookie: true})
}

func (g *IssuedSession) refreshToken(claims token.Refresh) (string, error) {
	if g.policy.RefreshTTL == 0 {
		return "", nil
	}
	claims.Common, claims.Resources = g.common(g.Session.RotatedAt, g.Session.RefreshExpiresAt), g.Session.Audience
	return g.signer.Refresh(&claims, g.Session.RefreshKeyID)
}

func (g *IssuedSession) common(issuedAt, expiresAt storage.Timestamp) token.Common {
	return token.Common{
		Subject: strconv.FormatInt(g.Session.UserID, 10), ClientID: g.Session.ClientID,
		IssuedAt: issuedAt.Unix(), ExpiresAt: min(expiresAt, g.Session.EndsAt).Unix(),
		SessionID: g.Session.ID, Generation: g.Session.Generation, Scope: g.Session.Scope.String(),
	}
}
