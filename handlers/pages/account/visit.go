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

func (v *visit) flash() page.Flash[page.Outcome] { return v.pages.Outcomes(v.Browser) }

// finish goes back to the section, and says there what was done or why it was refused.
func (v *visit) finish(notice string, err error) error {
	return v.pages.Conclude(v.Call, v.Browser, v.section.Path, notice, err)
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
