package verifier

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
)

// Claims are the claims of a verified access token or API key.
type Claims struct {
	// Subject is the user's ID. In a client's own token (client credentials), it is the client's ID. For an
	// organisation's API key, it is the organisation's ID.
	Subject string
	// UserID equals Subject in a user's token, and is empty otherwise. Use it to look up users, so that the ID of a
	// client or an organisation is never mistaken for a user's.
	UserID string
	// ClientID is the client that the token was issued to.
	ClientID string
	// SessionID is empty in a client's own token. For an API key, it equals APIKeyID.
	SessionID string
	// APIKeyID is set for an API key, and for a token for which a key was exchanged. A user's key has a UserID, and an
	// organisation's key has an OrgID instead. ClientID is the key's API. TokenID equals APIKeyID for the key itself,
	// but not for such a token.
	APIKeyID string
	// TokenID is the jti.
	TokenID   string
	Audiences []string
	IssuedAt  time.Time
	ExpiresAt time.Time

	// Actors are the clients that act for the user after a token exchange, followed by any impersonator. The first is
	// the current actor. The others are earlier actors, and must not be used for access decisions (RFC 8693 §4.1).
	Actors []string
	// KeyThumbprint is the thumbprint of the DPoP key that signed the request's proof. It is empty for a bearer token.
	KeyThumbprint string

	// Scopes are the scopes granted to an OAuth client. A first-party token has none.
	Scopes []string
	// Roles and Permissions are the user's. An OAuth client's token has them only with the scope "roles".
	Roles       []string
	Permissions []string
	// Groups are the user's role names, or the values to which the token's client maps them. A token has them only with
	// the scope "groups".
	Groups []string

	// OrgID and OrgSlug name the organisation that the token is for, and are empty if there is none. Store the ID,
	// because a slug can change and be reused.
	OrgID   string
	OrgSlug string
	// OrgRoles and OrgPermissions are the user's in that organisation. They are never among Roles and Permissions.
	// An organisation's service client has none, so check its Scopes.
	OrgRoles       []string
	OrgPermissions []string

	// ACR, Methods and AuthTime say how and when the user signed in. A client's own token has none.
	ACR      string
	Methods  []string
	AuthTime time.Time

	// The profile fields are empty unless the token's scopes include them.
	Name          string
	Username      string
	Email         string
	EmailVerified bool
	// Locale is the user's language, as a BCP 47 tag such as pt-BR.
	Locale string

	raw []byte
}

// HasScope reports whether the scope was granted.
func (c *Claims) HasScope(scope string) bool { return slices.Contains(c.Scopes, scope) }

// HasRole reports whether the user holds the role.
func (c *Claims) HasRole(role string) bool { return slices.Contains(c.Roles, role) }

// HasPermission reports whether one of the user's roles has the permission.
func (c *Claims) HasPermission(permission string) bool {
	return slices.Contains(c.Permissions, permission)
}

// Decode unmarshals the token's JSON into v, for claims that have no field here.
func (c *Claims) Decode(v any) error { return json.Unmarshal(c.raw, v) }

// payload is the JSON form of the claims.
type payload struct {
	Issuer             string             `json:"iss"`
	Subject            string             `json:"sub"`
	Audience           jwt.Audience       `json:"aud"`
	ID                 string             `json:"jti"`
	ClientID           string             `json:"client_id"`
	SessionID          string             `json:"sid"`
	IssuedAt           int64              `json:"iat"`
	NotBefore          int64              `json:"nbf"`
	ExpiresAt          int64              `json:"exp"`
	SessionGeneration  int64              `json:"gen"`
	PermissionsVersion permissionsVersion `json:"rev"`
	OrgRevision        json.RawMessage    `json:"org_rev"`
	Scope              string             `json:"scope"`
	Roles              []string           `json:"roles"`
	Permissions        []string           `json:"permissions"`
	Groups             []string           `json:"groups"`
	ACR                string             `json:"acr"`
	Methods            []string           `json:"amr"`
	AuthTime           int64              `json:"auth_time"`
	Name               string             `json:"name"`
	Username           string             `json:"preferred_username"`
	Email              string             `json:"email"`
	EmailVerified      bool               `json:"email_verified"`
	Locale             optionalText       `json:"locale"`
	Actor              *actor             `json:"act"`
	Confirmation       *struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`

	raw []byte
}

type actor struct {
	Subject string `json:"sub"`
	Actor   *actor `json:"act"`
}

// permissionsVersion also decodes a number written as 12.0. A DPoP-bound token writes rev that way, so that older
// releases, which ignore cnf, fail to decode the token.
type permissionsVersion int64

func (g *permissionsVersion) UnmarshalJSON(text []byte) error {
	return json.Unmarshal(bytes.TrimSuffix(text, []byte(".0")), (*int64)(g))
}

// optionalText decodes any value but a string as "". A client's custom claim can have the name locale, and any type.
type optionalText string

func (t *optionalText) UnmarshalJSON(text []byte) error {
	if !bytes.HasPrefix(text, []byte(`"`)) {
		return nil
	}
	return json.Unmarshal(text, (*string)(t))
}

// check validates the claims as RFC 9068 §4 requires.
func (p *payload) check(config *Config, now time.Time) error {
	switch {
	case p.Issuer != config.Issuer:
		return invalidToken("it is from another issuer")
	case !slices.ContainsFunc(config.Audiences, p.Audience.Contains):
		return invalidToken("it is for another audience")
	case p.Subject == "" || p.ID == "" || p.ClientID == "" || p.IssuedAt == 0 || p.ExpiresAt == 0:
		return invalidToken("it lacks a required claim")
	// iat always gets the maximum leeway, so that a new token is accepted even if this clock is a little slow.
	case p.IssuedAt > now.Add(maxLeeway).Unix() || p.NotBefore > now.Add(config.Leeway).Unix():
		return invalidToken("it is not valid yet")
	case p.ExpiresAt <= now.Add(-config.Leeway).Unix():
		return ErrExpired
	}
	return nil
}

func (p *payload) userID() string {
	if p.SessionID == "" || p.apiKeyID() != "" && p.OrgRevision != nil { // A user's key is for no organisation.
		return ""
	}
	return p.Subject
}

func (p *payload) claims() *Claims {
	var authTime time.Time
	if p.AuthTime != 0 {
		authTime = time.Unix(p.AuthTime, 0)
	}
	var actors []string
	for next := p.Actor; next != nil; next = next.Actor {
		actors = append(actors, next.Subject)
	}
	org := p.org()
	return &Claims{
		Actors: actors, APIKeyID: p.apiKeyID(),
		Subject: p.Subject, UserID: p.userID(), ClientID: p.ClientID, SessionID: p.SessionID, TokenID: p.ID,
		Audiences: p.Audience, IssuedAt: time.Unix(p.IssuedAt, 0), ExpiresAt: time.Unix(p.ExpiresAt, 0),
		Scopes: strings.Fields(p.Scope), Roles: p.Roles, Permissions: p.Permissions,
		Name: p.Name, Username: p.Username, Email: p.Email, EmailVerified: p.EmailVerified, Locale: string(p.Locale),
		Groups: p.Groups, ACR: p.ACR, Methods: p.Methods, AuthTime: authTime,
		OrgID: org.id, OrgSlug: org.slug, OrgRoles: org.roles, OrgPermissions: org.permissions,
		raw: p.raw,
	}
}
