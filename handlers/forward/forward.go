// Package forward lets a reverse proxy ask whether a request may pass, and who made it.
package forward

import (
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// Gate judges requests.
type Gate struct {
	Tokens   *token.Codec
	Sessions *session.Service
	Proofs   dpopguard.Proofs
	Apps     *forwardauth.Service
	// Audience is required of a token unless the proxy names another.
	Audience string
}

// Surface returns /forward-auth, under every method since some proxies keep the request's.
// That includes OPTIONS: the router's own 204 would tell a proxy to let the request pass.
func (g Gate) Surface() web.Surface {
	var routes []web.Route
	for _, method := range []string{
		http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
	} {
		route := web.Raw(method+" /forward-auth", "Check a request's token for a reverse proxy", g.check).Guarded(nil).
			Refusing(http.StatusForbidden)
		route.Query, route.Bare = reflect.TypeFor[demands](), []int{http.StatusFound, http.StatusSeeOther}
		routes = append(routes, route)
	}
	return api.Enveloped("forward-auth", nil, routes)
}

func (g Gate) check(c *web.Call) error {
	wanted, err := readDemands(c)
	if err != nil {
		return err
	}
	if err := refuseHeaderAliases(c.Header, wanted); err != nil {
		return err
	}
	if wanted.Client != "" {
		return g.checkForApp(c, wanted)
	}
	claims, err := g.admitToken(c, wanted, nil)
	if err != nil {
		return err
	}
	identify(c.Writer.Header(), claims)
	c.Writer.WriteHeader(http.StatusOK)
	return nil
}

// admitToken returns the claims of the caller's token, if it meets the demands and the rule of the app, which may
// be nil.
func (g Gate) admitToken(c *web.Call, wanted demands, app *storage.Client) (*token.Access, error) {
	principal, err := g.bearerOf(c, app)
	if err != nil {
		return nil, err
	}
	claims := principal.Claims
	isForUs := func(audience []string) bool {
		if len(wanted.Audience) == 0 {
			// Letter for letter, or a client could have it without the consent page saying so.
			return slices.Contains(audience, g.Audience)
		}
		return client.SharesAudience(wanted.Audience, audience)
	}
	switch {
	case !isForUs(claims.Audience):
		return nil, refusal.New(refusal.TokenInvalid, "The token is for another audience")
	case !isForUs(principal.Audience):
		return nil, refusal.New(refusal.TokenInvalid, "The token's user does not meet the access rule of this API")
	case len(wanted.ACR) > 0 && !slices.Contains(wanted.ACR, principal.Authentication().Class):
		c.Writer.Header().Set("WWW-Authenticate", fmt.Sprintf( // RFC 9470 §3
			`Bearer realm="latchkey", error="insufficient_user_authentication", acr_values=%+q`,
			strings.Join(wanted.ACR, " ")))
		return nil, refusal.New(refusal.TokenInvalid, "The token's sign-in was not of a required kind")
	case !set.Includes(claims.Scopes(), wanted.Scope), !set.Includes(claims.Permissions, wanted.Permission),
		!set.Includes(claims.Roles, wanted.Role):
		c.Writer.Header().Set("WWW-Authenticate", `Bearer realm="latchkey", error="insufficient_scope"`)
		return nil, refusal.New(refusal.Forbidden, "The token lacks a required scope, permission or role")
	}
	return claims, nil
}

// bearerOf returns the bearer of the caller's live token. A proof is for the request that the proxy has in hand.
func (g Gate) bearerOf(c *web.Call, app *storage.Client) (*session.Principal, error) {
	came, err := web.Presented(c.Header)
	if err != nil {
		return nil, err
	}
	if came.AsDPoP {
		came.Method = c.Header.Get("X-Forwarded-Method")
		came.URL = c.Header.Get("X-Forwarded-Proto") + "://" + c.Header.Get("X-Forwarded-Host") +
			c.Header.Get("X-Forwarded-Uri")
	}
	var principal *session.Principal
	claims, err := g.Tokens.ReadAccess(c.Context(), came.AccessToken)
	if err == nil {
		principal, err = g.Sessions.CheckClaims(c.Context(), claims)
	}
	if err == nil && app != nil {
		err = g.Sessions.CheckPrincipal(c.Context(), principal, app)
	}
	if err == nil {
		err = g.Proofs.Require(claims, came)
	}
	if err != nil {
		return nil, c.ChallengeDPoP(came, err)
	}
	return principal, nil
}
