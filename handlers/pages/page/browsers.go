package page

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/savedpage"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/idempotency"
	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	sessionCookie = "latchkey-session"
	// browserCookie identifies the browser across browser sessions, and grants no access. It determines which sessions
	// a sign-out ends, and which accounts have already signed in from this browser.
	browserCookie = "latchkey-browser"
)

// Browsers manages the browser sessions of the hosted pages.
type Browsers struct {
	*Site
	Sessions   *session.Service
	SavedPages savedpage.Store
	Responses  idempotency.Store[StoredResponse]
	Mail       mail.Monitor

	// signInSite is set for the console, whose own Site is in English.
	signInSite *Site
}

// Current returns the request's browser session, or nil if nobody is signed in. It refuses a form during an
// impersonation, so that an impersonator can look but change nothing.
func (b *Browsers) Current(c *web.Call) (*session.BrowserSession, error) {
	browser, err := b.CurrentOrImpersonated(c)
	if browser != nil && browser.Impersonator != nil && c.Method == http.MethodPost {
		return nil, actor.ErrImpersonated
	}
	return browser, err
}

// CurrentOrImpersonated is Current for the forms that only lead into an app, sign in or sign out.
func (b *Browsers) CurrentOrImpersonated(c *web.Call) (*session.BrowserSession, error) {
	browser, err := b.Sessions.BrowserSession(c.Context(), b.CookieValue(c, sessionCookie))
	if browser == nil {
		return nil, err
	}
	caller.SetActor(c.Context(), browser.Actor(), browser.Session.ID)
	if setUser(c, browser.User); browser.Impersonator != nil {
		hintsOf(c).impersonated = browser.User.Email
	}
	if browser.Session.BrowserID == "" {
		err = b.WithBrowserCookie(c, func() error { return b.Sessions.AssignBrowserID(c.Context(), browser) })
	}
	return browser, err
}

// OpenSession opens a browser session and sets its cookies. It fills in the request's RememberedSecret.
func (b *Browsers) OpenSession(
	c *web.Call, auth *account.Authentication, request session.SignInRequest,
) (done session.SignInResult, err error) {
	SetLocale(c, auth.User().Locale)
	previous, err := b.Sessions.BrowserSession(c.Context(), b.CookieValue(c, sessionCookie))
	if err != nil {
		return done, err
	}
	if err := b.addKnownBrowserIfNewAccount(c, auth.User()); err != nil {
		return done, err
	}
	request.RememberedSecret = b.CookieValue(c, b.rememberCookieOf(auth.User().ID))
	err = b.WithBrowserCookie(c, func() (err error) {
		if done, err = b.Sessions.SignIn(c.Context(), auth, previous, request); err == nil {
			http.SetCookie(c.Writer, b.Cookie(sessionCookie, done.Cookie, int(b.Sessions.BrowserSessionTTL.Seconds())))
			b.EndSteps(c)
		}
		return err
	})
	if done.RememberedSecret != "" {
		b.setRememberCookie(c, auth.User().ID, done.RememberedSecret)
	}
	return done, err
}

// Impersonate opens the browser session of an impersonation's link, and sets its cookies.
func (b *Browsers) Impersonate(c *web.Call, secret string) error {
	previous, err := b.Sessions.BrowserSession(c.Context(), b.CookieValue(c, sessionCookie))
	if err != nil {
		return err
	}
	return b.WithBrowserCookie(c, func() error {
		cookie, err := b.Sessions.SignInByImpersonation(c.Context(), secret, previous)
		if err == nil {
			http.SetCookie(c.Writer, b.Cookie(sessionCookie, cookie, int(session.ImpersonationTTL.Seconds())))
			b.EndSteps(c)
		}
		return err
	})
}

// addKnownBrowserIfNewAccount keeps the browser that has just created an account from being reported as new. That holds
// even if the user must first set up an authenticator app, or verify their email address.
func (b *Browsers) addKnownBrowserIfNewAccount(c *web.Call, user *storage.User) error {
	if isNew, err := b.Sessions.IsNewAccount(c.Context(), user); !isNew {
		return err
	}
	return b.WithBrowserCookie(c, func() error { return b.Sessions.AddKnownBrowser(c.Context(), user.ID) })
}

// WithBrowserCookie runs a step that records the browser for an account, and sets browserCookie if it succeeds.
func (b *Browsers) WithBrowserCookie(c *web.Call, step func() error) error {
	cookie := b.CookieValue(c, browserCookie)
	if browserID(cookie) == "" {
		// Deriving the cookie from the CSRF token gives two tabs that sign in at once the same browser ID.
		cookie = b.Vault.Digest("browser " + cmp.Or(b.CookieValue(c, csrfCookie), rand.Text()))
		caller.SetBrowser(c.Context(), browserID(cookie))
	}
	err := step()
	if err == nil {
		http.SetCookie(c.Writer, b.Cookie(browserCookie, cookie, int(throttle.KnownBrowserTTL.Seconds())))
	}
	return err
}

// browserID returns the stored hash of a browserCookie value, or "" if the value is malformed.
func browserID(cookie string) string {
	if !token.IsID(cookie) {
		return ""
	}
	sum := sha256.Sum256([]byte(cookie))
	return base64.RawURLEncoding.EncodeToString(sum[:16])
}

// HasBrowserCookie reports whether the request has the cookie that a browser gets at its first sign-in.
func HasBrowserCookie(c *web.Call) bool { return caller.From(c.Context()).BrowserID != "" }

// ClearSessionCookie follows a sign-out. It also drops what could show a secret to the browser's next user.
func (b *Browsers) ClearSessionCookie(c *web.Call) {
	http.SetCookie(c.Writer, b.Cookie(sessionCookie, "", -1))
	http.SetCookie(c.Writer,
		b.Cookie(signOutCookie, b.Vault.Digest("sign-out "+b.CookieValue(c, sessionCookie)), int(stepTTL.Seconds())))
	b.EndSteps(c)
	b.forgetOtherFlows(c)
	b.clearCookies(c, b.cookiesNamed(c, flashCookie)...)
}

// RequireSession wraps a handler that needs a signed-in user. Anyone else is sent to the sign-in page. Afterwards a GET
// returns to the requested page, and a POST goes to home.
func (b *Browsers) RequireSession(
	home string, handle func(*web.Call, *session.BrowserSession) error,
) func(*web.Call) error {
	return func(c *web.Call) error {
		browser, err := b.Current(c)
		switch {
		case err != nil:
			return err
		case browser != nil && consoleNeedsCode(c, browser):
			return b.signInToConsole(c)
		case browser != nil:
			return handle(c, browser)
		case c.Method == http.MethodPost:
			return b.RedirectToLogin(c, home, i18n.T("login.signed_out_meanwhile"))
		}
		return b.Redirect(c, WithNext("/login", c.URL.RequestURI()))
	}
}

// Reauthenticate sends the user to the sign-in page, which shows the reason and then returns to the current page.
func (b *Browsers) Reauthenticate(c *web.Call, reason *refusal.Error) error {
	return b.ReauthenticateFor(c, c.URL.EscapedPath(), reason)
}

// ReauthenticateFor is Reauthenticate, and returns to a local URL.
func (b *Browsers) ReauthenticateFor(c *web.Call, next string, reason *refusal.Error) error {
	if errors.Is(reason, account.ErrCodeSkipped) {
		next = withFlag(next, needsCodeParameter)
	}
	return b.RedirectToLogin(c, next, i18n.Sentence(reason.ForPeople()))
}

// RedirectToLogin sends the user to the sign-in page, which shows the notice and then continues to next.
func (b *Browsers) RedirectToLogin(c *web.Call, next string, notice i18n.Text) error {
	language := cmp.Or(b.signInSite, b.Site).Language(c)
	return b.loginFlash().Redirect(c, WithNext("/login", next), language.Render(notice))
}

func (b *Browsers) loginFlash() Flash[string] { return Flash[string]{Site: b.Site, Vault: b.Vault} }

// LoginNotice consumes the flash message that says why the browser was sent to the sign-in page.
func (b *Browsers) LoginNotice(c *web.Call) i18n.Text { return i18n.Verbatim(b.loginFlash().Take(c)) }

// StepUpParameter is 1 in a return URL whose sign-in must ask for a second factor, or set one up.
const StepUpParameter = "step_up"

// WithNext adds the return URL next, if there is one, to a path.
func WithNext(path, next string) string {
	if next == "" {
		return path
	}
	return path + "?next=" + url.QueryEscape(next)
}

// Next returns the request's return URL, or "" unless that URL is a safe path on this server.
func Next(c *web.Call) string {
	const maxBytes = 7 << 10
	next := c.Form.Get("next")
	// Browsers treat "//host" and "/\host" as another site, and ignore tabs and line breaks in a URL.
	if !strings.HasPrefix(next, "/") || strings.HasPrefix(next, "//") || len(next) > maxBytes ||
		strings.ContainsFunc(next, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }) {
		return ""
	}
	if path, _, _ := strings.Cut(next, "?"); strings.Contains(path, "..") ||
		strings.Contains(strings.ToLower(path), "%2e") {
		return "" // Dot segments could escape from the issuer's path.
	}
	return next
}

// WithStepUp adds StepUpParameter to a return URL.
func WithStepUp(localURL string) string { return withFlag(localURL, StepUpParameter) }

func withFlag(localURL, parameter string) string {
	path, rawQuery, _ := strings.Cut(localURL, "?")
	query, _ := url.ParseQuery(rawQuery) // The route has already refused a malformed query.
	query.Set(parameter, "1")
	return path + "?" + query.Encode()
}
