package orgs

import (
	"errors"
	"net/http"

	"github.com/latchkey/latchkey/handlers/pages/apikeys"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var errOtherUser = refusal.Of(refusal.Conflict, i18n.T("error.form.other_account"))

// router declares routes below /orgs/{org}. Each of them passes guard.
type router struct {
	pages *Pages
	tab   tab
	level org.Level
	// skipsRules lets in a member whose session does not meet the organisation's rules. It is only for leaving.
	skipsRules bool
}

// in returns the router for a tab's pages.
func (p *Pages) in(t tab) router { return router{pages: p, tab: t, level: t.level} }

func (rt router) get(suffix string, show func(*request) error) web.Route {
	return page.Get(listPath+"/{org}"+suffix, rt.guarded(show))
}

func (rt router) post(suffix string, handle func(*request) error) web.Route {
	return rt.pages.Post(listPath+"/{org}"+suffix, rt.guarded(handle), rolesField, apikeys.ScopesField)
}

// guarded lets in a signed-in member, or else the holder of a set-up link if the route is open to one.
func (rt router) guarded(handle func(*request) error) func(*web.Call) error {
	asMember := rt.pages.signedIn(rt.guard(handle))
	return func(c *web.Call) (err error) {
		token := c.Form.Get(org.SetupParameter)
		if token == "" || rt.level != org.AsSSOAdmin {
			return asMember(c)
		}
		r := &request{Call: c, pages: rt.pages, tab: rt.tab, setupToken: token}
		if r.access, err = rt.pages.Orgs.OpenSetupLink(c.Context(), token, c.PathValue("org")); err != nil {
			return err
		}
		caller.SetActor(c.Context(), r.actor(), "")
		return handle(r)
	}
}

func (p *Pages) signedIn(handle func(*request) error) func(*web.Call) error {
	return p.RequireSession(listPath, func(c *web.Call, browser *session.BrowserSession) error {
		r := &request{Call: c, BrowserSession: browser, pages: p}
		// Another tab may have signed in someone else since the form was shown.
		if c.Method == http.MethodPost && c.Form.Get("user") != browser.User.UUID {
			return p.RedirectWithOutcome(c, browser, listPath, i18n.Text{}, errOtherUser)
		}
		if err := r.findApp(); err != nil {
			return err
		}
		return handle(r)
	})
}

// guard is the one access check of an organisation's pages.
func (rt router) guard(handle func(*request) error) func(*request) error {
	return func(r *request) (err error) {
		r.tab = rt.tab
		if rt.skipsRules {
			r.access, err = r.pages.Orgs.Authorize(r.Context(), r.AsMember(), r.PathValue("org"), rt.level)
		} else {
			r.access, err = r.pages.Sessions.AuthorizeInOrg(r.Context(), r.Subject, session.AuthMethodsOf(r.Session),
				r.PathValue("org"), rt.level)
		}
		switch {
		case errors.As(err, new(*session.OrgSSOError)) && r.Method == http.MethodPost:
			return r.pages.RenderMessage(r.Call, page.Message{
				Title: ssoTab.Name, Problem: refusal.From(err), Text: i18n.T("orgs.sso.form_dropped"),
				Link: r.returnURL(), LinkText: i18n.T("action.sign_in"),
			})
		case errors.As(err, new(*session.OrgSSOError)):
			return r.pages.SignIn.RedirectToOrgSSO(r.Call, r.BrowserSession, r.access.Org, r.returnURL())
		case errors.Is(err, session.ErrSingleFactor):
			return r.stepUp()
		case err != nil:
			return err
		}
		return handle(r)
	}
}

// returnURL is where a further sign-in leads: a GET returns to its page, and a POST to its tab.
func (r *request) returnURL() string {
	if r.Method == http.MethodPost {
		return r.links().To(r.tab.Suffix)
	}
	return r.URL.RequestURI()
}

// stepUp leads to a sign-in with a second factor.
func (r *request) stepUp() error {
	notice := i18n.T("orgs.step_up")
	if r.Method == http.MethodPost {
		notice = i18n.T("orgs.step_up.form")
	}
	return r.pages.RedirectToLogin(r.Call, page.WithStepUp(r.returnURL()), notice)
}
