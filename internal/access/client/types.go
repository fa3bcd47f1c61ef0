package client

import (
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// The types of client.
const (
	TypeWeb     = "web"
	TypeSPA     = "spa"
	TypeNative  = "native"
	TypeCLI     = "cli"
	TypeService = "service"
	TypeAPI     = "api"
)

// Types lists them.
var Types = []string{TypeWeb, TypeSPA, TypeNative, TypeCLI, TypeService, TypeAPI}

// signInGrace lets an app refresh from two requests at once, or retry a lost answer.
const signInGrace = 30 * time.Second

// ofType returns what a type of client starts as. No type starts with nothing.
func ofType(name string) *storage.Client {
	c := &storage.Client{Type: name}
	switch name {
	case TypeWeb, TypeSPA, TypeNative, TypeCLI:
		c.Grants, c.RefreshGrace = []string{GrantCode, GrantRefreshToken},
			new(storage.Millis(signInGrace.Milliseconds()))
		c.Scopes = []string{token.ScopeOpenID, token.ScopeProfile, token.ScopeEmail, token.ScopeOffline}
		c.Public, c.PKCEOptional = name != TypeWeb, name == TypeWeb
		c.Offline = name == TypeNative || name == TypeCLI
	case TypeService:
		c.Grants = []string{GrantClientCredentials}
	}
	if name == TypeCLI {
		c.Grants, c.RedirectURIs = append(c.Grants, GrantDevice), []string{"http://127.0.0.1/callback"}
	}
	return c
}

func typeProblem(name string) string {
	if name != "" && !slices.Contains(Types, name) {
		return "The type " + refusal.Quote(name) + " is not one of " + strings.Join(Types, ", ")
	}
	return ""
}

// InheritsAudience reports whether a client's tokens are for the first-party
// audience without its having been given that. Only a client with no type does.
func InheritsAudience(c *storage.Client) bool { return c.Type == "" && len(c.Audiences) == 0 }

// AlwaysAsks reports whether consent is not remembered for a client, because any
// program on the user's machine can pose as it (RFC 8252 §8.6).
func AlwaysAsks(c *storage.Client) bool { return c.Type == TypeNative || c.Type == TypeCLI }

// GoesOffline reports whether a client's session with these scopes outlives its browser's sign-out.
func GoesOffline(c *storage.Client, scope []string) bool {
	return c.Offline && slices.Contains(scope, token.ScopeOffline)
}

// Promised returns the scopes that the user is asked about: not offline_access, where that has no effect.
func Promised(c *storage.Client, scope []string) []string {
	return slices.DeleteFunc(slices.Clone(scope), func(name string) bool {
		return name == token.ScopeOffline && !c.Offline
	})
}
