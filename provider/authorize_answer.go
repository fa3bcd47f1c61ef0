package provider

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/storage"
)

// Callback is an answer that goes to a client through the browser. It is an
// error too, since a refusal travels the same way.
type Callback struct {
	URI        string
	Parameters url.Values
	// Post asks for a form instead of a redirect.
	Post bool
}

func (c *Callback) Error() string { return c.Parameters.Get("error_description") }

// Location is the URI with the parameters added to its own query.
func (c *Callback) Location() string {
	switch {
	case len(c.Parameters) == 0:
		return c.URI
	case strings.Contains(c.URI, "?"):
		return c.URI + "&" + c.Parameters.Encode()
	}
	return c.URI + "?" + c.Parameters.Encode()
}

func (p *Provider) callback(a *Authorization, parameters url.Values) *Callback {
	parameters.Set("iss", p.Tokens.Issuer) // RFC 9207
	if state := a.Parameters.Get("state"); state != "" {
		parameters.Set("state", state)
	}
	return &Callback{URI: a.RedirectURI, Parameters: parameters, Post: a.Parameters.Get("response_mode") == "form_post"}
}

// toClient turns a protocol error into a *Callback, and leaves any other.
func (p *Provider) toClient(a *Authorization, err error) error {
	answer, err := Explain(err)
	if answer == nil {
		return err
	}
	return p.callback(a, url.Values{"error": {answer.ErrorField}, "error_description": {Describe(answer)}})
}

// Need is what must happen on the pages before a request can be answered.
type Need int

// The needs.
const (
	NeedsNothing Need = iota
	NeedsSignIn
	NeedsAccount
	NeedsConsent
)

// Needs says what a request still needs from a browser, which is nil if it is
// not signed in. Under prompt=none a need is an error for the client.
func (p *Provider) Needs(ctx context.Context, a *Authorization, browser *session.Browser) (Need, error) {
	need, err := p.needs(ctx, a, browser)
	switch {
	case err != nil || need == NeedsNothing || !a.prompts("none"):
	case need == NeedsConsent:
		err = fosite.ErrConsentRequired
	default:
		err = fosite.ErrLoginRequired
	}
	return need, p.toClient(a, err)
}

// freshFor is how long a sign-in that a request asked for satisfies its prompt and max_age.
const freshFor = time.Hour

func (p *Provider) needs(ctx context.Context, a *Authorization, browser *session.Browser) (Need, error) {
	signedInSince := browser != nil && browser.Session.AuthenticatedAt >= a.StartedAt
	justSignedIn := signedInSince && time.Since(browser.Session.AuthenticatedAt.Time()) < freshFor
	otherUser := browser != nil && a.HintedSubject != "" && a.HintedSubject != strconv.FormatInt(browser.User.ID, 10)
	switch {
	case justSignedIn && otherUser:
		return 0, fosite.ErrLoginRequired.WithHint("The user is not the one whom id_token_hint names.")
	case justSignedIn:
	case a.prompts("create") && !signedInSince:
		return NeedsAccount, nil
	case browser == nil, otherUser, a.prompts("login"), a.prompts("select_account"), a.tooOld(browser):
		return NeedsSignIn, nil
	}
	if a.Client.Trusted {
		return NeedsNothing, nil
	}
	covered, err := p.Pending.HasConsent(ctx, a.consentOf(browser))
	if !covered || a.prompts("consent") || client.AlwaysAsks(a.Client) {
		return NeedsConsent, err
	}
	return NeedsNothing, nil
}

func (a *Authorization) tooOld(browser *session.Browser) bool {
	maxAge, err := strconv.ParseFloat(a.Parameters.Get("max_age"), 64)
	return err == nil && time.Since(browser.Session.AuthenticatedAt.Time()).Seconds() > maxAge
}

func (a *Authorization) consentOf(browser *session.Browser) storage.Consent {
	return storage.Consent{
		UserID: browser.User.ID, ClientID: a.Client.ID, Scope: client.Promised(a.Client, a.Scope), Audience: a.Audience,
	}
}

// Deny answers that the user has refused.
func (p *Provider) Deny(a *Authorization) error {
	return p.toClient(a, fosite.ErrAccessDenied.WithHint("The user refused the request."))
}

// Approve issues a code for a request that needs nothing, or only the consent that has just been given.
func (p *Provider) Approve(
	ctx context.Context, a *Authorization, browser *session.Browser, consented bool,
) (*Callback, error) {
	response, err := p.engine.NewAuthorizeResponse(ctx, a.request, &exchange{
		approval: &approval{a, browser, consented},
	})
	if errors.Is(err, storage.ErrNotFound) {
		err = fosite.ErrAccessDenied.WithHint("The account or its consent has just been removed.")
	}
	if err != nil {
		return nil, p.toClient(a, err)
	}
	return p.callback(a, url.Values{"code": {response.GetCode()}}), nil
}

// approval is who approved a request, on its way to the store of codes.
type approval struct {
	*Authorization
	browser   *session.Browser
	consented bool
}
