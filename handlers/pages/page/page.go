// Package page has what all hosted pages share: the layout, assets, security headers, forms and browser sessions.
package page

import (
	"bytes"
	"cmp"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"sync"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/captcha"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
)

//go:embed templates assets
var files embed.FS

// Site is the branding and base URL of the hosted pages.
type Site struct {
	Name string
	// Issuer's path is the prefix of every link.
	Issuer *url.URL
	// Accent is a colour such as #3b5bdb.
	Accent string
	Logo   Asset
	// Theme is the operator's style sheet, or nil.
	Theme []byte
	// HomeURL is where a flow without an app ends. If it is empty, that is the start page.
	HomeURL string
	// TermsURL and PrivacyURL are linked from every page. Either may be empty.
	TermsURL, PrivacyURL string
	// Languages is nil for pages that are always in the built-in English.
	Languages *i18n.Catalog
	Locales   LocaleSource
	// Vault seals what the pages leave with the browser.
	Vault *keys.Vault
	// Captcha is nil unless anonymous visitors must do a proof of work.
	Captcha *captcha.Service
}

// Path prefixes a route's path with the issuer's path.
func (s *Site) Path(localPath string) string { return s.Issuer.Path + localPath }

// After returns where a flow ends: at its return URL, or else at the home.
func (s *Site) After(next string) string {
	if next == "" && s.HomeURL != "" {
		return s.HomeURL
	}
	return s.Path(cmp.Or(next, "/"))
}

// ForConsole returns the site without what an operator has set up for end users.
func (b *Browsers) ForConsole() *Browsers {
	console := *b
	console.signInSite = b.Site
	console.Site = &Site{Name: b.Name, Issuer: b.Issuer, Accent: b.Accent, Logo: b.Logo, Vault: b.Vault}
	return &console
}

// Page is a template's input.
type Page struct {
	Site *Site
	// Translator is set by Render.
	Translator
	Title i18n.Text
	// Problem is shown as an alert. Its field errors are shown beside their inputs.
	Problem *refusal.Error
	Notice  i18n.Text
	Data    any
	// FrameAncestor is the one origin that may show the page in a frame. By default none may.
	FrameAncestor string

	// The next four fields matter only in the response to a form, which [Browsers.AsStep] turns into a step.

	// Lifetime is set for a page that holds a credential, such as a code's challenge. The page can be reloaded for this
	// long, or until [Browsers.EndSteps].
	Lifetime time.Duration
	// Secret is set if the page shows a secret. It is then never put into a URL, not even sealed.
	Secret bool
	// Restart is where a reload leads once the step has ended. The default is the form's own page.
	Restart string
	// Direct sends the page itself instead of a redirect. It is for a page that leaves for an app at once.
	Direct bool

	// frameable allows the page in a frame. It is only for the page that replaces a redirect.
	frameable bool
	form      url.Values
	rendering *rendering
}

// rendering is the state that all copies of a Page share while its template runs.
type rendering struct {
	csrfToken func() string
	call      *web.Call
	// reloadURL is where the language picker leads. If it is empty, the page has no picker.
	reloadURL  string
	keptSecret bool
	// labels maps the name of each input to its label.
	labels map[string]string
}

// Template is a page's body within the layout.
type Template func() *template.Template

// Load returns the layout combined with the named files, the last of which defines "body". The files are parsed on
// first use, which saves time and memory on a server whose pages are never opened.
func Load(from fs.FS, names ...string) Template {
	return sync.OnceValue(func() *template.Template {
		layout := template.New("layout.html").Funcs(templateFuncs)
		layout = template.Must(layout.ParseFS(files,
			"templates/layout.html", "templates/terms.html", "templates/captcha.html", "templates/signed_in.html"))
		for _, name := range names {
			layout = template.Must(layout.ParseFS(from, path.Join("templates", name)))
		}
		return layout
	})
}

// With adds a file from another package, which defines "body".
func (t Template) With(from fs.FS, name string) Template {
	return sync.OnceValue(func() *template.Template {
		return template.Must(template.Must(t().Clone()).ParseFS(from, path.Join("templates", name)))
	})
}

// Impersonated returns the email address of the user as whom someone else is signed in, or "".
func (p Page) Impersonated() string {
	if p.rendering == nil || p.rendering.call == nil {
		return ""
	}
	return hintsOf(p.rendering.call).impersonated
}

// Render sends a page. The HTTP status is 200 unless page.Problem is set.
func (s *Site) Render(c *web.Call, body Template, page Page) error {
	if page.Problem != nil && (page.Problem.Code == refusal.Unavailable || page.Problem.Code == refusal.Internal) {
		hintsOf(c).userKnown = true // Looking the user up could wait for the database a second time.
	}
	page.Language, page.form = s.Language(c), c.PostForm
	page.rendering = &rendering{
		call: c, csrfToken: func() string { return s.CSRFToken(c) }, reloadURL: reloadURL(c, page),
	}
	if c.Method != http.MethodPost { // A cross-site POST hides the browser's token, which must not be replaced.
		s.CSRFToken(c)
	}
	if restarted := s.restartFlash().Take(c); page.Problem == nil && page.Notice.IsZero() {
		page.Notice = i18n.Verbatim(restarted)
	}
	html, err := s.execute(body, page)
	if err != nil {
		return err
	}
	status := http.StatusOK
	if page.Problem != nil {
		// A 401 must name an HTTP authentication scheme, and the pages have none.
		if status = web.Status(page.Problem); status == http.StatusUnauthorized {
			status = http.StatusBadRequest
		}
		c.SetRetryAfter(page.Problem)
	}
	if recorded, ok := c.Writer.(*StoredResponse); ok {
		recorded.Step = stepOptionsOf(c, page)
	}
	s.writePage(c, page, status, html)
	return nil
}

func (s *Site) execute(body Template, page Page) ([]byte, error) {
	page.Site, page.Problem, page.rendering.labels = s, forPeople(page.Problem), map[string]string{}
	var html bytes.Buffer
	err := body().Execute(&html, page)
	// The alert comes before the inputs, so only a finished page tells which problems the inputs show.
	shortened := withoutShownFields(page.Problem, html.Bytes(), page.rendering.labels)
	if err == nil && shortened != nil {
		page.Problem = shortened
		html.Reset()
		err = body().Execute(&html, page)
	}
	return html.Bytes(), err
}

func (s *Site) writePage(c *web.Call, page Page, status int, html []byte) {
	header := c.Writer.Header()
	// form-action is omitted: browsers apply it to every redirect after a sign-in, and a client may redirect anywhere.
	policy := "default-src 'none'; style-src 'self'; img-src 'self' data:; script-src 'self'; connect-src 'self'; " +
		"base-uri 'none'"
	if s.Theme != nil {
		policy += "; font-src data:"
	}
	if page.FrameAncestor != "" {
		policy += "; frame-ancestors " + page.FrameAncestor
	} else if !page.frameable {
		policy += "; frame-ancestors 'none'"
		header.Set("X-Frame-Options", "DENY")
	}
	header.Set("Content-Security-Policy", policy)
	header.Set("Referrer-Policy", "same-origin")
	c.WriteBody(status, "text/html; charset=utf-8", html)
}

// clearPageHeaders removes the headers that Render has set, for a response that becomes a redirect.
func clearPageHeaders(header http.Header) {
	for _, name := range []string{
		"Content-Type", "Content-Length", "Content-Security-Policy", "X-Frame-Options", "Referrer-Policy",
		"Retry-After",
	} {
		header.Del(name)
	}
}

// SplitRefusal returns err as the first result if it is a refusal that a form can show, and otherwise as the second.
func SplitRefusal(err error) (*refusal.Error, error) {
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Internal {
		return refused, nil
	}
	return nil, err
}

// RouteGroup returns a route group that renders errors as pages, answers each form with a redirect, and records each
// caller's browser ID.
func (b *Browsers) RouteGroup(routes []web.Route, prefixes ...string) web.RouteGroup {
	routes = b.withSteps(routes)
	for i, route := range routes {
		routes[i].Handle = func(c *web.Call) error {
			caller.SetBrowser(c.Context(), browserID(b.CookieValue(c, browserCookie)))
			b.trackLanguage(c)
			return route.Handle(c)
		}
	}
	return web.RouteGroup{
		Name: "pages", Routes: routes, Prefixes: prefixes, ForBrowsers: true, WriteError: b.WriteError,
	}
}
