package token

import (
	"slices"
	"strings"
)

// Place is where a client wants a claim.
type Place string

// The places (OpenID Connect Core §5.5).
const (
	InIDToken  Place = "id_token"
	InUserInfo Place = "userinfo"
)

// OnlySingleFactor, in a Requested, says that the ID token's acr is to be SingleFactor even after a stronger sign-in.
const OnlySingleFactor = "acr:" + SingleFactor

// Requested is the claims that a client has asked for by name, each as PLACE:NAME.
type Requested []string

// With returns the list with one more claim.
func (r Requested) With(place Place, name string) Requested { return append(r, string(place)+":"+name) }

// In returns the names for one place, as far as the client's scopes cover them.
func (r Requested) In(place Place, clientScopes []string) (names []string) {
	for _, entry := range r {
		name, there := strings.CutPrefix(entry, string(place)+":")
		if there && slices.Contains(clientScopes, ScopeOf(name)) {
			names = append(names, name)
		}
	}
	return names
}

// Scopes returns the scopes that the claims belong to, for which the user is asked.
func (r Requested) Scopes() (scopes []string) {
	for _, entry := range r {
		_, name, _ := strings.Cut(entry, ":")
		if scope := ScopeOf(name); scope != "" && !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return scopes
}
