package pages

import (
	"errors"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/provider"
)

var barredPage = page.Load(templates, "barred.html")

// barredChoices are the ways on: as another user, or back to the app with its suspended request.
type barredChoices struct {
	Email, Switch, Request string
	// Verify, if set, is where the user can ask for the link that would let them in.
	Verify string
}

// choicesAfter returns the ways on after a denial. Again is the way back to the app's request.
func choicesAfter(denied error, browser *session.Browser, again string) barredChoices {
	choices := barredChoices{Email: browser.User.Email, Switch: page.WithNext("/login", again)}
	if denial, ok := errors.AsType[*session.Denial](denied); ok && denial.Unverified {
		choices.Verify = page.WithNext("/resend-verification", again)
	}
	return choices
}

// showBarred says why an app is not for the user. The suspended request is empty for a device.
func (p *Pages) showBarred(c *web.Call, browser *session.Browser, barred *provider.Barred, suspended string) error {
	endpoint, again := "device", "/device"
	if suspended != "" {
		endpoint, again = "authorize", authorization.Requests.URL(suspended)
	}
	p.Provider.Report(c.Context(), endpoint, c.Request, barred)
	choices := choicesAfter(barred, browser, again)
	if barred.Client.Registration == nil { // Otherwise the way back could lead anywhere.
		choices.Request = suspended
	}
	return p.Render(c, barredPage, page.Page{
		Title: "You cannot use " + barred.Client.Title(), Problem: refusal.From(barred), Data: choices,
	})
}
