package api

import (
	"bytes"
	"context"
	"net/http"
	"reflect"
	"slices"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var (
	errThirdParty = refusal.New(refusal.TokenInvalid,
		"A third-party token cannot be used here; use /oauth2/userinfo")
	errOtherAPI       = refusal.New(refusal.TokenInvalid, "The token belongs to another of this server's APIs")
	errNoAccountScope = refusal.New(refusal.TokenInvalid,
		"The client must be trusted, and have the scope "+token.ScopeAccount)
	errAccountScope = refusal.New(refusal.TokenInvalid,
		"A third-party token cannot be used here: "+token.ScopeAccount+" opens only the user's own routes")
)

// Authenticate is a route guard for a user's own routes. It requires a valid access token of this dialect, or one with
// the scope latchkey:account.
func (o *Operations) Authenticate(c *web.Call) error {
	claims, err := o.bearer(c)
	if err != nil {
		return err
	}
	principal, err := o.Sessions.Check(c.Context(), claims)
	switch {
	case err != nil:
		return err
	case o.SharedCodec != nil && !o.couldHaveIssued(principal):
		return token.ErrInvalidAccess
	case principal.Client != nil && !client.OpensAccounts(principal.Client):
		return errNoAccountScope
	}
	setPrincipal(c, principal)
	if c.Method != http.MethodGet && c.Method != http.MethodHead {
		return principal.Actor().RequireSelf()
	}
	return nil
}

func setPrincipal(c *web.Call, principal *session.Principal) {
	c.Principal = principal
	caller.SetActor(c.Context(), principal.Actor(), principal.Claims.SessionID)
}

// AuthenticateLogout is Authenticate for a logout, which may be a retry of a logout whose response was lost.
func (o *Operations) AuthenticateLogout(c *web.Call) error {
	return o.Sessions.ConfirmIfRevoked(c.Context(), o.Authenticate(c))
}

// RequirePermission returns a guard that authenticates the user, who must currently have one of the permissions.
func (o *Operations) RequirePermission(anyOf ...string) func(*web.Call) error {
	return func(c *web.Call) error {
		if err := o.Authenticate(c); err != nil {
			return err
		} else if c.Principal.Client != nil {
			return errAccountScope
		}
		return role.Require(c.Principal.Actor(), anyOf...)
	}
}

// RequireAdmin is RequirePermission, and also accepts the token of a client that has admin permissions.
func (o *Operations) RequireAdmin(anyOf ...string) func(*web.Call) error {
	forUser := o.RequirePermission(anyOf...)
	return func(c *web.Call) error {
		claims, presented, err := o.readToken(c)
		if err != nil || claims.SessionID != "" || client.IsReserved(claims.ClientID) {
			return forUser(c)
		}
		principal, err := o.Sessions.Check(c.Context(), claims)
		if err != nil {
			return err
		}
		// Any other API in the audience could replay the token here.
		if audience := client.AdminAudience(o.Tokens.Issuer); !slices.Equal(claims.Audience, []string{audience}) {
			return refusal.New(refusal.TokenInvalid, "A third-party token cannot be used here, unless its client has "+
				"--admin-permission and has asked for the token with resource="+audience+" alone")
		}
		if err := o.verifyProof(c, claims, presented); err != nil {
			return err
		}
		setPrincipal(c, principal)
		return role.Require(principal.Actor(), anyOf...)
	}
}

// readToken returns the claims of a correctly signed access token. It does not check for expiry or revocation.
func (o *Operations) readToken(c *web.Call) (claims *token.Access, presented dpopguard.Presentation, err error) {
	if o.AcceptsClients {
		presented, err = web.ReadAccessToken(c.Header)
	} else {
		presented.AccessToken, err = web.Bearer(c.Header)
	}
	switch {
	case err != nil:
	case o.SharedCodec != nil:
		claims, err = o.SharedCodec.Read(presented.AccessToken)
	default:
		claims, err = o.Tokens.ReadAccess(c.Context(), presented.AccessToken)
	}
	return claims, presented, err
}

// verifyProof checks the DPoP proof of a token that is bound to a key.
func (o *Operations) verifyProof(c *web.Call, claims *token.Access, presented dpopguard.Presentation) error {
	if c.Principal != nil { // The guard runs again after the body has arrived, and a proof works only once.
		return nil
	}
	presented.Method, presented.URL = c.Method, o.Tokens.Issuer+c.URL.EscapedPath()
	if err := o.Proofs.Verify(claims, presented); err != nil {
		return c.ChallengeDPoP(presented, err)
	}
	return nil
}

// bearer is readToken for a user's token that this dialect accepts.
func (o *Operations) bearer(c *web.Call) (*token.Access, error) {
	claims, presented, err := o.readToken(c)
	switch {
	case err != nil:
		return nil, err
	case claims.ClientID == o.Policy.ClientID:
	case client.IsReserved(claims.ClientID):
		return nil, errOtherAPI
	case !o.AcceptsClients || !claims.HasScope(token.ScopeAccount) || claims.UserID() == 0 || claims.IsExchanged() ||
		claims.IsFromAPIKey():
		return nil, errThirdParty
	}
	return claims, o.verifyProof(c, claims, presented)
}

// refuseForged rejects a token that another holder of the shared secret made up. Logout needs this check because it
// does not call Authenticate. The session service decides whether an expired or revoked token may log out.
func (o *Operations) refuseForged(ctx context.Context, claims *token.Access) error {
	if o.SharedCodec == nil {
		return nil
	}
	principal, err := o.Sessions.Check(ctx, claims)
	switch {
	case err != nil && refusal.From(err) == nil:
		return err
	case err == nil && !o.couldHaveIssued(principal):
		return token.ErrInvalidAccess
	}
	return nil
}

// couldHaveIssued reports whether a token signed with the shared secret has the claims that Latchkey would give it. It
// allows differences that a later change to the user could explain, because nothing relies on those claims.
func (o *Operations) couldHaveIssued(principal *session.Principal) bool {
	got, user := principal.Claims, principal.User
	want := &token.Access{Identity: principal.FirstPartyIdentity()}
	if o.AdaptClaims != nil {
		o.AdaptClaims(want, user)
	}
	samePermissions := got.Role == want.Role && slices.Equal(got.Roles, want.Roles) &&
		slices.Equal(got.Permissions, want.Permissions)
	sameEmail := got.Email == want.Email && reflect.DeepEqual(got.EmailVerified, want.EmailVerified)
	return bytes.Equal(got.AppUserID, want.AppUserID) &&
		(sameEmail || user.UpdatedAt >= principal.Since) &&
		(got.PermissionsVersion == user.PermissionsVersion && samePermissions || got.PermissionsVersion > 0 &&
			got.PermissionsVersion < user.PermissionsVersion)
}
