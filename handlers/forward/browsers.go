package forward

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/authrequest"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var errSignIn = refusal.New(refusal.TokenMissing, "Open the app in a browser to sign in, or send a Bearer token")

// checkForApp judges a request to the app of a proxy client.
func (g Gate) checkForApp(c *web.Call, wanted demands) error {
	host := c.Header.Get("X-Forwarded-Host")
	if host == "" {
		return refusal.New(refusal.Invalid, "With client, the proxy must send X-Forwarded-Host")
	}
	app, err := g.Apps.App(c.Context(), wanted.Client, host)
	if err != nil {
		return err
	}
	claims := new(token.Access)
	if wanted.Preflight == "" || !isPreflight(c) {
		claims, err = g.admitToApp(c, app, wanted)
	}
	refused := refusal.From(err)
	switch {
	case err == nil:
		identifyToApp(c.Writer.Header(), claims)
		c.Writer.Header().Set("Cookie", appsCookies(c.Header))
		c.Writer.WriteHeader(http.StatusOK)
		return nil
	case refused == nil || web.Status(refused) >= http.StatusInternalServerError:
		return err
	case isNavigation(c):
		return g.sendToSignIn(c, app, wanted)
	case errors.Is(err, session.ErrSingleFactor):
		return refusal.New(refusal.TokenInvalid, refused.Message)
	}
	return err
}

// admitToApp goes by the cookie first, since the app may have its own use for the Authorization header.
func (g Gate) admitToApp(c *web.Call, app forwardauth.App, wanted demands) (*token.Access, error) {
	var err error = errSignIn
	if cookie := passCookie.read(c, app); cookie != "" {
		// Neither CORS nor SameSite keeps a sibling host's page from a WebSocket.
		if origin := c.Header.Get("Origin"); origin != "" && isWebSocket(c) && !hasOrigin(app, origin) {
			return nil, refusal.New(refusal.Forbidden, "A WebSocket must come from one of the client's origins")
		}
		var holder forwardauth.Holder
		if holder, err = g.Apps.Check(c.Context(), app, wanted.needs(), cookie); err == nil {
			return claimsOf(holder), nil
		}
	}
	if c.Header.Get("Authorization") == "" || refusal.From(err) == nil {
		return nil, err
	}
	wanted.Audience = append([]string{app.Client.ID}, app.Client.Audiences...)
	return g.admitToken(c, wanted, app.Client)
}

func hasOrigin(app forwardauth.App, origin string) bool {
	return slices.ContainsFunc(client.Origins(app.Client),
		func(own client.Origin) bool { return own.String() == origin })
}

func methodOf(c *web.Call) string { return cmp.Or(c.Header.Get("X-Forwarded-Method"), c.Method) }

func isPreflight(c *web.Call) bool {
	return methodOf(c) == http.MethodOptions && c.Header.Get("Access-Control-Request-Method") != ""
}

func isWebSocket(c *web.Call) bool {
	return c.Header.Get("Sec-Websocket-Version") != "" || strings.EqualFold(c.Header.Get("Upgrade"), "websocket") ||
		c.Header.Get("Sec-Fetch-Mode") == "websocket" || strings.HasPrefix(c.Header.Get("X-Forwarded-Proto"), "ws")
}

func onlyReads(c *web.Call) bool {
	return methodOf(c) == http.MethodGet || methodOf(c) == http.MethodHead
}

// isNavigation reports whether a person would see the answer. Browsers say so only over https and on loopback.
func isNavigation(c *web.Call) bool {
	if mode := c.Header.Get("Sec-Fetch-Mode"); mode != "" || isWebSocket(c) {
		return mode == "navigate" && !isWebSocket(c)
	}
	return onlyReads(c) && strings.Contains(c.Header.Get("Accept"), "text/html") &&
		c.Header.Get("X-Requested-With") == ""
}

func (g Gate) sendToSignIn(c *web.Call, app forwardauth.App, wanted demands) error {
	request, status := forwardauth.Request{App: app, Needs: wanted.needs()}, http.StatusFound
	if onlyReads(c) {
		request.Target = c.Header.Get("X-Forwarded-Uri")
	} else { // The form cannot be sent again, so the way back leads to its page.
		request.Target, status = strings.TrimPrefix(c.Referer(), app.Origin.String()), http.StatusSeeOther
	}
	if err := g.setOut(c, request); err != nil {
		return err
	}
	if wanted.RedirectStatus != "" {
		return errSignIn
	}
	c.Writer.WriteHeader(status)
	return nil
}

// setOut sets the headers that lead a browser to the issuer. It keeps a binding, which other tabs may be waiting on.
func (g Gate) setOut(c *web.Call, request forwardauth.Request) error {
	binding := bindingCookie.read(c, request.App)
	if !token.IsID(binding) {
		binding = token.NewID()
	}
	suspended, err := g.Apps.Suspend(request, binding)
	if err != nil {
		return err
	}
	bindingCookie.set(c, request.App, binding, authrequest.TTL)
	c.Writer.Header().Set("Location", g.Tokens.Issuer+forwardauth.Requests.URL(suspended))
	return nil
}

// AppSurface returns the routes that the proxy passes on from an app's host. Their
// errors are plain text, since a page's assets would be asked of the app.
func (g Gate) AppSurface() web.Surface {
	return web.Surface{
		Name: "proxied", ForBrowsers: true, Prefixes: []string{strings.TrimSuffix(forwardauth.OwnPrefix, "/")},
		Routes: []web.Route{
			web.Raw("GET "+forwardauth.CallbackPath, "Finish a sign-in on an app's host", g.finishSignIn),
			web.Raw("GET "+forwardauth.OwnPrefix+"logout", "Lead to the sign-out", func(c *web.Call) error {
				return seeOther(c, g.Tokens.Issuer+"/logout")
			}),
		},
		WriteError: func(c *web.Call, refused *refusal.Error) {
			http.Error(c.Writer, refused.Message+".", web.Status(refused))
		},
	}
}

func (g Gate) finishSignIn(c *web.Call) error {
	query, err := web.ParseParameters(c.URL.RawQuery)
	if err != nil {
		return err
	}
	request, err := g.Apps.Resume(c.Context(), query.Get("request"))
	if err != nil {
		return err
	}
	app := request.App
	pass, expires, err := g.Apps.Redeem(c.Context(), app, query.Get("code"), bindingCookie.read(c, app))
	if errors.Is(err, forwardauth.ErrStartAgain) {
		request.Tries++
		if err = g.setOut(c, request); err == nil {
			c.Writer.WriteHeader(http.StatusSeeOther)
		}
		return err
	} else if err != nil {
		return err
	}
	passCookie.set(c, app, pass, time.Until(expires))
	return seeOther(c, app.Origin.String()+request.Target)
}

func seeOther(c *web.Call, location string) error {
	c.Writer.Header().Set("Location", location)
	c.Writer.WriteHeader(http.StatusSeeOther)
	return nil
}
