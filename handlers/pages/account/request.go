package account

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var errOtherUser = refusal.Of(refusal.Conflict, i18n.T("error.form.other_account"))

// request is one request by a signed-in user.
type request struct {
	*web.Call
	*session.BrowserSession
	pages   *Pages
	section Section
}

func (r *request) flash() page.Flash[page.Outcome] { return r.pages.OutcomeFlash(r.BrowserSession) }

// finish redirects to the section's main page, which shows the notice or the refusal.
func (r *request) finish(notice i18n.Text, err error) error {
	return r.pages.RedirectWithOutcome(r.Call, r.BrowserSession, r.section.Path, notice, err)
}

// refuse is finish for an error.
func (r *request) refuse(err error) error { return r.finish(i18n.Text{}, err) }

type layoutData struct {
	*session.BrowserSession
	Section  Section
	Sections []Section
	// Refused is the error message of the form that redirected here.
	Refused     i18n.Text
	EmailChange recovery.EmailChange
	MayDelete   bool
	View        any
}

func (d layoutData) IsForm() bool {
	_, is := d.View.(form)
	return is
}

func load(name string) page.Template { return page.Load(templates, "frame.html", name) }

func (r *request) render(body page.Template, title i18n.Text, problem *refusal.Error, view any) error {
	return r.renderPage(body, page.Page{Title: title, Problem: problem, Data: view})
}

func (r *request) renderPage(body page.Template, shown page.Page) error {
	change, err := r.pages.Recovery.EmailChange(r.Context(), r.User)
	if err != nil {
		return err
	}
	withOrgs, err := r.pages.OrgCreator.Concerns(r.Context(), r.User)
	if err != nil {
		return err
	}
	apis, err := r.pages.APIKeys.Clients.AcceptingAPIKeys(r.Context())
	if err != nil {
		return err
	}
	done, view := r.flash().Take(r.Call), shown.Data
	shown.Notice, shown.Data = i18n.Verbatim(done.Notice), layoutData{
		BrowserSession: r.BrowserSession, Sections: Navigation(len(apis) > 0, withOrgs),
		MayDelete: r.pages.Accounts.SelfDelete,
		Section:   r.section, Refused: i18n.Sentence(i18n.Verbatim(done.Problem)), EmailChange: change, View: view,
	}
	return r.pages.Render(r.Call, body, shown)
}
