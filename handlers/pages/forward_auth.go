package pages

import (
	"errors"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

func proxiedAt(suspended string) string { return forwardauth.SignInPath + "?request=" + suspended }

// openProxied sends a browser back to an app behind a proxy, once it is signed in and admitted.
func (p *Pages) openProxied(c *web.Call) error {
	suspended := c.Form.Get("request")
	request, err := p.Proxied.Resume(c.Context(), suspended)
	if err != nil {
		return err
	}
	app, signIn := request.App, page.WithNext("/login", proxiedAt(suspended))
	if request.IsHopeless() {
		return p.Say(c, page.Message{
			Title: "The sign-in did not reach " + app.Client.Title(), Away: app.Origin.String() + request.Target,
			LinkText: "Try again",
			Problem: refusal.From(refusal.New(refusal.Invalid,
				"Your browser did not send the app's cookie. Allow cookies for "+app.Origin.Host)),
		})
	}
	browser, err := p.Current(c)
	if err != nil {
		return err
	}
	if browser == nil {
		return p.Redirect(c, signIn)
	}
	switch code, err := p.Proxied.Issue(c.Context(), request, browser); {
	case errors.Is(err, session.ErrSingleFactor):
		return p.Redirect(c, signIn)
	case refusal.Is(err, refusal.AccessDenied):
		return p.Render(c, barredPage, page.Page{
			Title: "You cannot use " + app.Client.Title(), Problem: refusal.From(err),
			Data: choicesAfter(err, browser, proxiedAt(suspended)),
		})
	case err != nil:
		return err
	default:
		return p.SendTo(c, app.Origin.String()+forwardauth.CallbackPath+"?code="+code+"&request="+suspended)
	}
}
