package page

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/caller"
	"github.com/latchkey/latchkey/internal/session"
)

const signInCookie = "latchkey-session"

// Browsers knows who is signed in on the pages.
type Browsers struct {
	*Site
	Sessions *session.Service
}

// Current returns the browser's sign-in, or nil.
func (b *Browsers) Current(c *web.Call) (*session.Browser, error) {
	browser, err := b.Sessions.Browser(c.Context(), b.CookieValue(c, signInCookie))
	if browser != nil {
		caller.Identify(c.Context(), browser.User.ID)
	}
	return browser, err
}

// SignIn gives the browser a new cookie.
func (b *Browsers) SignIn(c *web.Call, proof *account.Proof) error {
	previous, err := b.Sessions.Browser(c.Context(), b.CookieValue(c, signInCookie))
	if err != nil {
		return err
	}
	cookie, err := b.Sessions.SignIn(c.Context(), proof, previous)
	if err == nil {
		http.SetCookie(c.Writer, b.Cookie(signInCookie, cookie, int(b.Sessions.BrowserLife.Seconds())))
	}
	return err
}

// Forget removes the cookie of a sign-in that has ended.
func (b *Browsers) Forget(c *web.Call) { http.SetCookie(c.Writer, b.Cookie(signInCookie, "", -1)) }

// SignedIn wraps a page that needs a user. Anyone else signs in first, and
// then comes back to the page, or for a form, to the given one.
func (b *Browsers) SignedIn(home string, handle func(*web.Call, *session.Browser) error) func(*web.Call) error {
	return func(c *web.Call) error {
		browser, err := b.Current(c)
		switch {
		case err != nil:
			return err
		case browser != nil:
			return handle(c, browser)
		case c.Method == http.MethodPost:
			return b.Redirect(c, WithNext("/login", home))
		}
		return b.Redirect(c, WithNext("/login", c.URL.RequestURI()))
	}
}

// WithNext returns a path that remembers where to go afterwards.
func WithNext(path, next string) string {
	if next == "" {
		return path
	}
	return path + "?next=" + url.QueryEscape(next)
}

// Next returns where the request asks to go afterwards, if that is a page of ours, and else "".
func Next(c *web.Call) string {
	const maxBytes = 7 << 10
	next := c.Form.Get("next")
	// Browsers read "//host" and "/\host" as another site, and skip tabs and line ends.
	if !strings.HasPrefix(next, "/") || strings.HasPrefix(next, "//") || len(next) > maxBytes ||
		strings.ContainsFunc(next, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }) {
		return ""
	}
	if path, _, _ := strings.Cut(next, "?"); strings.Contains(path, "..") || strings.Contains(strings.ToLower(path), "%2e") {
		return "" // under an issuer with a path, these would lead out of it
	}
	return next
}
