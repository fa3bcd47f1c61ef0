package pages

import (
	"net/url"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/provider"
)

var logoutPage = page.Load(templates, "logout.html")

func (p *Pages) logoutRoutes() []web.Route {
	return []web.Route{
		page.Get("/oauth2/logout", func(c *web.Call) error { return p.logOut(c, false) }),
		// A form posted from another site comes without our cookie; the GET that follows has it.
		page.Accept("/oauth2/logout", func(c *web.Call) error { return p.Redirect(c, "/oauth2/logout?"+logoutParameters(c).Encode()) }),
		page.Get("/logout", func(c *web.Call) error { return p.logOut(c, false) }),
		p.Post("/logout", func(c *web.Call) error { return p.logOut(c, true) }),
	}
}

func logoutParameters(c *web.Call) url.Values {
	kept := url.Values{}
	for _, name := range provider.LogoutParameters {
		if value := c.Form.Get(name); value != "" {
			kept.Set(name, value)
		}
	}
	return kept
}

func (p *Pages) logOut(c *web.Call, confirmed bool) error {
	logout, err := p.Provider.CheckLogout(c.Context(), c.Form)
	if err != nil {
		return err
	}
	browser, err := p.Current(c)
	if err != nil {
		return err
	}
	if !confirmed && logout.NeedsConfirmation(browser) {
		return p.Render(c, logoutPage, page.Page{Title: "Sign out?", Data: struct {
			Email      string
			Parameters url.Values
		}{browser.User.Email, logoutParameters(c)}})
	}
	if err := p.Provider.SignOut(c.Context(), logout, browser); err != nil {
		return err
	}
	if browser != nil {
		p.Forget(c)
	}
	if logout.Return != nil {
		return p.callBack(c, logout.Return)
	}
	return p.Say(c, page.Message{Title: "You are signed out", Text: "You can close this page.", Link: "/login", LinkText: "Sign in again"})
}
