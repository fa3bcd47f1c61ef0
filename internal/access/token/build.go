package token

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// FirstPartyScopes select the user claims of a first-party token, which has no scope claim.
var FirstPartyScopes = []string{ScopeEmail, ScopeRoles}

// Source is the input from which an access token's claims are built.
type Source struct {
	// Common's scope is replaced by Scope.
	Common
	Authentication
	Scope, Audience []string
	// FirstParty marks a token for the server's own APIs; Client is then nil. User is nil for client credentials.
	FirstParty  bool
	Client      *storage.Client
	User        *storage.User
	Permissions []string
	// AllowedClaims are the custom claims that the user consented to, if there is a session.
	AllowedClaims *storage.LineList
	Key           Confirmation
	// Actor is set for a token exchange.
	Actor *Actor
}

// Build makes the claims of every access token: for a user, for client credentials and for a token exchange. It can
// fail, so call it before consuming a code or a refresh token.
func (s *Signer) Build(from Source) (*Access, error) {
	claims := &Access{
		Issuer: s.issuer, ID: NewID(), Audience: from.Audience, Common: from.Common,
		Authentication: from.Authentication, Confirmation: from.Key, Actor: from.Actor,
		Custom: CustomClaims(from.Client, from.AllowedClaims, from.User),
	}
	claims.Scope = strings.Join(from.Scope, " ")
	if from.User != nil {
		scopes := from.Scope
		if from.FirstParty {
			scopes = FirstPartyScopes
		}
		claims.PermissionsVersion = from.User.PermissionsVersion
		claims.Identity = Release(from.User, from.Permissions, scopes).Compact()
	}
	if from.Actor == nil { // The token's size was checked with BytesRemaining when the client was saved.
		return claims, nil
	}
	smallest := *claims
	smallest.Identity = claims.minimal()
	payload, err := json.Marshal(&smallest)
	if err == nil && len(payload) > maxPayloadBytes {
		err = refusal.New(refusal.Invalid, "The new token would not fit in a header; ask for fewer scopes")
	}
	return claims, err
}

// UserClaims returns the client's custom claims that reveal user data, and therefore need consent.
func UserClaims(c *storage.Client) storage.LineList {
	return slices.DeleteFunc(slices.Clone(c.Claims), func(mapping string) bool { return !Mapping(mapping).AboutUser() })
}

// CustomClaims evaluates a client's custom claims for a user. Either may be nil. A claim that was added after the
// user's consent is left out, unless allowed is nil or the client is trusted.
func CustomClaims(c *storage.Client, allowed *storage.LineList, user *storage.User) Custom {
	if c == nil || len(c.Claims) == 0 {
		return nil
	}
	claims := make(Custom, len(c.Claims))
	for _, text := range c.Claims {
		mapping := Mapping(text)
		if allowed != nil && !c.Trusted && mapping.AboutUser() && !slices.Contains(*allowed, text) {
			continue
		}
		if value := mapping.valueFor(user); value != nil {
			claims[mapping.Name()] = value
		}
	}
	return claims
}
