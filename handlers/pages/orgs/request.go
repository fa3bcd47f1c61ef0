package orgs

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/handlers/pages"
	accountpages "github.com/latchkey/latchkey/handlers/pages/account"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// appParameter names the client that the user came from. Every link and form passes it on.
const appParameter = "client_id"

// request is one request by a signed-in user, or by the holder of a set-up link. BrowserSession is nil for the latter.
type request struct {
	*web.Call
	*session.BrowserSession
	pages *Pages
	// access and tab are set by guard.
	access org.Access
	tab    tab
	// app is the client that the pages lead back to, or nil.
	app *storage.Client
	// setupToken is the token of the set-up link, or "".
	setupToken string
	// showsSecret is page.Page.Secret.
	showsSecret bool
}

func (r *request) actor() actor.Actor {
	if r.setupToken != "" {
		return actor.SetupLink(r.access.Org.ID)
	}
	return r.AsMember()
}

func (r *request) flash() page.Flash[page.Outcome] {
	if r.setupToken != "" {
		return page.Flash[page.Outcome]{Site: r.pages.Site, Vault: r.pages.Vault, Owner: r.setupToken}
	}
	return r.pages.OutcomeFlash(r.BrowserSession)
}

// findApp ignores a client that is unknown or may not be named, so that an old bookmark still opens the page.
func (r *request) findApp() (err error) {
	if id := r.Form.Get(appParameter); id == "" {
		r.app, err = r.pages.Clients.OnlyOrgApp(r.Context())
	} else if r.app, err = r.pages.Clients.OrgApp(r.Context(), id); refusal.Is(err, refusal.Invalid) {
		return nil
	}
	return err
}

// links builds the local URLs of the pages.
type links struct {
	slug string
	// AppID is the client that the request has named, or "".
	AppID string
	// SetupToken is that of the request's set-up link, or "".
	SetupToken string
}

func (r *request) links() (l links) {
	if r.access.Org != nil {
		l.slug = r.access.Org.Slug
	}
	if r.app != nil {
		l.AppID = r.Form.Get(appParameter)
	}
	l.SetupToken = r.setupToken
	return l
}

// Path returns the path of a page of the request's organisation, for a form's action.
func (l links) Path(suffix string) string { return listPath + "/" + l.slug + suffix }

// To is Path for a link.
func (l links) To(suffix string) string { return l.withQuery(l.Path(suffix)) }

// In returns the links of another organisation.
func (l links) In(slug string) links { return links{slug: slug, AppID: l.AppID} }

func (l links) List() string { return l.withQuery(listPath) }

func (l links) withQuery(path string) string {
	switch {
	case l.SetupToken != "":
		return path + "?" + org.SetupParameter + "=" + url.QueryEscape(l.SetupToken)
	case l.AppID != "":
		return path + "?" + appParameter + "=" + url.QueryEscape(l.AppID)
	}
	return path
}

// finish redirects to the tab's main page, which shows the notice or the refusal.
func (r *request) finish(notice i18n.Text, err error) error {
	return r.finishAt(r.links().To(r.tab.Suffix), notice, err)
}

func (r *request) finishAt(localURL string, notice i18n.Text, err error) error {
	if errors.Is(err, org.ErrNotFound) { // The user has lost their access since the guard ran.
		return err
	}
	return r.pages.RedirectWithFlash(r.Call, r.flash(), localURL, notice, err)
}

// cursor returns the cursor of a list that is ordered by a number, or 0 for the first page.
func (r *request) cursor() (int64, error) {
	cursor, err := strconv.ParseInt(cmp.Or(r.Form.Get("cursor"), "0"), 10, 64)
	if err != nil || cursor < 0 {
		return 0, refusal.InvalidInput("cursor", i18n.T("error.org.bad_cursor"))
	}
	return cursor, nil
}

// pagingTo takes the next page's cursor, which is 0 after the last page.
func (r *request) pagingTo(next int64) page.Paging {
	if next == 0 {
		return page.PagingTo(r.Call, "")
	}
	return page.PagingTo(r.Call, strconv.FormatInt(next, 10))
}

type layoutData struct {
	*session.BrowserSession
	// Access is zero on the list of organisations.
	Access org.Access
	Tab    tab
	Links  links
	// App has no URL if there is no app to lead back to.
	App pages.AppLink
	// Refused is the error message of the form that redirected here.
	Refused i18n.Text
	View    any
	// withKeys is set if some API accepts keys.
	withKeys bool
}

func (d layoutData) Tabs() []tab {
	return slices.DeleteFunc(slices.Clone(tabs), func(t tab) bool {
		return d.Access.Require(t.level) != nil || t.Suffix == keysTab.Suffix && !d.withKeys
	})
}

// AppIn returns the URL that opens the app in an organisation, or "". It is for the list of organisations.
func (d layoutData) AppIn(o storage.Org) string {
	if d.App.URL == "" {
		return ""
	}
	return pages.WithOrg(d.App.URL, &o)
}

func (d layoutData) AccountSections() []accountpages.Section {
	return accountpages.Navigation(d.withKeys, true)
}

func (layoutData) RoleName(role string) i18n.Text { return roleName(role) }

func load(name string) page.Template { return page.Load(templates, "frame.html", name) }

func (r *request) render(body page.Template, title i18n.Text, problem *refusal.Error, view any) error {
	return r.renderPage(body, page.Page{Title: title, Problem: problem, Data: view, Secret: r.showsSecret})
}

// renderPage shows a page in the frame. The page's Data becomes the layout's View.
func (r *request) renderPage(body page.Template, shown page.Page) error {
	apis, err := r.pages.Clients.AcceptingAPIKeys(r.Context())
	if err != nil {
		return err
	}
	done := r.flash().Take(r.Call)
	data := layoutData{
		BrowserSession: r.BrowserSession, Access: r.access, Tab: r.tab, Links: r.links(),
		Refused: i18n.Sentence(i18n.Verbatim(done.Problem)), View: shown.Data, withKeys: len(apis) > 0,
	}
	if r.app != nil {
		data.App = pages.LinkToAppIn(r.app, r.access.Org)
	}
	shown.Notice, shown.Data = i18n.Verbatim(done.Notice), data
	shown.Restart = cmp.Or(shown.Restart, data.Links.withQuery(r.URL.EscapedPath()))
	return r.pages.Render(r.Call, body, shown)
}

// showRefusal calls show if err is a refusal that a form can show. Otherwise it returns err.
func showRefusal(r *request, err error, show func(*request, *refusal.Error) error) error {
	if problem, _ := page.SplitRefusal(err); problem != nil && !errors.Is(err, org.ErrNotFound) {
		return show(r, problem)
	}
	return err
}
