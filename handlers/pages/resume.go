package pages

import (
	"cmp"
	"context"
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/access/handoff"
	"github.com/latchkey/latchkey/internal/access/samlidp"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
)

// appRequest is an app's suspended request in any protocol, resumed and validated again.
type appRequest struct {
	prompt loginPrompt
	// advance sends the browser to the request's next step. The browser session is nil if nobody is signed in.
	advance func(*web.Call, *session.BrowserSession) error
	// deny tells the app that the user has refused to go on. It is nil if the protocol has no such response.
	deny func(*web.Call, *session.BrowserSession) error
}

// loginPrompt is what an app's request asks of the sign-in pages.
type loginPrompt struct {
	// App is the app's name, and Hint the username or email address that the app expects.
	App, Hint string
	// StepUp makes the sign-in ask for a second factor at once, which saves the user a second sign-in.
	// It is not the security check: that happens when the request resumes.
	StepUp bool
	// reauthenticate is set if the request limits the age of the sign-in.
	reauthenticate bool
	// home leads to the app after its request has been answered.
	home AppLink
	// uiLocales holds the languages that the app asks for.
	uiLocales string
}

// resumer reopens the suspended requests of one protocol.
type resumer func(ctx context.Context, suspended string) (appRequest, error)

// resumers lists the protocols, by the path of the page that resumes their requests.
func (p *Pages) resumers() map[string]resumer {
	return map[string]resumer{
		authorization.Requests.Path: p.resumeAuthorization,
		handoff.Requests.Path:       p.resumeHandoff,
		forwardauth.Requests.Path:   p.resumeForwardAuth,
		samlidp.Requests.Path:       p.resumeSAML,
	}
}

// resumeAt returns the handler of a path in resumers.
func (p *Pages) resumeAt(path string) func(*web.Call) error {
	resume := p.resumers()[path]
	return func(c *web.Call) error {
		request, err := resume(c.Context(), c.Form.Get("request"))
		if err != nil {
			return err
		}
		browser, err := p.CurrentOrImpersonated(c)
		if err != nil {
			return err
		}
		return request.advance(c, browser)
	}
}

// UILocales implements page.LocaleSource.
func (p *Pages) UILocales(ctx context.Context, path, suspended string) string {
	if resume, ok := p.resumers()[path]; ok {
		request, _ := resume(ctx, suspended) // The handler reports an invalid request.
		return request.prompt.uiLocales
	}
	return ""
}

// loginFlow is the return URL of a sign-in, with what the sign-in forms show about the app behind that URL.
type loginFlow struct {
	// Next is the return URL, which is always a page of this server.
	Next string
	loginPrompt
	// Terms are those that a form of this flow asks the user to accept.
	Terms account.Terms
	// deny is that of the app's request, or nil.
	deny func(*web.Call, *session.BrowserSession) error
}

func (f loginFlow) IsForDevice() bool { return strings.HasPrefix(f.Next, "/device") }

// Link returns a path that keeps the return URL.
func (f loginFlow) Link(path string) string { return page.WithNext(path, f.Next) }

// EmailHint returns the Hint if it is an email address, and not a username.
func (f loginFlow) EmailHint() string {
	if !account.IsEmail(f.Hint) {
		return ""
	}
	return f.Hint
}

// LinkWithHint is Link for a page that fills in the email address.
func (f loginFlow) LinkWithHint(path string) string {
	separator := "?"
	if f.EmailHint() == "" {
		return f.Link(path)
	} else if f.Next != "" {
		separator = "&"
	}
	return f.Link(path) + separator + "login_hint=" + url.QueryEscape(f.Hint)
}

// flowOf returns the request's flow. An email address that the user has typed replaces the one that the app expects.
func (p *Pages) flowOf(c *web.Call) loginFlow {
	flow := p.flowTo(c, page.Next(c))
	typed := cmp.Or(c.Form.Get("identifier"), c.Form.Get("email"), c.Form.Get("login_hint"))
	flow.Hint = cmp.Or(strings.TrimSpace(typed), flow.Hint)
	return flow
}

func (p *Pages) flowTo(c *web.Call, next string) loginFlow {
	flow := loginFlow{Next: next, Terms: p.Accounts.Terms}
	target, err := url.Parse(next)
	if err != nil {
		return flow
	}
	query := target.Query()
	if resume, ok := p.resumers()[target.Path]; ok {
		// An invalid request is reported when it resumes, after the sign-in.
		if request, err := resume(c.Context(), query.Get("request")); err == nil {
			flow.loginPrompt, flow.deny = request.prompt, request.deny
		}
	} else if userCode := query.Get("user_code"); target.Path == "/device" && userCode != "" {
		flow.deny = func(c *web.Call, browser *session.BrowserSession) error {
			return p.decideDevice(c, browser, userCode, nil)
		}
	}
	flow.StepUp = flow.StepUp || query.Get(page.StepUpParameter) == "1"
	return flow
}
