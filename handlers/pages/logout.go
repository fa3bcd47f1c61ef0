package pages

import (
	"net/url"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/provider"
)

var logoutPage = page.Load(templates, "logout.html")

func (p *Pages) logoutRoutes() []web.Route {
	return []web.Route{
		p.withOAuthErrors("logout", page.Get("/oauth2/logout", func(c *web.Call) error { return p.logOut(c, false) })),
		// A cross-site POST carries no session cookie, so redirect to a GET, which does.
		p.withOAuthErrors("logout", page.PostCrossSite("/oauth2/logout", func(c *web.Call) error {
			p.Provider.ReportLogoutPost(c.Context(), c.Request)
			return p.Redirect(c, "/oauth2/logout?"+logoutParameters(c).Encode())
		})),
		page.Get("/logout", func(c *web.Call) error { return p.logOut(c, false) }),
		// A resubmission must not get a stored response, because someone may have signed in since.
		p.PostWithCSRF("/logout", func(c *web.Call) error { return p.logOut(c, true) }),
	}
}

func logoutParameters(c *web.Call) url.Values {
	params := url.Values{}
	for _, name := range append([]string{forwardauth.OriginParameter}, provider.LogoutParameters...) {
		if value := c.Form.Get(name); value != "" {
			params.Set(name, value)
		}
	}
	return params
}

type logoutData struct {
	Email      string
	Parameters url.Values
	App        AppLink
}

func (p *Pages) logOut(c *web.Call, confirmed bool) error {
	browser, err := p.CurrentOrImpersonated(c)
	if err != nil {
		return err
	}
	logout, err := p.Provider.CheckLogout(c.Context(), c.Form, browser)
	if err != nil {
		return err
	}
	app, err := p.appOfLogout(c, logout.HasSessions())
	if err != nil {
		return err
	}
	if !confirmed && logout.NeedsConfirmation() {
		data := logoutData{Parameters: logoutParameters(c), App: app}
		if browser != nil {
			data.Email = browser.User.Email
		}
		return p.Render(c, logoutPage, page.Page{Title: i18n.T("logout.title"), Data: data})
	}
	if err := p.Provider.SignOut(c.Context(), logout); err != nil {
		return err
	}
	if browser != nil {
		p.ClearSessionCookie(c)
	}
	if logout.Return != nil {
		return p.redirectToClient(c, logout.Return)
	}
	if !logout.HasSessions() && !page.HasBrowserCookie(c) { // Browsers withhold cookies in a cross-site frame.
		return p.RenderMessage(c, noSessionFound)
	}
	if app.URL == "" {
		app = AppLink{Name: p.Name, URL: p.HomeURL}
	}
	return p.RenderMessage(c, app.offerIn(signedOut))
}
