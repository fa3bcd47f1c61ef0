package token

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

// FirstPartyScopes select the user claims of a first-party token, which has no scope claim.
var FirstPartyScopes = []string{ScopeEmail, ScopeRoles}

// Source is the input from which the claims of an access token, an ID token and userinfo are built.
type Source struct {
	// Common's scope is replaced by Scope.
	Common
	Authentication
	Scope, Audience []string
	// FirstParty marks a token for the server's own APIs; Client is then nil. User is nil for client credentials.
	FirstParty bool
	// FirstPartyApp has the custom claims of a first-party token. It is nil if there are none.
	FirstPartyApp *storage.Client
	Client        *storage.Client
	User          *storage.User
	Permissions   []string
	// Org is the organisation that the token is for, or nil.
	Org *Org
	// AllowedClaims are the custom claims that the user consented to, if there is a session.
	AllowedClaims *storage.LineList
	// Requested and Nonce come from the authorization request, if there was one.
	Requested Requested
	Nonce     string
	Key       Confirmation
	// Actor is set for a token exchange, and during an impersonation.
	Actor *Actor
	// HookClaims replace custom claims of the same name.
	HookClaims Custom
}

// app returns the client whose custom claims apply, or nil.
func (from *Source) app() *storage.Client { return cmp.Or(from.Client, from.FirstPartyApp) }

// Build makes the claims of every access token: for a user, for client credentials and for a token exchange. It fails
// if that token or its ID token would be too large, so call it before consuming a code or a refresh token.
func (s *Signer) Build(from Source) (*Access, error) {
	claims := from.Access(s.issuer)
	if from.Actor == nil && len(from.HookClaims) == 0 && !MayBeTooLarge(from.app()) && (from.Org == nil ||
		OrgTokenFits(from.app(), role.TokenBytes(from.Permissions)+role.TokenBytes(from.Org.Permissions))) {
		return claims, nil
	}
	return claims, from.CheckSize(claims)
}

// Access returns the claims of the access token, without checking their size.
func (from *Source) Access(issuer string) *Access {
	claims := &Access{
		Issuer: issuer, ID: NewID(), Audience: from.Audience, Common: from.Common,
		Authentication: from.Authentication, Confirmation: from.Key, Actor: from.Actor,
		Custom: from.Org.addTo(from.customClaims(), false),
	}
	if from.Org != nil {
		claims.OrgRevision = from.Org.Revision
	}
	claims.Scope = strings.Join(from.Scope, " ")
	if from.User != nil {
		scopes := from.Scope
		if from.FirstParty {
			scopes = FirstPartyScopes
		}
		claims.PermissionsVersion = from.User.PermissionsVersion
		claims.Identity = from.Identity(ClaimsOf(scopes)...).Compact()
	}
	return claims
}

// HasIDToken reports whether an ID token is issued with the access token.
func (from *Source) HasIDToken() bool {
	return from.User != nil && !from.Actor.isClient(from.ClientID) && slices.Contains(from.Scope, ScopeOpenID)
}

// IDToken returns the claims of the ID token that goes with an access token.
func (from *Source) IDToken(access *Access) *ID {
	id := &ID{
		Issuer: access.Issuer, Subject: access.Subject, Audience: access.ClientID, IssuedAt: access.IssuedAt,
		ExpiresAt: access.ExpiresAt, Nonce: from.Nonce, SessionID: access.SessionID,
		Authentication: access.Authentication, Actor: access.Actor, Custom: from.Org.addTo(access.Custom, true),
	}
	// A picture URL can be long, and ID tokens come back in URLs as id_token_hint.
	names := slices.DeleteFunc(ClaimsOf(from.Scope), func(name string) bool { return name == "picture" })
	id.Identity = from.Identity(append(names, from.Requested.In(InIDToken, from.Client.Scopes)...)...)
	if slices.Contains(from.Requested, OnlySingleFactor) {
		id.Class = SingleFactor
	}
	return id
}

// UserInfo is the response of the userinfo endpoint (OpenID Connect Core §5.3).
type UserInfo struct {
	Subject string `json:"sub"`
	Actor   *Actor `json:"act,omitzero" doc:"Who is impersonating the user, if anyone is."`
	Identity
	Custom Custom `json:",embed"`
}

// UserInfo returns the current values of the claims that the scopes release. A first-party token releases all claims.
func (from *Source) UserInfo() UserInfo {
	names := ClaimsOf(from.Scope)
	if from.FirstParty {
		names = ClaimsOf(IdentityScopes)
	} else if slices.Contains(from.Scope, ScopeOpenID) { // A token that was narrowed for an API lacks this scope.
		names = append(names, from.Requested.In(InUserInfo, from.Client.Scopes)...)
	}
	return UserInfo{
		Subject: from.Subject, Identity: from.Identity(names...), Custom: from.Org.addTo(from.customClaims(), true),
	}
}

// UserClaims returns the client's custom claims that reveal user data, and therefore need consent.
func UserClaims(c *storage.Client) storage.LineList {
	return slices.DeleteFunc(slices.Clone(c.Claims), func(mapping string) bool { return !Mapping(mapping).AboutUser() })
}

// customClaims evaluates the client's custom claims.
func (from *Source) customClaims() Custom {
	app := from.app()
	if app == nil || len(app.Claims) == 0 {
		return from.HookClaims
	}
	claims := make(Custom, len(app.Claims))
	for _, text := range app.Claims {
		// A stored client may be older than the reservation of the claim that marks an organisation's token.
		name := Mapping(text).Name()
		if value, omitted := from.evaluate(Mapping(text)); omitted == "" && name != "org_rev" {
			claims[name] = value
		}
	}
	maps.Copy(claims, from.HookClaims)
	return claims
}

// evaluate returns a custom claim's value, or else the reason why the claim is left out.
func (from *Source) evaluate(m Mapping) (jsontext.Value, Reason) {
	if from.AllowedClaims != nil && !from.app().Trusted && m.AboutUser() &&
		!slices.Contains(*from.AllowedClaims, string(m)) {
		return nil, NotConsented
	}
	return m.valueFor(from.User)
}
