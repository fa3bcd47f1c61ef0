package page

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/storage"
)

const (
	// pickParameter is the query parameter with which the language picker reloads a page.
	pickParameter = "lang"
	// pickCookie holds the language that was last picked in this browser.
	pickCookie, pickTTL = "latchkey-language", 365 * 24 * time.Hour
)

// LocaleSource looks up the language preferences that are not in the request itself.
type LocaleSource interface {
	// UserLocale returns the locale of the signed-in user, or "".
	UserLocale(c *web.Call) string
	// UILocales returns the ui_locales of the app's request that a page resumes, or "".
	UILocales(ctx context.Context, path, suspended string) string
}

// requestHints is what a handler has found out about the request.
type requestHints struct {
	next      string
	userKnown bool
	locale    string
	// impersonated is the result of Page.Impersonated.
	impersonated string
}

type hintsKey struct{}

func hintsOf(c *web.Call) *requestHints {
	if hints, ok := c.Context().Value(hintsKey{}).(*requestHints); ok {
		return hints
	}
	return new(requestHints)
}

// SetReturnURL tells Language about a return URL that is not in the request, such as that of a mailed link.
func SetReturnURL(c *web.Call, next string) { hintsOf(c).next = next }

// SetLocale tells Language the locale of the user that the page is for. That user need not be signed in.
func SetLocale(c *web.Call, locale string) {
	hints := hintsOf(c)
	hints.userKnown, hints.locale = true, locale
}

func setUser(c *web.Call, user *storage.User) {
	if hints := hintsOf(c); user != nil && !hints.userKnown {
		SetLocale(c, user.Locale)
	}
}

// UserLocale implements LocaleSource. After an error, the page is shown as for a user without a locale.
func (b *Browsers) UserLocale(c *web.Call) string {
	if browser, _ := b.Sessions.BrowserSession(c.Context(), b.CookieValue(c, sessionCookie)); browser != nil {
		return browser.User.Locale
	}
	return ""
}

func (s *Site) HasSeveralLanguages() bool {
	return s.Languages != nil && len(s.Languages.Languages) > 1
}

// trackLanguage prepares a request for Language. It saves the URL's language now, as the page may only redirect.
func (s *Site) trackLanguage(c *web.Call) {
	c.Request = c.WithContext(context.WithValue(c.Context(), hintsKey{}, new(requestHints)))
	if s.HasSeveralLanguages() {
		s.saveURLLanguage(c)
	}
}

// Language returns the language of the request's pages. It also records that language for the request's caller, so
// that a new account gets it as its locale.
func (s *Site) Language(c *web.Call) *i18n.Language {
	if s.Languages == nil {
		return i18n.English()
	}
	chosen := s.Languages.Fallback()
	if s.HasSeveralLanguages() {
		chosen = s.chooseLanguage(c)
	}
	caller.SetLanguage(c.Context(), chosen)
	return chosen
}

// chooseLanguage tries the preferences in the order that docs/branding.md promises.
func (s *Site) chooseLanguage(c *web.Call) *i18n.Language {
	if asked := s.saveURLLanguage(c); asked != nil {
		return asked
	}
	flow, hints := flowOf(c), hintsOf(c)
	if picked := s.flowLanguage(c, flow); picked != nil {
		return picked
	}
	if asked := s.Languages.Find(s.Locales.UILocales(c.Context(), flow.path, flow.request)); asked != nil {
		return asked
	}
	if !hints.userKnown {
		hints.userKnown, hints.locale = true, s.Locales.UserLocale(c)
	}
	return s.Languages.Match(hints.locale, s.CookieValue(c, pickCookie), c.Header.Get("Accept-Language"))
}

// saveURLLanguage returns the language that the page's own URL asks for, or nil. It keeps that language for the rest of
// the flow, because the page's forms and links do not pass it on.
func (s *Site) saveURLLanguage(c *web.Call) *i18n.Language {
	query := c.URL.Query()
	asked := s.Languages.Find(query.Get(pickParameter))
	if asked != nil {
		s.setCookieOnce(c, s.Cookie(pickCookie, asked.Tag(), int(pickTTL.Seconds())))
	} else {
		asked = s.Languages.Find(query.Get("ui_locales"))
	}
	if asked != nil && !startsAppRequest(c.URL.Path) {
		s.keepForFlow(c, asked)
	}
	return asked
}

// startsAppRequest reports whether a page seals its ui_locales into an app's request.
func startsAppRequest(path string) bool { return path == "/oauth2/authorize" || path == "/login/app" }
