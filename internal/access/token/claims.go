// Package token defines the claims of every token that the server issues, and signs and reads those tokens. Package
// session decides whether a token is still valid.
package token

import (
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	// ScopeOpenID asks for an ID token.
	ScopeOpenID = "openid"
	// ScopeOffline asks for a session that survives the browser's sign-out. It does not decide whether a refresh token
	// is issued: the client's grant types do.
	ScopeOffline = "offline_access"
	// ScopeAccount opens the user's own routes of the JSON API to a trusted client.
	ScopeAccount = "latchkey:account"
)

// The scopes that release claims about the user to a third party.
const (
	ScopeProfile = "profile"
	ScopeEmail   = "email"
	ScopePhone   = "phone"
	ScopeRoles   = "roles"
	ScopeGroups  = "groups"
)

// Common holds the claims that access tokens, refresh tokens and proxy cookies share.
type Common struct {
	Subject   string `json:"sub"`
	ClientID  string `json:"client_id"`
	IssuedAt  int64  `json:"iat"`
	ExpiresAt int64  `json:"exp"`
	// SessionID and Generation are absent from a client credentials token.
	SessionID  string `json:"sid,omitzero"`
	Generation int64  `json:"gen,omitzero"`
	Scope      string `json:"scope,omitzero"`
}

func (c *Common) Expired() bool { return time.Now().Unix() >= c.ExpiresAt }

func (c *Common) Expiry() time.Time { return time.Unix(c.ExpiresAt, 0).UTC() }

// UserID returns the subject as a user ID, or 0 for a client credentials token.
func (c *Common) UserID() int64 {
	id, _ := strconv.ParseInt(c.Subject, 10, 64)
	if c.SessionID == "" {
		return 0
	}
	return id
}

func (c *Common) Scopes() []string { return strings.Fields(c.Scope) }

func (c *Common) HasScope(scope string) bool { return slices.Contains(c.Scopes(), scope) }

// Access is an RFC 9068 access token.
type Access struct {
	Issuer   string       `json:"iss"`
	Audience jwt.Audience `json:"aud,omitzero"`
	ID       string       `json:"jti"`
	Common
	Authentication
	// PermissionsVersion is the version of the user's roles and permissions when the token was issued.
	PermissionsVersion int64 `json:"rev,omitzero"`
	// OrgRevision is the revision of the user's membership, or of the client, in a token for an organisation.
	OrgRevision int64 `json:"org_rev,omitzero"`
	// Confirmation is set in a DPoP-bound token. Actor is set after a token exchange, and during an impersonation.
	Confirmation Confirmation `json:"cnf,omitzero"`
	Actor        *Actor       `json:"act,omitzero"`
	Identity
	Compat
	Custom Custom `json:",embed"`
}

// IsExchanged reports whether a client got the token in exchange for another client's.
func (a *Access) IsExchanged() bool { return a.Actor.isClient(a.ClientID) }

// MethodAPIKey is the amr value of an API key, and of a token that was exchanged for one. Their sid is the key's ID.
const MethodAPIKey = "api_key"

func (a *Access) IsFromAPIKey() bool { return slices.Contains(a.Methods, MethodAPIKey) }

// Confirmation identifies the DPoP key that a token is bound to (RFC 9449 §6.1).
type Confirmation struct {
	Thumbprint string `json:"jkt"`
}

// Actor is the client that acts for the user, or whoever impersonates them. The nested Actor is the previous one in the
// chain (RFC 8693 §4.1).
type Actor struct {
	Subject string `json:"sub"`
	Actor   *Actor `json:"act,omitzero"`
}

func (a *Actor) isClient(id string) bool { return a != nil && a.Subject == id }

// Shape returns a non-recursive type for the OpenAPI generator, which cannot describe recursive types.
func (Actor) Shape() reflect.Type {
	return reflect.TypeFor[struct {
		Subject string         `json:"sub"`
		Actor   jsontext.Value `json:"act,omitzero" doc:"The actor before, in the same form."`
	}]()
}

// MaxActors is the longest allowed chain of token exchanges.
const MaxActors = 4

// Depth returns the length of the chain of actors. a may be nil.
func (a *Actor) Depth() int {
	if a == nil {
		return 0
	}
	return 1 + a.Actor.Depth()
}

// The values of the acr claim.
const (
	SingleFactor = "sfa"
	MultiFactor  = "mfa"
)

// Authentication says how and when the user authenticated (RFC 8176, RFC 9470 §6).
type Authentication struct {
	Methods  []string `json:"amr,omitempty"`
	Class    string   `json:"acr,omitzero"`
	AuthTime int64    `json:"auth_time,omitzero"`
}

// Compat is the claims that only some first-party dialects have.
type Compat struct {
	// AppUserID is a number or a string, as the dialect shows user ids.
	AppUserID jsontext.Value `json:"userId,omitzero"`
	Role      string         `json:"role,omitzero"`
}

// Refresh holds a refresh token's claims. They repeat the session's scopes and audiences, so that a request can be
// validated without reading the session first.
type Refresh struct {
	Type string `json:"type"`
	Common
	// Resources holds the granted audiences. The claim is not "aud", because those APIs must not accept this token.
	Resources []string `json:"resources,omitempty"`
	// OrgID is the session's own organisation, if it has one.
	OrgID string `json:"org,omitzero"`
	// Cookie is set if the token was issued in a cookie, which has its own grace window.
	Cookie bool `json:"cookie,omitzero"`
	// Confirmation is set for a public client that sent a DPoP proof.
	Confirmation Confirmation `json:"cnf,omitzero"`
}
