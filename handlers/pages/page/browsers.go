package page

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/idempotency"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
)

const (
	sessionCookie = "latchkey-session"
	// browserCookie outlasts sign-ins. It opens nothing: it says which sessions a
	// sign-out ends, and which accounts have signed in here before.
	browserCookie = "latchkey-browser"
)

// Browsers knows who is signed in on the pages.
type Browsers struct {
	*Site
	Sessions    *session.Service
	Vault       *keys.Vault
	Submissions idempotency.Store[Answer]
}

// Current returns the browser's sign-in, or nil.
func (b *Browsers) Current(c *web.Call) (*session.Browser, error) {
	browser, err := b.Sessions.Browser(c.Context(), b.CookieValue(c, sessionCookie))
	if browser == nil {
		return nil, err
	}
	caller.Identify(c.Context(), browser.Actor(), browser.Session.ID)
	if browser.Session.BrowserID == "" {
		err = b.WithBrowserCookie(c, func() error { return b.Sessions.Adopt(c.Context(), browser) })
	}
	return browser, err
}

// SignIn gives the browser a new cookie.
func (b *Browsers) SignIn(c *web.Call, proof *account.Proof, stepUp bool) (done session.SignedIn, err error) {
	previous, err := b.Sessions.Browser(c.Context(), b.CookieValue(c, sessionCookie))
	if err != nil {
		return done, err
	}
	err = b.WithBrowserCookie(c, func() (err error) {
		if done, err = b.Sessions.SignIn(c.Context(), proof, previous, stepUp); err == nil {
			http.SetCookie(c.Writer, b.Cookie(sessionCookie, done.Cookie, int(b.Sessions.BrowserLife.Seconds())))
		}
		return err
	})
	return done, err
}

// WithBrowserCookie runs a step that makes the browser known to an account, and then gives it its lasting cookie.
func (b *Browsers) WithBrowserCookie(c *web.Call, step func() error) error {
	cookie := b.CookieValue(c, browserCookie)
	if browserID(cookie) == "" {
		// From the form token, so that two tabs which sign in at once are one browser.
		cookie = b.Vault.Digest("browser " + cmp.Or(b.CookieValue(c, csrfCookie), rand.Text()))
		caller.InBrowser(c.Context(), browserID(cookie))
	}
	err := step()
	if err == nil {
		http.SetCookie(c.Writer, b.Cookie(browserCookie, cookie, int(throttle.BrowserKnownFor.Seconds())))
	}
	return err
}

// browserID is what is stored of a browser's cookie, or "" if that is not one of ours.
func browserID(cookie string) string {
	if !token.IsID(cookie) {
		return ""
	}
	sum := sha256.Sum256([]byte(cookie))
	return base64.RawURLEncoding.EncodeToString(sum[:16])
}

// HasBrowserCookie reports whether the request comes with the cookie of a browser that has signed in at some time.
func HasBrowserCookie(c *web.Call) bool { return caller.From(c.Context()).BrowserID != "" }

// ClearSessionCookie removes the cookie of a sign-in that has ended.
func (b *Browsers) ClearSessionCookie(c *web.Call) {
	http.SetCookie(c.Writer, b.Cookie(sessionCookie, "", -1))
}

// RequireSession wraps a page that needs a user. Anyone else signs in first, and
// then comes back to the page, or for a form, to the given one.
func (b *Browsers) RequireSession(home string, handle func(*web.Call, *session.Browser) error) func(*web.Call) error {
	return func(c *web.Call) error {
		browser, err := b.Current(c)
		switch {
		case err != nil:
			return err
		case browser != nil:
			return handle(c, browser)
		case c.Method == http.MethodPost:
			return b.loginFlash().Redirect(c, WithNext("/login", home),
				"You were signed out, so that form changed nothing. Sign in, and send it again.")
		}
		return b.Redirect(c, WithNext("/login", c.URL.RequestURI()))
	}
}

// Reauthenticate sends a user to show that it is still them, for the given reason, and then back to this page.
func (b *Browsers) Reauthenticate(c *web.Call, reason *refusal.Error) error {
	return b.loginFlash().Redirect(c, WithNext("/login", c.URL.EscapedPath()), reason.Message+".")
}

func (b *Browsers) loginFlash() Flash[string] { return Flash[string]{Site: b.Site, Vault: b.Vault} }

// LoginNotice returns, once, why the browser was sent to sign in.
func (b *Browsers) LoginNotice(c *web.Call) string { return b.loginFlash().Take(c) }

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
	if path, _, _ := strings.Cut(next, "?"); strings.Contains(path, "..") ||
		strings.Contains(strings.ToLower(path), "%2e") {
		return "" // under an issuer with a path, these would lead out of it
	}
	return next
}
