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
	TypeProxy   = "proxy"
)

// Types lists them.
var Types = []string{TypeWeb, TypeSPA, TypeNative, TypeCLI, TypeService, TypeAPI, TypeProxy}

// signInGrace lets an app refresh from two requests at once, or retry a lost answer.
const signInGrace = 30 * time.Second

var signInScopes = []string{
	token.ScopeOpenID, token.ScopeProfile, token.ScopeEmail, token.ScopeGroups, token.ScopeOffline,
}

// applyType gives a client the defaults of a type. It keeps the scopes and addresses that the client has.
func applyType(c *storage.Client, name string) {
	c.Type, c.Grants = name, nil
	c.Public, c.PKCEOptional, c.Offline = false, name == TypeWeb, isInstalled(c)
	switch name {
	case TypeWeb, TypeSPA, TypeNative, TypeCLI:
		c.Public, c.Grants = name != TypeWeb, []string{GrantCode, GrantRefreshToken}
		c.Scopes = slices.Concat(signInScopes, c.Scopes)
		c.RefreshGrace = new(storage.Millis(signInGrace.Milliseconds()))
	case TypeService:
		c.Grants = []string{GrantClientCredentials}
	case TypeProxy:
		c.Public = true
	}
	if name == TypeCLI {
		c.Grants = append(c.Grants, GrantDevice)
		if len(c.RedirectURIs) == 0 {
			c.RedirectURIs = loopbackCallbacks()
		}
	}
}

// Defaults returns a client that has only what a type gives it.
func Defaults(name string) *storage.Client {
	c := new(storage.Client)
	applyType(c, name)
	return c
}

// loopbackCallbacks are where command-line tools listen by default, on any port.
func loopbackCallbacks() (uris []string) {
	for _, origin := range []string{"http://127.0.0.1", "http://localhost"} {
		uris = append(uris, origin+"/callback", origin+"/", origin)
	}
	return uris
}

// isInstalled reports whether a client is a program on the user's own machine.
func isInstalled(c *storage.Client) bool { return c.Type == TypeNative || c.Type == TypeCLI }

func typeProblem(name string) string {
	if name != "" && !slices.Contains(Types, name) {
		return "The type " + refusal.Quote(name) + " is not one of " + strings.Join(Types, ", ")
	}
	return ""
}

// InheritsAudience reports whether a client's tokens are for the first-party
// audience without its having been given that. Only a client with no type does.
func InheritsAudience(c *storage.Client) bool { return c.Type == "" && len(c.Audiences) == 0 }

// AlwaysAsks reports whether consent is not remembered for a client, because nobody has vouched
// for it, or any program on the user's machine can pose as it (RFC 8252 §8.6).
func AlwaysAsks(c *storage.Client) bool { return isInstalled(c) || c.Registration != nil }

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
