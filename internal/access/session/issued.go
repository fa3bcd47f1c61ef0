package session

import (
	"cmp"
	"context"
	"strconv"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

// IssuedSession is one committed generation of a session. It signs that generation's tokens.
type IssuedSession struct {
	Subject
	Session *storage.Session
	// Claims are the access token's claims, which were built from Source.
	Claims *token.Access
	Source token.Source
	// RecoveryCodes are set if the user enrolled a second factor during this login.
	RecoveryCodes []string

	policy   Policy
	access   *accessPolicy
	signer   *token.Signer
	issuedAt storage.Timestamp
	// firstPartyApp is set if the token has the custom claims of first-party tokens.
	firstPartyApp *storage.Client
	// hooks must be asked about the token. hooked is their answer, once they have been.
	hooks  []*storage.Hook
	hooked *hookResult
}

// app returns the client whose custom claims the token has, or nil.
func (s *IssuedSession) app() *storage.Client { return cmp.Or(s.policy.Client, s.firstPartyApp) }

// newIssuedSession loads the keys and the policy in advance, so that no outage can fail a request after its commit.
func (s *Service) newIssuedSession(ctx context.Context, policy Policy) (*IssuedSession, error) {
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return nil, err
	}
	access, err := s.accessPolicy(ctx)
	issued := &IssuedSession{policy: policy, access: access, signer: signer, issuedAt: storage.Now()}
	if err != nil || policy.AccessTTL == 0 { // Browsers, and apps behind a proxy or with SAML, get no access token.
		return issued, err
	}
	if client.IsReserved(policy.ClientID) {
		issued.firstPartyApp = s.FirstPartyApp
	}
	issued.hooks, err = s.Hooks.For(ctx, hook.OnToken, policy.ClientID)
	return issued, err
}

// rotation returns the row values for a generation that starts now.
func (s *IssuedSession) rotation(generation int64) storage.Rotation {
	return storage.Rotation{
		Generation: generation, RefreshKeyID: s.signer.RefreshKeyID(), RotatedAt: s.issuedAt,
		AccessExpiresAt: s.issuedAt.Add(s.policy.AccessTTL), RefreshExpiresAt: s.issuedAt.Add(s.policy.RefreshTTL),
	}
}

// authorize checks the access policy and builds the claims. Subject and Session must be set.
func (s *IssuedSession) authorize() error {
	request := s.policy.Request
	audience, err := s.access.checkForIssue(s.Subject, AuthMethodsOf(s.Session), request)
	if err != nil {
		return err
	}
	s.Source = token.Source{
		Common: s.common(s.issuedAt, s.issuedAt.Add(s.policy.AccessTTL)), Authentication: s.authentication(),
		Scope: request.Scope, Audience: audience, Key: request.Key, Client: request.Client,
		FirstParty: client.IsReserved(s.Session.ClientID),
		User:       s.User, Permissions: s.Permissions, AllowedClaims: s.Session.AllowedClaims,
		Requested: token.Requested(s.Session.RequestedClaims), Nonce: request.Nonce,
		Org: s.access.orgOf(s.Subject), FirstPartyApp: s.firstPartyApp, Actor: actClaim(s.Session.Impersonator),
	}
	if err := s.addHookClaims(); err != nil {
		return err
	}
	s.Claims, err = s.signer.Build(s.Source)
	return err
}

func (s *IssuedSession) authentication() token.Authentication {
	claims := token.Authentication{
		Methods: s.Session.Methods, Class: token.SingleFactor, AuthTime: s.Session.AuthenticatedAt.Unix(),
	}
	switch methods := AuthMethodsOf(s.Session); {
	case methods.HasSecondFactor():
		claims.Class = token.MultiFactor
	case methods.SkippedCode(): // An app may take any second amr value for a second factor.
		claims.Methods = claims.Methods[:1]
	}
	return claims
}

func (s *IssuedSession) AccessToken() (string, error) { return s.signer.Access(s.Claims) }

// IDToken signs an ID token. accessToken is used for at_hash, and may be empty.
func (s *IssuedSession) IDToken(accessToken string) (string, error) {
	return s.signer.ID(s.Source.IDToken(s.Claims), s.policy.Client.IDTokenAlg, accessToken)
}

// RefreshToken signs this generation's refresh token. It returns "" for a client that gets no refresh tokens.
func (s *IssuedSession) RefreshToken() (string, error) { return s.refreshToken(token.Refresh{}) }

// BoundRefreshToken is RefreshToken bound to a DPoP key. The key may be empty.
func (s *IssuedSession) BoundRefreshToken(key token.Confirmation) (string, error) {
	return s.refreshToken(token.Refresh{Confirmation: key})
}

// CookieToken is RefreshToken for a token that is sent in a cookie.
func (s *IssuedSession) CookieToken() (string, error) {
	return s.refreshToken(token.Refresh{Cookie: true})
}

func (s *IssuedSession) refreshToken(claims token.Refresh) (string, error) {
	if s.policy.RefreshTTL == 0 {
		return "", nil
	}
	claims.Common, claims.Resources = s.common(s.Session.RotatedAt, s.Session.RefreshExpiresAt), s.Session.Audience
	claims.OrgID = s.Session.OrgID
	return s.signer.Refresh(&claims, s.Session.RefreshKeyID)
}

func (s *IssuedSession) common(issuedAt, expiresAt storage.Timestamp) token.Common {
	return token.Common{
		Subject: strconv.FormatInt(s.Session.UserID, 10), ClientID: s.Session.ClientID,
		IssuedAt: issuedAt.Unix(), ExpiresAt: min(expiresAt, s.Session.EndsAt).Unix(),
		SessionID: s.Session.ID, Generation: s.Session.Generation, Scope: s.Session.Scope.String(),
	}
}
