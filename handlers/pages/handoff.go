package pages

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/handoff"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/storage"
)

func (p *Pages) handoffRoutes() []web.Route {
	resumePath := handoff.Requests.Path
	return []web.Route{page.Get("/login/app", p.beginHandoff), page.Get(resumePath, p.resumeAt(resumePath))}
}

func (p *Pages) beginHandoff(c *web.Call) error {
	suspended, err := p.Handoffs.Suspend(c.Form)
	if err != nil {
		return err
	}
	if browser, err := p.Current(c); err != nil {
		return err
	} else if isImpersonated(browser) {
		return p.Redirect(c, handoff.Requests.URL(suspended))
	}
	via, err := p.signInPath(c, c.Form.Get("upstream"), c.Form.Get("login_hint"))
	if err != nil {
		return err
	}
	return p.Redirect(c, page.WithNext(via, handoff.Requests.URL(suspended)))
}

func (p *Pages) resumeHandoff(_ context.Context, suspended string) (appRequest, error) {
	request, err := p.Handoffs.Resume(suspended)
	// An app of the JSON API has no client, so it is known only by its redirect URI.
	app := &storage.Client{Name: destinationOf(request.RedirectURI), RedirectURIs: []string{request.RedirectURI}}
	prompt := loginPrompt{home: LinkToApp(app), uiLocales: request.UILocales}
	advance := func(c *web.Call, browser *session.BrowserSession) error {
		// A handoff asks for a new sign-in, but an impersonator cannot sign in as the user again.
		if !isImpersonated(browser) && !request.IsSatisfiedBy(browser) {
			return p.Redirect(c, page.WithNext("/login", handoff.Requests.URL(suspended)))
		}
		location, err := p.Handoffs.Issue(c.Context(), request, browser)
		if action, ok := errors.AsType[session.RequiredAction](err); ok {
			return p.askFor(c, browser, action, handoff.Requests.URL(suspended))
		} else if err != nil {
			return err
		}
		return p.RedirectToURL(c, location)
	}
	deny := func(c *web.Call, _ *session.BrowserSession) error { return p.RedirectToURL(c, request.DeniedURL()) }
	return appRequest{prompt: prompt, advance: advance, deny: deny}, err
}
