package account

import (
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var errOtherUser = refusal.New(refusal.Conflict, "That form was for another account, so nothing was changed")

// visit is one request by a signed-in user.
type visit struct {
	*web.Call
	*session.Browser
	pages   *Pages
	section section
}

// outcome is what a form did.
type outcome struct {
	Notice, Problem string
	RecoveryCodes   []string
}

func (v *visit) flash() page.Flash[outcome] {
	return page.Flash[outcome]{Site: v.pages.Site, Vault: v.pages.Vault, SessionID: v.Session.ID}
}

// finish goes back to the section, and says there what was done or why it was refused.
func (v *visit) finish(notice string, err error) error {
	problem, err := page.Refused(err)
	if err != nil {
		return err
	}
	done := outcome{Notice: notice}
	if problem != nil {
		done = outcome{Problem: problem.Message}
	}
	return v.flash().Redirect(v.Call, v.section.Path, done)
}

// frame is what every template gets.
type frame struct {
	*session.Browser
	Sections []section
	Section  section
	// Refused is why the form before the redirect did nothing.
	Refused string
	View    any
}

func load(name string) page.Template { return page.Load(templates, "frame.html", name) }

func (v *visit) render(body page.Template, title string, problem *refusal.Error, view any) error {
	done := v.flash().Take(v.Call)
	return v.pages.Render(v.Call, body, page.Page{Title: title, Problem: problem, Notice: done.Notice, Data: frame{
		Browser: v.Browser, Sections: []section{profileSection, securitySection, sessionsSection, appsSection},
		Section: v.section, Refused: done.Problem, View: view,
	}})
}
