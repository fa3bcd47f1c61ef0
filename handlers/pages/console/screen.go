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
	needs   role.Requirement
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

// pageData is the template data of a console page.
type pageData struct {
	Title, Lead string
	// Breadcrumbs lists the parent pages, for the breadcrumbs.
	Breadcrumbs []link
	Problem     *refusal.Error
	Body        any

	// The rest is filled in by render.
	Sections []section
	Email    string
	Secret   string
	request  *request
}

func (s pageData) May(permission string) bool { return s.request.may(role.Requirement{permission}) }

func (r *request) render(body page.Template, s pageData) error {
	here := r.URL.Path
	if len(s.Breadcrumbs) > 0 {
		here = s.Breadcrumbs[0].Path
	}
	for _, entry := range sections {
		if entry.Current = entry.Path == sectionOf(here).Path; r.may(entry.needs) {
			s.Sections = append(s.Sections, entry)
		}
	}
	s.Breadcrumbs = slices.DeleteFunc(slices.Clone(s.Breadcrumbs), func(parent link) bool {
		return !r.may(sectionOf(parent.Path).needs)
	})
	flash := r.flash().Take(r.Call)
	s.Email, s.Secret, s.request = r.browser.User.Email, flash.Secret, r
	return r.console.Render(r.Call, body, page.Page{Title: s.Title, Problem: s.Problem, Notice: flash.Notice, Data: s})
}

// formattedInt is a number that prints with thousands separators.
type formattedInt int64

func (f formattedInt) String() string {
	digits := strconv.FormatInt(int64(f), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
