// Package forward serves forward auth: a reverse proxy asks whether to allow a request, and who made it.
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
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

type Handler struct {
	Tokens    *token.Codec
	Sessions  *session.Service
	Proofs    dpopguard.Proofs
	Apps      *forwardauth.Service
	Languages *i18n.Catalog
	// Audience is the audience that a token must have, unless the proxy names another.
	Audience string
}

// Routes returns /forward-auth for every method, because some proxies keep the original request's method. That includes
// OPTIONS, for which the router's default 204 would tell the proxy to allow the request.
func (h Handler) Routes() web.RouteGroup {
	var routes []web.Route
	for _, method := range []string{
		http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
	} {
		route := web.Raw(method+" /forward-auth", "Check a request's token for a reverse proxy", h.check).Guarded(nil).
			WithErrors(http.StatusForbidden)
		route.Query = reflect.TypeFor[requirements]()
		route.BodylessStatuses = []int{http.StatusFound, http.StatusSeeOther}
		routes = append(routes, route)
	}
	return api.Enveloped("forward-auth", nil, routes)
}

func (h Handler) check(c *web.Call) error {
	required, err := readRequirements(c)
	if err != nil {
		return err
	}
	if err := refuseHeaderAliases(c.Header, required); err != nil {
		return err
	}
	if required.Client != "" {
		return h.checkForApp(c, required)
	}
	who, err := h.authorizeToken(c, required, nil)
	if err != nil {
		return err
	}
	setIdentityHeaders(c.Writer.Header(), who)
	c.Writer.WriteHeader(http.StatusOK)
	return nil
}

// authorizeToken returns a token's identity if it meets the requirements and the access rule of app, which may be nil.
func (h Handler) authorizeToken(c *web.Call, required requirements, app *storage.Client) (identity, error) {
	principal, err := h.authenticate(c, app)
	if err != nil {
		return identity{}, err
	}
	claims := principal.Claims
	isForUs := func(audience []string) bool {
		if len(required.Audience) == 0 {
			// Compare exactly. Otherwise a client could obtain this audience without the consent page saying so.
			return slices.Contains(audience, h.Audience)
		}
		return client.SharesAudience(required.Audience, audience)
	}
	switch {
	case !isForUs(claims.Audience):
		return identity{}, refusal.New(refusal.TokenInvalid, "The token is for another audience")
	case !isForUs(principal.Audience):
		return identity{},
			refusal.New(refusal.TokenInvalid, "The token's user does not meet the access rule of this API")
	case len(required.ACR) > 0 && !slices.Contains(required.ACR, principal.Authentication().Class):
		c.Writer.Header().Set("WWW-Authenticate", fmt.Sprintf( // RFC 9470 §3
			`Bearer realm="latchkey", error="insufficient_user_authentication", acr_values=%+q`,
			strings.Join(required.ACR, " ")))
		return identity{}, refusal.New(refusal.TokenInvalid, "The token's sign-in was not of a required kind")
	case !set.ContainsAll(claims.Scopes(), required.Scope), !set.ContainsAll(claims.Permissions, required.Permission),
		!set.ContainsAll(claims.Roles, required.Role):
		c.Writer.Header().Set("WWW-Authenticate", `Bearer realm="latchkey", error="insufficient_scope"`)
		return identity{}, refusal.New(refusal.Forbidden, "The token lacks a required scope, permission or role")
	case app != nil && app.RequiresOrg() && principal.Org == nil:
		return identity{}, refusal.New(refusal.Forbidden, "This app needs a token for an organisation")
	}
	if app != nil && claims.Groups != nil { // The token may be from another client, which has its own role mappings.
		claims = new(*claims)
		claims.Groups = token.Groups(app, principal.User)
	}
	return identity{claims, principal.Org}, nil
}

// authenticate validates the caller's token or API key. A DPoP proof must match the request that the proxy received.
func (h Handler) authenticate(c *web.Call, app *storage.Client) (*session.Principal, error) {
	presented, err := web.ReadAccessToken(c.Header)
	// Some tools know only passwords. A second header stays an error, because the app might read that one.
	_, password, _ := c.BasicAuth()
	if token.LooksLikeAPIKey(password) && len(c.Header.Values("Authorization")) == 1 {
		presented.AccessToken = password
	} else if err != nil {
		return nil, err
	}
	if presented.AsDPoP {
		presented.Method = c.Header.Get("X-Forwarded-Method")
		presented.URL = c.Header.Get("X-Forwarded-Proto") + "://" + c.Header.Get("X-Forwarded-Host") +
			c.Header.Get("X-Forwarded-Uri")
	}
	principal, err := h.Sessions.Authenticate(c.Context(), presented.AccessToken)
	if err == nil && app != nil {
		err = h.Sessions.CheckPrincipal(c.Context(), principal, app)
	}
	if err == nil {
		err = h.Proofs.Verify(principal.Claims, presented)
	}
	if err != nil {
		return nil, c.ChallengeDPoP(presented, err)
	}
	return principal, nil
}
