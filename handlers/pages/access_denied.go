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

var accessDeniedPage = page.Load(templates, "access_denied.html")

// accessDeniedData are the ways on: as another user, or back to the app with its suspended request.
type accessDeniedData struct {
	Email, Switch, Request string
	// Verify, if set, is where the user can ask for the link that would let them in.
	Verify string
}

// newAccessDeniedData returns the ways on after a denial. Again is the way back to the app's request.
func newAccessDeniedData(denied error, browser *session.Browser, returnURL string) accessDeniedData {
	data := accessDeniedData{Email: browser.User.Email, Switch: page.WithNext("/login", returnURL)}
	if denial, ok := errors.AsType[*session.Denial](denied); ok && denial.Unverified {
		data.Verify = page.WithNext("/resend-verification", returnURL)
	}
	return data
}

// showAccessDenied says why an app is not for the user. The suspended request is empty for a device.
func (p *Pages) showAccessDenied(c *web.Call, browser *session.Browser, err *provider.Barred, suspended string) error {
	endpoint, returnURL := "device", "/device"
	if suspended != "" {
		endpoint, returnURL = "authorize", authorization.Requests.URL(suspended)
	}
	p.Provider.Report(c.Context(), endpoint, c.Request, err)
	data := newAccessDeniedData(err, browser, returnURL)
	if err.Client.Registration == nil { // Otherwise the way back could lead anywhere.
		data.Request = suspended
	}
	return p.Render(c, accessDeniedPage, page.Page{
		Title: "You cannot use " + err.Client.Title(), Problem: refusal.From(err), Data: data,
	})
}
