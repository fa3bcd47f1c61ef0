package pages

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
)

const handoffReturnPath = "/login/app/return"

func (p *Pages) handoffRoutes() []web.Route {
	return []web.Route{page.Get("/login/app", p.beginHandoff), page.Get(handoffReturnPath, p.finishHandoff)}
}

func (p *Pages) beginHandoff(c *web.Call) error {
	suspended, err := p.Handoffs.Suspend(c.Form)
	if err != nil {
		return err
	}
	via, err := p.signInPath(c, c.Form.Get("upstream"), c.Form.Get("login_hint"))
	if err != nil {
		return err
	}
	return p.Redirect(c, page.WithNext(via, handoffReturnPath+"?request="+suspended))
}

func (p *Pages) finishHandoff(c *web.Call) error {
	request, err := p.Handoffs.Resume(c.Form.Get("request"))
	if err != nil {
		return err
	}
	browser, err := p.Current(c)
	if err != nil {
		return err
	}
	if !request.AnsweredBy(browser) {
		return p.Redirect(c, page.WithNext("/login", c.URL.RequestURI()))
	}
	location, err := p.Handoffs.Issue(c.Context(), request, browser)
	if err != nil {
		return err
	}
	return p.SendTo(c, location)
}
