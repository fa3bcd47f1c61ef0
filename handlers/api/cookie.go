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

// cookieGrace is for tabs, which share the cookie and refresh at the same time.
const cookieGrace = 10 * time.Second

var errCrossSite = refusal.New(refusal.ForeignOrigin,
	"The refresh cookie cannot be used from this origin; list it in LATCHKEY_CORS_ORIGINS")

// Cookies keeps a refresh token where scripts cannot read it.
type Cookies struct {
	issuer    *url.URL
	sameSite  http.SameSite
	crossSite *http.CrossOriginProtection
}

// NewCookies returns cookies that the issuer's origin and the given ones may use.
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

// CookieChoice is the part of a login that asks for cookie mode.
type CookieChoice struct {
	Cookie bool `json:"cookie,omitzero" doc:"Set the refresh token as an HttpOnly cookie instead of returning it."`
}

// RefreshRequest names a refresh token. In cookie mode it is empty.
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
	refreshToken, err := tokens.grant.CookieToken()
	if err != nil {
		return nil, err
	}
	o.setCookie(c, refreshToken, int(o.Policy.RefreshTTL.Seconds()))
	tokens.Refresh = ""
	return tokens, nil
}

// presented returns the refresh token of the body, or else of the cookie.
func (o *Operations) presented(c *web.Call, in RefreshRequest) (refreshToken string, fromCookie bool, err error) {
	cookies := c.CookiesNamed(o.cookieName())
	if in.RefreshToken != "" || len(cookies) == 0 {
		return in.RefreshToken, false, nil
	}
	if o.Cookies.crossSite.Check(c.Request) != nil {
		return "", false, errCrossSite
	}
	return cookies[0].Value, true, nil
}

// WithCookie runs a login, and moves its refresh token into the cookie if that was chosen.
func (o *Operations) WithCookie(c *web.Call, choice CookieChoice, login func() (*Tokens, error)) (*Tokens, error) {
	if choice.Cookie && o.Cookies.crossSite.Check(c.Request) != nil {
		return nil, errCrossSite // or another site could log the browser in to an account of its own
	}
	tokens, err := login()
	if err == nil && choice.Cookie {
		return o.moveToCookie(c, tokens)
	}
	return tokens, err
}

// Refresh spends a refresh token. Its successor goes where it came from.
func (o *Operations) Refresh(c *web.Call, in RefreshRequest) (*Tokens, error) {
	refreshToken, fromCookie, err := o.presented(c, in)
	if err != nil {
		return nil, err
	}
	tokens, err := o.refresh(c.Context(), refreshToken, fromCookie)
	if err == nil && fromCookie {
		return o.moveToCookie(c, tokens)
	}
	return tokens, err
}

// Logout revokes the bearer token. Its session ends too if whole is set or a refresh token is presented.
func (o *Operations) Logout(c *web.Call, in RefreshRequest, whole bool) error {
	claims, err := o.bearer(c)
	if err != nil {
		return err
	}
	refreshToken, fromCookie, err := o.presented(c, in)
	if err != nil {
		return err
	}
	if err := o.refuseForged(c.Context(), claims); err != nil {
		return err
	}
	caller.Identify(c.Context(), actor.User(claims.UserID(), nil), "")
	if err = o.Sessions.Logout(c.Context(), claims, refreshToken, whole); err == nil && fromCookie {
		o.setCookie(c, "", -1)
	}
	return err
}
