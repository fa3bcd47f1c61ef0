package pages

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	linkPath = "/login/link"
	// postedCallbacks seals the form that an upstream posted, with the user's name, for repostCallback's redirect.
	postedCallbacks   ticket.Envelope[url.Values] = "posted callback"
	postedCallbackTTL                             = 10 * time.Minute
)

var linkAccountPage = page.Load(templates, "link_account.html")

func (p *Pages) upstreamRoutes() []web.Route {
	return []web.Route{
		page.Get("/login/{id}", p.followUpstreamLink),
		page.Get("/login/{id}/callback", p.AsStep(p.handleCallback)),
		page.PostCrossSite("/login/{id}/callback", p.repostCallback).WithLargeBody(),
		page.Get(linkPath, p.RequireSession("/", p.confirmLink)),
		p.Post(linkPath, p.RequireSession("/", p.confirmLink)),
		page.Get(takeoverPath, p.showUpstreamTakeover), p.Post(takeoverPath, p.takeOver),
	}
}

// beginUpstreamLogin redirects to an upstream. The login hint is optional.
func (p *Pages) beginUpstreamLogin(c *web.Call, id, hint string) error {
	browser, err := p.CurrentOrImpersonated(c)
	if err != nil {
		return err
	}
	flow := p.flowOf(c)
	location, err := p.Upstreams.Begin(c.Context(), upstream.AuthRequest{
		UpstreamID: id, BoundTo: p.CSRFToken(c), Next: flow.Next, Hint: cmp.Or(hint, flow.Hint),
		// A user who is already signed in came to reauthenticate or to switch accounts.
		ForceLogin: browser != nil || flow.reauthenticate,
	})
	if err != nil {
		return showRefusal(c, err, p.showLogin)
	}
	return p.RedirectToURL(c, location)
}

// repostCallback redirects a SAML response or Apple's form_post to a GET, because a cross-site POST carries no cookies.
func (p *Pages) repostCallback(c *web.Call) error {
	if c.Form.Has("SAMLResponse") {
		return p.receiveSAML(c)
	}
	params := url.Values{}
	for _, name := range []string{"code", "state", "iss", "error", "user"} {
		if c.Form.Has(name) {
			params.Set(name, c.Form.Get(name))
		}
	}
	sealed, err := postedCallbacks.Seal(p.Vault, params, postedCallbackTTL)
	if err != nil {
		return err
	}
	return p.Redirect(c, "/login/"+url.PathEscape(c.PathValue("id"))+"/callback?posted="+sealed)
}

func (p *Pages) handleCallback(c *web.Call) error {
	// This URL is the same for everyone, so a stored response would give one new browser's cookies to the next.
	if c.Form.Has(unsolicitedParameter) {
		return p.restartUnsolicited(c)
	}
	return p.Idempotent(p.finishUpstreamLogin)(c)
}

func (p *Pages) finishUpstreamLogin(c *web.Call) error {
	callback := c.Form
	if posted, ok := postedCallbacks.Open(p.Vault, callback.Get("posted")); ok {
		callback = posted
	}
	browser, err := p.Current(c)
	if err != nil {
		return err
	}
	result, err := p.Upstreams.Finish(c.Context(), upstream.Callback{
		UpstreamID: c.PathValue("id"), BoundTo: p.CSRFToken(c), AlsoBoundTo: p.CSRFTokens(c),
		Parameters: callback, User: userOf(browser),
		WithReturnURL: func(ctx context.Context, next string) context.Context {
			page.SetReturnURL(c, next)
			p.Language(c) // A new account gets the caller's language.
			return recovery.WithReturnURL(ctx, next)
		},
	})
	// The code below is shared with the sign-in form, and reads these fields from c.Form.
	c.Form = url.Values{
		"next": {result.Next}, "token": {result.Invitation},
		"name": {result.Invitee.Name}, "username": {result.Invitee.Username},
	}
	switch {
	case err == nil && result.RetryURL != "":
		return p.RedirectToURL(c, result.RetryURL)
	case err == nil && result.Test != nil:
		return p.ShowTestResult(c, result.Test, result.Next)
	case result.Replayed && browser != nil: // The user pressed the back button.
		return p.redirectToNext(c)
	case result.Linking && browser != nil:
		return p.RedirectWithOutcome(c, browser, result.Next,
			i18n.T("link_account.done"), err)
	case result.Pending != "":
		problem := *refusal.From(err)
		problem.Text = i18n.Statements(problem.ForPeople(), i18n.T("error.upstream.sign_in_to_link"))
		next := pendingLoginURL(linkPath, result.Pending, result.Next)
		return p.renderLogin(c, p.flowTo(c, next), page.Page{Problem: &problem})
	case err != nil && result.Invitation != "":
		return showRefusal(c, err, p.showInvitation)
	case err == nil:
		err = p.signIn(c, result.Authentication)
	default:
		err = p.handleSignInError(c, err, "")
	}
	return showRefusal(c, err, p.showLogin)
}

// pendingLoginURL returns the URL of a page that continues a pending upstream login.
func pendingLoginURL(path, secret, next string) string {
	return path + "?" + url.Values{"pending": {secret}, "next": {next}}.Encode()
}

type linkAccountData struct {
	*upstream.PendingLink
	Email, Secret, Next string
}

// confirmLink asks before account linking. On a shared computer, the pending login may be the previous person's.
func (p *Pages) confirmLink(c *web.Call, browser *session.BrowserSession) error {
	secret := c.Form.Get("pending")
	pending, err := p.Upstreams.Pending(c.Context(), secret, p.CSRFToken(c))
	switch {
	case err != nil:
	case c.Method == http.MethodPost:
		if err = pending.Finish(c.Context(), browser.User, browser.Session); err == nil {
			return p.redirectToNext(c)
		}
	case !pending.ProvenBy(browser.Session):
		return p.Redirect(c, page.WithNext("/login", c.URL.RequestURI()))
	default:
		return p.Render(c, linkAccountPage, page.Page{
			Title: i18n.T("link_account.title").With("provider", pending.Provider),
			Data:  linkAccountData{pending, browser.User.Email, secret, page.Next(c)},
		})
	}
	return showRefusal(c, err, func(c *web.Call, problem *refusal.Error) error {
		title := i18n.T("link_account.failed_title")
		if pending == nil { // The user may have linked the accounts, and then pressed the back button.
			title = i18n.T("link_account.nothing_title")
		}
		return p.RenderMessage(c, problemOnTheWay(title, problem, p.After(page.Next(c))))
	})
}

func userOf(browser *session.BrowserSession) *storage.User {
	if browser == nil {
		return nil
	}
	return browser.User
}
