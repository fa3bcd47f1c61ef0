package api

import (
	"bytes"
	"context"
	"reflect"
	"slices"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var (
	errThirdParty = refusal.New(refusal.TokenInvalid, "A third-party token cannot be used here; use /oauth2/userinfo")
	errOtherAPI   = refusal.New(refusal.TokenInvalid, "The token belongs to another of this server's APIs")
)

// Authenticate is a route guard that requires a valid access token of this dialect.
func (o *Operations) Authenticate(c *web.Call) error {
	claims, err := o.bearer(c)
	if err != nil {
		return err
	}
	principal, err := o.Sessions.Check(c.Context(), claims)
	if err != nil {
		return err
	}
	if o.SharedCodec != nil && !o.couldHaveIssued(principal) {
		return token.ErrInvalidAccess
	}
	c.Principal = principal
	caller.SetActor(c.Context(), principal.Actor(), claims.SessionID)
	return nil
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
		}
		return role.Require(c.Principal.Actor(), anyOf...)
	}
}

// bearer returns the claims of this dialect's access token. It does not check for expiry or revocation.
func (o *Operations) bearer(c *web.Call) (*token.Access, error) {
	text, err := web.Bearer(c.Header)
	if err != nil {
		return nil, err
	}
	var claims *token.Access
	if o.SharedCodec != nil {
		claims, err = o.SharedCodec.Read(text)
	} else {
		claims, err = o.Tokens.ReadAccess(c.Context(), text)
	}
	switch {
	case err != nil:
		return nil, err
	case !client.IsReserved(claims.ClientID):
		return nil, errThirdParty
	case claims.ClientID != o.Policy.ClientID:
		return nil, errOtherAPI
	}
	return claims, nil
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
