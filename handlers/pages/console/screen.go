package console

import (
	"slices"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

func load(name string) page.Template { return page.Load(templates, "frame.html", "parts.html", name) }

var problemPage = load("problem.html")

type link struct {
	Text, Path string
}

// section is an entry of the navigation.
type section struct {
	link
	needs   role.Need
	Current bool
}

var sections = []section{
	{link: link{"Overview", home}, needs: role.ToAdminister},
	{link: usersLink, needs: role.ToReadUsers},
	{link: invitationsLink, needs: role.ToReadUsers},
	{link: rolesLink, needs: role.ToReadRoles},
	{link: clientsLink, needs: role.ToManageClients},
	{link: scopesLink, needs: role.ToManageClients},
	{link: upstreamsLink, needs: role.ToManageUpstreams},
	{link: webhooksLink, needs: role.ToManageWebhooks},
	{link: keysLink, needs: role.ToManageKeys},
	{link: link{"Audit log", auditPath}, needs: role.ToReadAudit},
}

// sectionOf returns the section that contains a path, or else the overview.
func sectionOf(path string) section {
	for _, candidate := range sections[1:] {
		if strings.HasPrefix(path, candidate.Path) {
			return candidate
		}
	}
	return sections[0]
}

// screen is the template data of a console page.
type screen struct {
	Title, Lead string
	// Trail lists the parent pages, for the breadcrumbs.
	Trail   []link
	Problem *refusal.Error
	Body    any

	// The rest is filled in by render.
	Sections []section
	Email    string
	Secret   string
	visit    *visit
}

func (s screen) May(permission string) bool { return s.visit.may(role.Need{permission}) }

func (v *visit) render(body page.Template, s screen) error {
	here := v.URL.Path
	if len(s.Trail) > 0 {
		here = s.Trail[0].Path
	}
	for _, entry := range sections {
		if entry.Current = entry.Path == sectionOf(here).Path; v.may(entry.needs) {
			s.Sections = append(s.Sections, entry)
		}
	}
	s.Trail = slices.DeleteFunc(slices.Clone(s.Trail), func(parent link) bool {
		return !v.may(sectionOf(parent.Path).needs)
	})
	flash := v.flash().Take(v.Call)
	s.Email, s.Secret, s.visit = v.browser.User.Email, flash.Secret, v
	return v.console.Render(v.Call, body, page.Page{Title: s.Title, Problem: s.Problem, Notice: flash.Notice, Data: s})
}

// figure is a number that prints with thousands separators.
type figure int64

func (f figure) String() string {
	digits := strconv.FormatInt(int64(f), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
