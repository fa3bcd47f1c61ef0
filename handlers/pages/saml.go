package pages

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/samlidp"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/saml"
	"github.com/latchkey/latchkey/provider"
)

const (
	// unsolicitedParameter tells the callback's GET that the POST brought an unsolicited SAML response.
	unsolicitedParameter = "unsolicited"
	// restartedCookie is set for restartedSeconds when such a response has begun a sign-in.
	restartedCookie  = "latchkey-saml-restarted"
	restartedSeconds = 10
)

func (p *Pages) resumeSAML(ctx context.Context, suspended string) (appRequest, error) {
	request, err := p.SAML.Resume(ctx, suspended)
	if err != nil {
		return appRequest{}, err
	}
	app := request.Client()
	deny := func(c *web.Call, _ *session.BrowserSession) error {
		return p.refuseSAML(c, request, saml.RequestDenied)
	}
	return appRequest{
		prompt: loginPrompt{
			App: app.Title(), StepUp: request.NeedsSecondFactor(), reauthenticate: request.ForceAuthn,
			home: LinkToApp(app),
		},
		advance: func(c *web.Call, browser *session.BrowserSession) error {
			if c.PostForm.Get("decision") == decisionDeny {
				return deny(c, browser)
			} else if c.PostForm.Has(provider.OrgParameter) { // The pick must lead to a page that can be reloaded.
				return p.Redirect(c, withPickedOrg(c, samlidp.Requests.URL(suspended)))
			}
			return p.returnToSAMLApp(c, browser, request, suspended)
		},
		deny: deny,
	}, nil
}

// returnToSAMLApp posts an assertion to the app, once the user is signed in and allowed to use it.
func (p *Pages) returnToSAMLApp(
	c *web.Call, browser *session.BrowserSession, request samlidp.Request, suspended string,
) error {
	response, err := p.SAML.Respond(c.Context(), request, browser, c.Form.Get(provider.OrgParameter))
	_, isAction := errors.AsType[session.RequiredAction](err)
	switch refused := refusal.From(err); {
	case err == nil:
		return p.deliverSAML(c, response, request.IsPassive)
	case request.IsPassive && errors.As(err, new(*session.Denial)):
		return p.refuseSAML(c, request, saml.RequestDenied)
	case request.IsPassive && (isAction || refused != nil && refused.Code != refusal.Unavailable):
		return p.refuseSAML(c, request, saml.NoPassive)
	case errors.Is(err, session.ErrSignedOut):
		return p.Redirect(c, page.WithNext("/login", withPickedOrg(c, samlidp.Requests.URL(suspended))))
	}
	return p.askOrDeny(c, browser, err, consentPrompt{
		Client: request.Client(), Action: samlidp.Requests.Path, Field: "request", Value: suspended,
		ReturnURL: samlidp.Requests.URL(suspended),
	})
}

func (p *Pages) refuseSAML(c *web.Call, request samlidp.Request, status saml.Status) error {
	response, err := request.Refuse(status)
	if err != nil {
		return err
	}
	return p.deliverSAML(c, response, request.IsPassive)
}

// deliverSAML sends the browser to another party with a message. With inFrame, that party may frame the page.
func (p *Pages) deliverSAML(c *web.Call, message saml.Delivery, inFrame bool) error {
	callback := &provider.Callback{URI: message.URL, Parameters: message.Form, Post: message.Form != nil}
	if inFrame {
		callback.FrameAncestor = client.WebOrigin(message.URL)
	}
	return p.redirectToClient(c, callback)
}

// FinishSAMLLogout returns the browser to the party that asked for a logout, if its metadata says where.
func (p *Pages) FinishSAMLLogout(c *web.Call, response saml.Delivery) error {
	// The logout may have been for another browser's session, so the cookies go only if this one's has ended.
	browser, err := p.CurrentOrImpersonated(c)
	if err != nil {
		return err
	} else if browser == nil && page.HasBrowserCookie(c) {
		p.ClearSessionCookie(c)
	}
	switch {
	case response.URL != "":
		return p.deliverSAML(c, response, true) // Providers send their logouts in frames.
	case browser != nil:
		return p.Redirect(c, "/")
	}
	return p.RenderMessage(c, signedOut)
}

// ContinueTo is a page whose one link leads to another site, and names that site.
func ContinueTo(location string) page.Message {
	text := i18n.T("action.continue_to").With("destination", destinationOf(location))
	return page.Message{Title: text, ExternalURL: location, LinkText: text}
}

// receiveSAML takes a provider's response, and redirects to the GET that has the browser's cookies.
func (p *Pages) receiveSAML(c *web.Call) error {
	callback, err := p.Upstreams.ReceiveSAML(c.Context(), c.PathValue("id"), c.PostForm)
	if errors.Is(err, upstream.ErrUnsolicited) {
		callback, err = url.Values{unsolicitedParameter: {"1"}}, nil
	}
	if err != nil {
		return err
	}
	return p.Redirect(c, withQuery("/login/"+c.PathValue("id")+"/callback", callback))
}

// restartUnsolicited begins an ordinary sign-in for a user who has clicked a tile on their provider's dashboard.
func (p *Pages) restartUnsolicited(c *web.Call) error {
	id := c.PathValue("id")
	browser, err := p.Current(c)
	switch {
	case err != nil:
		return err
	case browser != nil && browser.Session.UpstreamID == id:
		return p.redirectToNext(c)
	// A provider that answers requests with unsolicited responses too would send the browser round for ever.
	case p.CookieValue(c, restartedCookie) == id:
		return p.showLogin(c, refusal.From(upstream.ErrUnsolicited))
	}
	http.SetCookie(c.Writer, p.Cookie(restartedCookie, id, restartedSeconds))
	return p.followUpstreamLink(c)
}
