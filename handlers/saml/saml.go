// Package saml serves the metadata of both SAML roles, and takes the requests that other parties send through the
// browser. A provider's response shares its URL with the other upstreams' callbacks, so package pages takes that.
package saml

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"

	"github.com/latchkey/latchkey/handlers/pages"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/samlidp"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/saml"
	"github.com/latchkey/latchkey/provider"
)

type handler struct{ *pages.Pages }

// Routes returns the endpoints for browsers. The pages take over wherever a user has to do something.
func Routes(signIn *pages.Pages) web.RouteGroup {
	h := handler{signIn}
	return signIn.RouteGroup(slices.Concat(
		[]web.Route{page.Get(client.SAMLStartPath+"{id}", h.start)},
		receive(samlidp.LoginPath, h.logIn), receive(samlidp.LogoutPath, h.logOutFromApp),
		receive("/login/{id}/slo", h.logOutFromUpstream),
	))
}

// receive declares an endpoint for both bindings. Neither needs cookies, which a cross-site POST lacks.
func receive(path string, handle func(*web.Call, *saml.Message) error) []web.Route {
	decode := func(c *web.Call) error {
		rawQuery := c.URL.RawQuery
		if c.Method == http.MethodPost {
			rawQuery = ""
		}
		m, err := saml.Receive(c.Form, rawQuery)
		if err != nil {
			return refusal.New(refusal.Invalid, "The SAML request is refused: "+err.Error())
		}
		return handle(c, m)
	}
	return []web.Route{page.Get(path, decode), page.PostCrossSite(path, decode).WithLargeBody()}
}

func (h handler) logIn(c *web.Call, m *saml.Message) error {
	suspended, err := h.SAML.Receive(c.Context(), m)
	if err != nil {
		return err
	}
	return h.Redirect(c, samlidp.Requests.URL(suspended))
}

func (h handler) start(c *web.Call) error {
	suspended, err := h.SAML.Start(c.Context(), c.PathValue("id"), c.Form.Get("RelayState"))
	if err != nil {
		return err
	}
	next := samlidp.Requests.URL(suspended)
	if picked := c.Form.Get(provider.OrgParameter); org.IsReference(picked) {
		next += "&" + url.Values{provider.OrgParameter: {picked}}.Encode()
	}
	return h.Redirect(c, next)
}

func (h handler) logOutFromApp(c *web.Call, m *saml.Message) error {
	response, err := h.SAML.Logout(c.Context(), m)
	if err != nil {
		return err
	}
	return h.FinishSAMLLogout(c, response)
}

func (h handler) logOutFromUpstream(c *web.Call, m *saml.Message) error {
	browser, err := h.CurrentOrImpersonated(c)
	if err != nil {
		return err
	}
	logout, err := h.Upstreams.LogoutSAML(c.Context(), c.PathValue("id"), m,
		cmp.Or(browser, new(session.BrowserSession)).Session)
	switch {
	case err != nil:
		return err
	case !logout.Unrelated || c.Header.Get("Sec-Fetch-Dest") != "document": // A frame leads the user nowhere.
		return h.FinishSAMLLogout(c, logout.Response)
	case logout.Response.Form == nil && logout.Response.URL != "":
		return h.RenderMessage(c, pages.ContinueTo(logout.Response.URL))
	}
	return h.FinishSAMLLogout(c, saml.Delivery{})
}
