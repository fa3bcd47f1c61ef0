package session

import (
	"slices"
	"strconv"
	"strings"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

// Grant is a committed generation of a session, from which tokens are signed.
type Grant struct {
	Subject
	Session *storage.Session

	policy   Policy
	signer   *token.Signer
	issuedAt storage.Instant
	// recoveryCodes are set if the user has set up a factor for this sign-in.
	recoveryCodes []string
}

func (g *Grant) authentication() token.Authentication {
	how := token.Authentication{
		Methods: g.Session.Methods, Class: token.SingleFactor, AuthTime: g.Session.AuthenticatedAt.Unix(),
	}
	if hasSecondFactor(how.Methods) {
		how.Class = token.MultiFactor
	}
	return how
}

// Claims returns an access token's claims for the session's scope and
// audience, or for a part of them.
func (g *Grant) Claims(scope, audience []string) *token.Access {
	claims := &token.Access{
		Audience:       jwt.Audience(audience),
		Common:         g.common(g.issuedAt, g.issuedAt.Add(g.policy.AccessTTL)),
		Authentication: g.authentication(),
		Custom:         token.CustomClaims(g.policy.Claims, g.User),
		Rights:         g.User.RightsGeneration,
		Identity:       token.Release(g.User, g.Permissions, scope).Brief(),
	}
	if client.IsReserved(g.Session.ClientID) {
		claims.Identity = g.FirstPartyIdentity()
	}
	claims.Scope = strings.Join(scope, " ")
	return claims
}

// FirstPartyIdentity is what a first-party token, which has no scope, says of its user.
func (h Subject) FirstPartyIdentity() token.Identity {
	return token.Release(h.User, h.Permissions, []string{token.ScopeEmail, token.ScopeRoles})
}

// AccessToken signs claims that came from Claims.
func (g *Grant) AccessToken(claims *token.Access) (string, error) { return g.signer.Access(claims) }

// IDToken signs the ID token that goes with an access token and its claims.
func (g *Grant) IDToken(app *storage.Client, claims *token.Access, accessToken, nonce string) (string, error) {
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
