package token

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// FirstPartyScopes stand for the claims about its user that a first-party token has, although it has no scope.
var FirstPartyScopes = []string{ScopeEmail, ScopeRoles}

// Source is all that an access token is made from.
type Source struct {
	// Common's scope is replaced by Scope.
	Common
	Authentication
	Scope, Audience []string
	// FirstParty is set for a token of the server's own APIs, which has no Client. A client's own token has no User.
	FirstParty  bool
	Client      *storage.Client
	User        *storage.User
	Permissions []string
	// AllowedClaims is that of the session, if there is one.
	AllowedClaims *storage.Lines
	Key           Confirmation
	// Actor is set for an exchange.
	Actor *Actor
}

// Build makes the claims of every access token: a user's, a client's own, and an exchanged one.
// It can fail, so it runs before a code or a refresh token is spent.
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
		claims.Rights = from.User.RightsGeneration
		claims.Identity = Release(from.User, from.Permissions, scopes).Brief()
	}
	if from.Actor == nil { // Its size was checked when the client was saved: see Room.
		return claims, nil
	}
	smallest := *claims
	smallest.Identity = claims.least()
	payload, err := json.Marshal(&smallest)
	if err == nil && len(payload) > maxPayloadBytes {
		err = refusal.New(refusal.Invalid, "The new token would not fit in a header; ask for fewer scopes")
	}
	return claims, err
}

// UserClaims returns those of a client's custom claims that tell something of the user, and so need consent.
func UserClaims(c *storage.Client) storage.Lines {
	return slices.DeleteFunc(slices.Clone(c.Claims), func(mapping string) bool { return !Mapping(mapping).AboutUser() })
}

// CustomClaims evaluates a client's custom claims for a user. Either may be nil. A claim that
// was added after the user's consent is left out, unless allowed is nil or the client is trusted.
func CustomClaims(c *storage.Client, allowed *storage.Lines, user *storage.User) Custom {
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
