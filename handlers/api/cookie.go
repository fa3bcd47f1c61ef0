package api

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// cookieGrace is the minimum refresh grace in cookie mode. Tabs share the cookie and may refresh at the same time.
const cookieGrace = 10 * time.Second

var errCrossSite = refusal.New(refusal.ForeignOrigin,
	"The refresh cookie cannot be used from this origin; list it in LATCHKEY_CORS_ORIGINS")

// Cookies holds the settings of cookie mode, which keeps the refresh token where scripts cannot read it.
type Cookies struct {
	issuer    *url.URL
	sameSite  http.SameSite
	crossSite *http.CrossOriginProtection
}

// NewCookies allows cookie mode from the issuer's origin and the given origins.
func NewCookies(issuer *url.URL, origins []string) (*Cookies, error) {
	cookies := &Cookies{issuer: issuer, sameSite: http.SameSiteStrictMode, crossSite: http.NewCrossOriginProtection()}
	origins = slices.DeleteFunc(slices.Clone(origins), func(origin string) bool { return origin == "*" })
	if len(origins) > 0 && issuer.Scheme == "https" {
		cookies.sameSite = http.SameSiteNoneMode // a listed app may be on another site
	}
	for _, origin := range append(origins, issuer.Scheme+"://"+issuer.Host) {
		if err := cookies.crossSite.AddTrustedOrigin(origin); err != nil {
			return nil, err
		}
	}
	return cookies, nil
}

// CookieChoice is the field with which a login request asks for cookie mode.
type CookieChoice struct {
	Cookie bool `json:"cookie,omitzero" doc:"Set the refresh token as an HttpOnly cookie instead of returning it."`
}

// RefreshRequest carries a refresh token. It is empty in cookie mode.
type RefreshRequest struct {
	RefreshToken string `json:"refresh_token,omitzero" doc:"Leave it out in cookie mode."`
}

func (o *Operations) cookieName() string { return o.Policy.ClientID + "-refresh" }

func (o *Operations) setCookie(c *web.Call, refreshToken string, maxAge int) {
	const routes = "/api/auth"
	mount, _, _ := strings.Cut(c.URL.Path, routes)
	http.SetCookie(c.Writer, &http.Cookie{
		Name: o.cookieName(), Value: refreshToken, Path: o.Cookies.issuer.Path + mount + routes, MaxAge: maxAge,
		HttpOnly: true, Secure: o.Cookies.issuer.Scheme == "https", SameSite: o.Cookies.sameSite,
	})
}

func (o *Operations) moveToCookie(c *web.Call, tokens *Tokens) (*Tokens, error) {
	refreshToken, err := tokens.issued.CookieToken()
	if err != nil {
		return nil, err
	}
	o.setCookie(c, refreshToken, int(o.Policy.RefreshTTL.Seconds()))
	tokens.Refresh = ""
	return tokens, nil
}

// readRefreshToken returns the refresh token from the body, or else from the cookie.
func (o *Operations) readRefreshToken(c *web.Call, in RefreshRequest) (token string, fromCookie bool, err error) {
	cookies := c.CookiesNamed(o.cookieName())
	if in.RefreshToken != "" || len(cookies) == 0 {
		return in.RefreshToken, false, nil
	}
	if o.Cookies.crossSite.Check(c.Request) != nil {
		return "", false, errCrossSite
	}
	return cookies[0].Value, true, nil
}

// WithCookie runs a login, and moves the refresh token into the cookie if the request asked for cookie mode.
func (o *Operations) WithCookie(c *web.Call, choice CookieChoice, login func() (*Tokens, error)) (*Tokens, error) {
	if choice.Cookie && o.Cookies.crossSite.Check(c.Request) != nil {
		return nil, errCrossSite // prevents login CSRF
	}
	tokens, err := login()
	if err == nil && choice.Cookie {
		return o.moveToCookie(c, tokens)
	}
	return tokens, err
}

// Refresh rotates a refresh token. If the old token came in the cookie, the new one is set as the cookie.
func (o *Operations) Refresh(c *web.Call, in RefreshRequest) (*Tokens, error) {
	refreshToken, fromCookie, err := o.readRefreshToken(c, in)
	if err != nil {
		return nil, err
	}
	tokens, err := o.refresh(c.Context(), refreshToken, fromCookie)
	if err == nil && fromCookie {
		return o.moveToCookie(c, tokens)
	}
	return tokens, err
}

// Logout revokes the bearer token. It also ends the session if endSession is set or a refresh token is presented.
func (o *Operations) Logout(c *web.Call, in RefreshRequest, endSession bool) error {
	claims, err := o.bearer(c)
	if err != nil {
		return err
	}
	refreshToken, fromCookie, err := o.readRefreshToken(c, in)
	if err != nil {
		return err
	}
	if err := o.refuseForged(c.Context(), claims); err != nil {
		return err
	}
	by := actor.User(claims.UserID(), nil)
	if claims.Actor != nil { // The audit log must name the impersonator.
		if principal, err := o.Sessions.Check(c.Context(), claims); err == nil {
			by = principal.Actor()
		}
	}
	caller.SetActor(c.Context(), by, "")
	if err = o.Sessions.Logout(c.Context(), claims, refreshToken, endSession); err == nil && fromCookie {
		o.setCookie(c, "", -1)
	}
	return err
}
