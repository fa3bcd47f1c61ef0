package token

import (
	"slices"
	"strings"
)

// ClaimTarget is where a client wants a claim returned (OpenID Connect Core §5.5).
type ClaimTarget string

const (
	InIDToken  ClaimTarget = "id_token"
	InUserInfo ClaimTarget = "userinfo"
)

// OnlySingleFactor is an entry of Requested that sets the ID token's acr to SingleFactor, even after a login with MFA.
const OnlySingleFactor = "acr:" + SingleFactor

// Requested lists the claims that a client has requested by name, each as TARGET:NAME.
type Requested []string

func (r Requested) With(target ClaimTarget, name string) Requested {
	return append(r, string(target)+":"+name)
}

// In returns the claims requested for one target that the client's scopes cover.
func (r Requested) In(target ClaimTarget, clientScopes []string) (names []string) {
	for _, entry := range r {
		name, matches := strings.CutPrefix(entry, string(target)+":")
		if matches && slices.Contains(clientScopes, ScopeOf(name)) {
			names = append(names, name)
		}
	}
	return names
}

// Scopes returns the scopes that the claims belong to, which need the user's consent.
func (r Requested) Scopes() (scopes []string) {
	for _, entry := range r {
		_, name, _ := strings.Cut(entry, ":")
		if scope := ScopeOf(name); scope != "" && !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return scopes
}
