package pages

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/provider"
)

var barredPage = page.Load(templates, "barred.html")

// barredChoices are the ways on: as another user, or back to the app with its suspended request.
type barredChoices struct{ Email, Switch, Request string }

// showBarred says why an app is not for the user. The suspended request is empty for a device.
func (p *Pages) showBarred(c *web.Call, browser *session.Browser, barred *provider.Barred, suspended string) error {
	endpoint, again := "device", "/device"
	if suspended != "" {
		endpoint, again = "authorize", resumeAt(suspended)
	}
	p.Provider.Report(c.Context(), endpoint, c.Request, barred)
	if barred.Client.Registration != nil { // The way back could lead anywhere.
		suspended = ""
	}
	return p.Render(c, barredPage, page.Page{
		Title: "You cannot use " + barred.Client.Title(), Problem: refusal.From(barred),
		Data: barredChoices{browser.User.Email, page.WithNext("/login", again), suspended},
	})
}
