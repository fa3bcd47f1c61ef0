// Package token defines the access and refresh tokens: their claims, and how
// they are signed and read. Whether a token still counts is for package session.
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
	// ScopeOffline asks for a session that outlives its browser's sign-out.
	// Whether there is a refresh token goes by the client's grants.
	ScopeOffline = "offline_access"
)

// The scopes that release claims about the user to a third party.
const (
	ScopeProfile = "profile"
	ScopeEmail   = "email"
	ScopePhone   = "phone"
	ScopeRoles   = "roles"
	ScopeGroups  = "groups"
)

// Common is what both kinds of token say.
type Common struct {
	Subject   string `json:"sub"`
	ClientID  string `json:"client_id"`
	IssuedAt  int64  `json:"iat"`
	ExpiresAt int64  `json:"exp"`
	// SessionID and Generation are absent from a client's own token.
	SessionID  string `json:"sid,omitzero"`
	Generation int64  `json:"gen,omitzero"`
	Scope      string `json:"scope,omitzero"`
}

// Expired reports whether the token's time is up.
func (c *Common) Expired() bool { return time.Now().Unix() >= c.ExpiresAt }

// Expiry returns when the token's time is up.
func (c *Common) Expiry() time.Time { return time.Unix(c.ExpiresAt, 0).UTC() }

// UserID returns the subject as a user's id, or 0 for a client's own token.
func (c *Common) UserID() int64 {
	id, _ := strconv.ParseInt(c.Subject, 10, 64)
	if c.SessionID == "" {
		return 0
	}
	return id
}

// Scopes returns the scope as a list.
func (c *Common) Scopes() []string { return strings.Fields(c.Scope) }

// HasScope reports whether a scope was granted.
func (c *Common) HasScope(scope string) bool { return slices.Contains(c.Scopes(), scope) }

// Access is an RFC 9068 access token.
type Access struct {
	Issuer   string       `json:"iss"`
	Audience jwt.Audience `json:"aud,omitzero"`
	ID       string       `json:"jti"`
	Common
	Authentication
	// Rights is the rights generation at which the user's roles were read.
	Rights int64 `json:"rev,omitzero"`
	// Confirmation is set in a token that is bound to a key, and Actor in one that came from an exchange.
	Confirmation Confirmation `json:"cnf,omitzero"`
	Actor        *Actor       `json:"act,omitzero"`
	Identity
	Compat
	Custom Custom `json:",embed"`
}

// Confirmation names the key that a token's holder must prove (RFC 9449 §6.1).
type Confirmation struct {
	Thumbprint string `json:"jkt"`
}

// Actor is the client that acts for the user, and within it the one that did before (RFC 8693 §4.1).
type Actor struct {
	Subject string `json:"sub"`
	Actor   *Actor `json:"act,omitzero"`
}

// Shape describes it for the OpenAPI document, which cannot nest without end.
func (Actor) Shape() reflect.Type {
	return reflect.TypeFor[struct {
		Subject string         `json:"sub"`
		Actor   jsontext.Value `json:"act,omitzero" doc:"The actor before, in the same form."`
	}]()
}

// MaxActors is how many exchanges may follow one another.
const MaxActors = 4

// Depth counts the actors. There may be none.
func (a *Actor) Depth() int {
	if a == nil {
		return 0
	}
	return 1 + a.Actor.Depth()
}

// The values of acr: a sign-in with a single factor, and with several.
const (
	SingleFactor = "sfa"
	MultiFactor  = "mfa"
)

// Authentication says how and when a user proved who they are (RFC 8176, RFC 9470 §6).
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

// Refresh is a refresh token. It repeats its session's grant, so that a
// request can be judged before the one statement that rotates it.
type Refresh struct {
	Type string `json:"type"`
	Common
	// Resources is the granted audience. It is not "aud": this token is not for them.
	Resources []string `json:"resources,omitempty"`
	// Cookie says that the token was issued in a cookie, and so has a cookie's grace.
	Cookie bool `json:"cookie,omitzero"`
	// Confirmation is set for a public client that proved a key.
	Confirmation Confirmation `json:"cnf,omitzero"`
}
