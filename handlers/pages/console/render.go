package console

import (
	"slices"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/i18n"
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
	requires role.Requirement
	Current  bool
}

var sections = []section{
	{link: link{"Overview", home}, requires: role.ToAdminister},
	{link: usersLink, requires: role.ToReadUsers},
	{link: invitationsLink, requires: role.ToReadUsers},
	{link: rolesLink, requires: role.ToReadRoles},
	{link: orgsLink, requires: role.ToManageOrgs},
	{link: clientsLink, requires: role.ToManageClients},
	{link: scopesLink, requires: role.ToManageClients},
	{link: upstreamsLink, requires: role.ToManageUpstreams},
	{link: scimLink, requires: role.ToManageOrgs},
	{link: webhooksLink, requires: role.ToManageWebhooks},
	{link: hooksLink, requires: role.ToManageHooks},
	{link: keysLink, requires: role.ToManageKeys},
	{link: link{"Audit log", auditPath}, requires: role.ToReadAudit},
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
	// Breadcrumbs lists the parent pages, outermost first.
	Breadcrumbs []link
	Problem     *refusal.Error
	Body        any
	// isCurrent must be set for a page that can show a new secret. A reload must not offer one that was replaced.
	isCurrent func(secret string) (bool, error)

	// The rest is filled in by render.
	Sections []section
	Email    string
	Secret   string
	request  *request
}

func (d pageData) May(permission string) bool { return d.request.may(role.Requirement{permission}) }

func (r *request) render(body page.Template, data pageData) error {
	here := r.URL.Path
	if len(data.Breadcrumbs) > 0 {
		here = data.Breadcrumbs[0].Path
	}
	for _, entry := range sections {
		if entry.Current = entry.Path == sectionOf(here).Path; r.may(entry.requires) {
			data.Sections = append(data.Sections, entry)
		}
	}
	data.Breadcrumbs = slices.DeleteFunc(slices.Clone(data.Breadcrumbs), func(parent link) bool {
		return !r.may(sectionOf(parent.Path).requires)
	})
	flash := r.flash().Take(r.Call)
	if flash.Secret != "" && data.isCurrent != nil {
		if current, err := data.isCurrent(flash.Secret); err != nil {
			return err
		} else if !current {
			flash = outcome{Notice: "The secret or link on this page has since been replaced, used or withdrawn."}
		}
	}
	data.Email, data.Secret, data.request = r.browser.User.Email, flash.Secret, r
	return r.console.Render(r.Call, body, page.Page{
		Title: i18n.Verbatim(data.Title), Problem: data.Problem, Notice: i18n.Verbatim(flash.Notice), Data: data,
	})
}

// formattedInt is a number that prints with thousands separators.
type formattedInt int64

func (n formattedInt) String() string {
	digits := strconv.FormatInt(int64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
