// Package idjag defines the Identity Assertion JWT Authorization Grant (ID-JAG), with which an identity provider lets a
// client act for a user at another authorization server. Section numbers are those of
// draft-ietf-oauth-identity-assertion-authz-grant-06.
package idjag

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/platform/fetch"
)

const (
	// Type is the typ in an ID-JAG's header.
	Type = "oauth-id-jag+jwt"
	// TokenType names an ID-JAG in a token exchange.
	TokenType = "urn:ietf:params:oauth:token-type:id-jag"
	// Profile says in discovery that a server accepts ID-JAGs.
	Profile = "urn:ietf:params:oauth:grant-profile:id-jag"

	// TTL is the lifetime of the ID-JAGs that this server issues.
	TTL = 5 * time.Minute
	// maxLifetime limits how long a used jti must be stored.
	maxLifetime = time.Hour
	leeway      = 30 * time.Second
	maxBytes    = 8 << 10
	maxIDBytes  = 1024
)

// Claims are the claims of §3.1 that this server writes or reads.
type Claims struct {
	Issuer    string           `json:"iss"`
	Subject   string           `json:"sub"`
	Audience  jwt.Audience     `json:"aud"`
	ClientID  string           `json:"client_id"`
	ID        string           `json:"jti"`
	IssuedAt  *jwt.NumericDate `json:"iat"`
	Expiry    *jwt.NumericDate `json:"exp"`
	NotBefore *jwt.NumericDate `json:"nbf,omitzero"`
	// Resources is one string or a list, as aud is.
	Resources jwt.Audience `json:"resource,omitzero"`
	Scope     string       `json:"scope,omitzero"`
	// Org is the organisation at the accepting server that the token is to be for.
	Org          string        `json:"aud_tenant,omitzero"`
	Confirmation *Confirmation `json:"cnf,omitzero"`

	AuthTime *jwt.NumericDate `json:"auth_time,omitzero"`
	Methods  []string         `json:"amr,omitempty"`
	Class    string           `json:"acr,omitzero"`
	Email    string           `json:"email,omitzero"`
}

// Confirmation binds an ID-JAG to a DPoP key (§9.11.1).
type Confirmation struct {
	Thumbprint string `json:"jkt"`
}

// HasType reports whether a JWT's header calls it an ID-JAG, in any spelling that RFC 7515 §4.1.9 allows.
func HasType(header jose.Header) bool {
	typ, _ := header.ExtraHeaders[jose.HeaderType].(string)
	return strings.TrimPrefix(strings.ToLower(typ), "application/") == Type
}

// Unverified is an ID-JAG whose signature has not been checked.
type Unverified struct {
	Claims
	Text string
}

// Parse reads an ID-JAG, and applies the checks of §4.4.1 that need no key. audience is this server's issuer, and
// clientID is the authenticated client. An error completes the sentence "The assertion …".
func Parse(text, audience, clientID string) (*Unverified, error) {
	if len(text) > maxBytes {
		return nil, errors.New("is longer than 8 KiB")
	}
	signed, err := jose.ParseSignedCompact(text, fetch.Algorithms)
	if err != nil {
		return nil, errors.New("is not a JWT signed with a supported algorithm")
	}
	if !HasType(signed.Signatures[0].Protected) {
		return nil, errors.New("must have the typ " + Type)
	}
	parsed := &Unverified{Text: text}
	if json.Unmarshal(signed.UnsafePayloadWithoutVerification(), &parsed.Claims) != nil {
		return nil, errors.New("has malformed claims")
	}
	return parsed, parsed.check(audience, clientID)
}

func (c *Claims) check(audience, clientID string) error {
	times := jwt.Claims{IssuedAt: c.IssuedAt, Expiry: c.Expiry, NotBefore: c.NotBefore}
	switch {
	case !isID(c.Issuer) || !isID(c.Subject) || !isID(c.ID):
		return errors.New("needs an iss, a sub and a jti, each as plain text of at most 1,024 bytes")
	case c.Issuer == audience: // The draft forbids this, even if the server is its own upstream.
		return errors.New("was issued by this server")
	case len(c.Audience) != 1 || c.Audience[0] != audience:
		return errors.New("must have " + audience + " as its only aud")
	case c.ClientID != clientID:
		return fmt.Errorf("has the client_id '%.64s', which is not this client's ID", c.ClientID)
	case c.IssuedAt == nil || c.Expiry == nil || c.Expiry.Time().Sub(c.IssuedAt.Time()) > maxLifetime ||
		c.Expiry.Time().After(time.Now().Add(maxLifetime+leeway)):
		return errors.New("needs an iat, and an exp within an hour of it")
	case times.ValidateWithLeeway(jwt.Expected{}, leeway) != nil:
		return errors.New("has expired, or is not valid yet")
	case c.Confirmation != nil && c.Confirmation.Thumbprint == "":
		return errors.New("is bound to something other than a DPoP key")
	}
	return nil
}

func isID(text string) bool {
	return text != "" && len(text) <= maxIDBytes && !strings.ContainsFunc(text, unicode.IsControl)
}
