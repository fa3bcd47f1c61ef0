// Package page renders the hosted pages: one layout, its assets, and the
// headers that keep a page from being framed or scripted.
package page

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

//go:embed templates assets
var files embed.FS

// Site is what every page shares.
type Site struct {
	Name string
	// Issuer's path starts every link.
	Issuer *url.URL
	// Accent is a colour such as #3b5bdb.
	Accent string
	Logo   Asset
}

// Path returns a path of ours as a browser must ask for it.
func (s *Site) Path(localPath string) string { return s.Issuer.Path + localPath }

// Page is a template's input.
type Page struct {
	Site  *Site
	Title string
	// Problem is shown as an alert, and its fields' problems beside them.
	Problem *refusal.Error
	Notice  string
	Data    any

	// frameable is for a page that only leads on, as a redirect would.
	frameable bool
	csrf      string
	form      url.Values
}

// Template is a page's body within the layout.
type Template func() *template.Template

// Load returns the template made of the named files. The last defines "body".
// It is parsed on first use, so a server whose pages nobody opens does not pay for them.
func Load(from fs.FS, names ...string) Template {
	return sync.OnceValue(func() *template.Template {
		layout := template.New("layout.html").
			Funcs(template.FuncMap{"join": strings.Join, "when": formatTime, "asset": assetPath})
		layout = template.Must(layout.ParseFS(files, "templates/layout.html"))
		for _, name := range names {
			layout = template.Must(layout.ParseFS(from, path.Join("templates", name)))
		}
		return layout
	})
}

func formatTime(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") }

// Render sends a page. Its status follows its problem, if it has one.
func (s *Site) Render(c *web.Call, body Template, page Page) error {
	page.Site, page.form = s, c.PostForm
	page.csrf = s.CSRFToken(c)
	var html bytes.Buffer
	if err := body().Execute(&html, page); err != nil {
		return err
	}
	status := http.StatusOK
	if page.Problem != nil {
		// A 401 would call for an HTTP authentication scheme, which pages do not have.
		if status = web.Status(page.Problem); status == http.StatusUnauthorized {
			status = http.StatusBadRequest
		}
		c.SetRetryAfter(page.Problem)
	}
	header := c.Writer.Header()
	// No form-action: browsers apply it to every redirect after a sign-in, and clients' chains are unknown.
	policy := "default-src 'none'; style-src 'self'; img-src 'self' data:; script-src 'self'; connect-src 'self'; " +
		"base-uri 'none'"
	if !page.frameable {
		policy += "; frame-ancestors 'none'"
		header.Set("X-Frame-Options", "DENY")
	}
	header.Set("Content-Security-Policy", policy)
	header.Set("Referrer-Policy", "same-origin")
	c.WriteBody(status, "text/html; charset=utf-8", html.Bytes())
	return nil
}

// SplitRefusal sorts an error for a form: a refusal is shown on it, and anything else is returned.
func SplitRefusal(err error) (*refusal.Error, error) {
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Internal {
		return refused, nil
	}
	return nil, err
}

var messagePage = Load(files, "message.html")

// Message is a page that says one thing, and may lead on.
type Message struct {
	Title, Text string
	// Link is a path of ours, and Away a URL elsewhere.
	Link, ExternalURL, LinkText string
	Problem                     *refusal.Error
}

// RenderMessage sends a message page.
func (s *Site) RenderMessage(c *web.Call, message Message) error {
	return s.Render(c, messagePage, Page{Title: message.Title, Problem: message.Problem, Data: message})
}

// Surface returns routes whose errors are pages, and whose callers are browsers.
func (s *Site) Surface(routes []web.Route, prefixes ...string) web.Surface {
	for i, route := range routes {
		routes[i].Handle = func(c *web.Call) error {
			caller.InBrowser(c.Context(), browserID(s.CookieValue(c, browserCookie)))
			return route.Handle(c)
		}
	}
	return web.Surface{Name: "pages", Routes: routes, Prefixes: prefixes, ForBrowsers: true, WriteError: s.WriteError}
}

// WriteError sends the error page.
func (s *Site) WriteError(c *web.Call, refused *refusal.Error) {
	titles := map[refusal.Code]string{
		refusal.NotFound: "Not found", refusal.Forbidden: "Not allowed", refusal.Invalid: "This request cannot be used",
		refusal.Conflict: "This request came too late",
	}
	message := Message{Title: titles[refused.Code], Problem: refused}
	if message.Title == "" {
		message.Title = "Something went wrong"
	}
	if s.RenderMessage(c, message) != nil {
		http.Error(c.Writer, message.Title, web.Status(refused))
	}
}
