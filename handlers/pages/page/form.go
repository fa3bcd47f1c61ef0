package page

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const (
	csrfCookie = "latchkey-csrf"
	// CSRFField is the form field that carries the CSRF token.
	CSRFField  = "csrf"
	csrfLength = 26
)

var (
	errCSRF = refusal.New(refusal.Forbidden,
		"This form has expired or came from another site. Go back, reload the page and try again")

	crossOrigin = http.NewCrossOriginProtection()
)

// Cookie returns an HttpOnly cookie. Under https, the __Host- prefix keeps sibling subdomains from setting it.
func (s *Site) Cookie(name, value string, maxAge int) *http.Cookie {
	secure := s.Issuer.Scheme == "https"
	if secure {
		name = "__Host-" + name
	}
	return &http.Cookie{
		Name: name, Value: value, Path: "/", MaxAge: maxAge, HttpOnly: true, Secure: secure,
		SameSite: http.SameSiteLaxMode,
	}
}

// CookieValue reads a cookie that Cookie made, or returns "".
func (s *Site) CookieValue(c *web.Call, name string) string {
	if cookie, err := c.Cookie(s.Cookie(name, "", 0).Name); err == nil {
		return cookie.Value
	}
	return ""
}

// CSRFToken returns the browser's CSRF token, creating it if needed. All tabs share it, so their forms stay valid.
func (s *Site) CSRFToken(c *web.Call) string {
	token := s.CookieValue(c, csrfCookie)
	if len(token) != csrfLength {
		token = rand.Text()[:csrfLength]
		http.SetCookie(c.Writer, s.Cookie(csrfCookie, token, 0))
		c.AddCookie(s.Cookie(csrfCookie, token, 0)) // Later calls in this request must get the same token.
	}
	return token
}

// Get declares a page. Only the parameters in multiValued may occur more than once.
func Get(path string, show func(*web.Call) error, multiValued ...string) web.Route {
	return web.Raw("GET "+path, "", func(c *web.Call) (err error) {
		if c.Form, err = web.ParseParameters(c.URL.RawQuery, multiValued...); err != nil {
			return err
		}
		return show(c)
	})
}

// PostCrossSite declares a POST route without a CSRF check.
func PostCrossSite(path string, handle func(*web.Call) error, multiValued ...string) web.Route {
	return web.Raw("POST "+path, "", func(c *web.Call) error {
		if err := c.ReadForm(multiValued...); err != nil {
			return err
		}
		return handle(c)
	})
}

// PostWithCSRF declares a POST route that checks the CSRF token and the origin. The handler runs again if the form is
// resubmitted, so most forms should use [Browsers.Post] instead.
func (s *Site) PostWithCSRF(path string, handle func(*web.Call) error, multiValued ...string) web.Route {
	return PostCrossSite(path, func(c *web.Call) error {
		token, sent := s.CookieValue(c, csrfCookie), c.PostForm.Get(CSRFField)
		origin := s.Issuer.Scheme + "://" + s.Issuer.Host
		crossSite := crossOrigin.Check(c.Request) != nil && c.Header.Get("Origin") != origin
		if crossSite || token == "" || subtle.ConstantTimeCompare([]byte(token), []byte(sent)) != 1 {
			return errCSRF
		}
		return handle(c)
	}, multiValued...)
}

func (p Page) CSRF() string { return p.csrf }
