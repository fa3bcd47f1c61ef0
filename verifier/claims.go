package verifier

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
)

// Claims are what a verified token says.
type Claims struct {
	// Subject is a user's id or, in a client's own token, the client's.
	Subject string
	// UserID is Subject if that is a user, and otherwise empty. Look users up
	// by it, so that a client's id is never taken for one of theirs.
	UserID string
	// ClientID is the client that was given the token.
	ClientID string
	// SessionID is empty in a client's own token.
	SessionID string
	// TokenID is the jti.
	TokenID   string
	Audiences []string
	IssuedAt  time.Time
	ExpiresAt time.Time

	// Actors are the clients that act for the user after a token exchange: first the current
	// one, and then those before it, which must grant nothing (RFC 8693 §4.1).
	Actors []string
	// KeyThumbprint is that of the DPoP key which the request has proved. A bearer token has none.
	KeyThumbprint string

	// Scopes are what an OAuth client was granted. A first-party token has none.
	Scopes []string
	// Roles and Permissions are the user's. An OAuth client's token has them
	// only with the scope "roles".
	Roles       []string
	Permissions []string
	// Groups are the user's role names, with the scope "groups".
	Groups []string

	// ACR, Methods and AuthTime say how and when the user signed in. A client's own token has none.
	ACR      string
	Methods  []string
	AuthTime time.Time

	// These are empty unless the token's scopes release them.
	Name          string
	Username      string
	Email         string
	EmailVerified bool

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

// payload is the claims as they are signed.
type payload struct {
	Issuer            string       `json:"iss"`
	Subject           string       `json:"sub"`
	Audience          jwt.Audience `json:"aud"`
	ID                string       `json:"jti"`
	ClientID          string       `json:"client_id"`
	SessionID         string       `json:"sid"`
	IssuedAt          int64        `json:"iat"`
	NotBefore         int64        `json:"nbf"`
	ExpiresAt         int64        `json:"exp"`
	SessionGeneration int64        `json:"gen"`
	RightsGeneration  generation   `json:"rev"`
	Scope             string       `json:"scope"`
	Roles             []string     `json:"roles"`
	Permissions       []string     `json:"permissions"`
	Groups            []string     `json:"groups"`
	ACR               string       `json:"acr"`
	Methods           []string     `json:"amr"`
	AuthTime          int64        `json:"auth_time"`
	Name              string       `json:"name"`
	Username          string       `json:"preferred_username"`
	Email             string       `json:"email"`
	EmailVerified     bool         `json:"email_verified"`
	Actor             *actor       `json:"act"`
	Confirmation      *struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`

	raw []byte
}

type actor struct {
	Subject string `json:"sub"`
	Actor   *actor `json:"act"`
}

// generation reads 12.0 too. A bound token has it so, which keeps releases that ignore cnf from decoding it.
type generation int64

func (g *generation) UnmarshalJSON(text []byte) error {
	return json.Unmarshal(bytes.TrimSuffix(text, []byte(".0")), (*int64)(g))
}

// check is RFC 9068 §4.
func (p *payload) check(config *Config, now time.Time) error {
	switch {
	case p.Issuer != config.Issuer:
		return invalid("it is from another issuer")
	case !slices.ContainsFunc(config.Audiences, p.Audience.Contains):
		return invalid("it is for another audience")
	case p.Subject == "" || p.ID == "" || p.ClientID == "" || p.IssuedAt == 0 || p.ExpiresAt == 0:
		return invalid("it lacks a required claim")
	// A fresh token must pass on a clock that is a little slow, whatever the leeway.
	case p.IssuedAt > now.Add(maxLeeway).Unix() || p.NotBefore > now.Add(config.Leeway).Unix():
		return invalid("it is not valid yet")
	case p.ExpiresAt <= now.Add(-config.Leeway).Unix():
		return ErrExpired
	}
	return nil
}

func (p *payload) userID() string {
	if p.SessionID == "" {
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
	return &Claims{
		Actors:  actors,
		Subject: p.Subject, UserID: p.userID(), ClientID: p.ClientID, SessionID: p.SessionID, TokenID: p.ID,
		Audiences: p.Audience, IssuedAt: time.Unix(p.IssuedAt, 0), ExpiresAt: time.Unix(p.ExpiresAt, 0),
		Scopes: strings.Fields(p.Scope), Roles: p.Roles, Permissions: p.Permissions,
		Name: p.Name, Username: p.Username, Email: p.Email, EmailVerified: p.EmailVerified,
		Groups: p.Groups, ACR: p.ACR, Methods: p.Methods, AuthTime: authTime,
		raw: p.raw,
	}
}
