package provider

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Callback is a response that the browser delivers to a client. It implements error, because OAuth errors are delivered
// in the same way.
type Callback struct {
	URI        string
	Parameters url.Values
	// Post delivers the response by a form (response_mode=form_post) instead of a redirect.
	Post bool
	// FrameAncestor is the origin that may frame that form, if any. Apps renew tokens in a frame, with prompt=none.
	FrameAncestor string
	// UntrustedURI marks an error for a self-registered client, whose URI could lead anywhere (RFC 9700 §4.11.2).
	UntrustedURI bool

	// cause and clientID are set on an error response, for Report.
	cause    error
	clientID string
}

func (c *Callback) Error() string { return c.Parameters.Get("error_description") }

// Location returns the URI with the parameters appended to its query.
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
	callback := &Callback{
		URI: a.RedirectURI, Parameters: parameters, Post: a.Parameters.Get("response_mode") == "form_post",
	}
	if callback.Post && a.hasPrompt("none") {
		callback.FrameAncestor = client.WebOrigin(a.RedirectURI)
	}
	return callback
}

// errorCallback turns an OAuth error into a *Callback. Other errors are returned without a redirect.
func (p *Provider) errorCallback(a *Authorization, err error) error {
	oauthErr, other := SplitError(err)
	if oauthErr == nil {
		return other
	}
	callback := p.callback(a,
		url.Values{"error": {oauthErr.ErrorField}, "error_description": {ErrorDescription(oauthErr)}})
	callback.cause, callback.clientID = err, a.Client.ID
	// A user who denies consent has already seen where the redirect leads.
	callback.UntrustedURI = a.Client.Registration != nil && err != error(errDenied) //nolint:errorlint // this very one
	return callback
}

// Interaction is what the user must do on the hosted pages before an authorization request can be approved.
type Interaction int

const (
	InteractionNone Interaction = iota
	InteractionLogin
	InteractionRegister
	InteractionSSO
	InteractionMFA
	InteractionOrg
	InteractionConsent
)

// AccessDeniedError means that the access rule of the client, or of an API that the client named, refuses the signed-in
// user. It wraps a *session.Denial, which Report uses to tell the operator which rule applied.
type AccessDeniedError struct {
	error
	Client *storage.Client
}

func Denied(client *storage.Client, cause error) *AccessDeniedError {
	return &AccessDeniedError{error: cause, Client: client}
}

func (e *AccessDeniedError) Unwrap() error { return e.error }

func (a *Authorization) NeedsSecondFactor() bool { return a.needsSecondFactor }

// RequiredInteraction returns what the user must still do before the request can be approved. browser is nil if nobody
// is signed in. A session.RequiredAction is returned as the error. With prompt=none, any required interaction or action
// becomes an error for the client.
func (p *Provider) RequiredInteraction(
	ctx context.Context, a *Authorization, browser *session.BrowserSession,
) (Interaction, error) {
	interaction, err := p.nextInteraction(ctx, a, browser)
	if refusal.Is(err, refusal.AccessDenied) {
		if !a.hasPrompt("none") {
			return 0, Denied(a.Client, err)
		}
		if a.Client.Registration != nil { // A self-registered client must learn nothing about the user's roles.
			return 0, p.errorCallback(a, fosite.ErrConsentRequired)
		}
		return 0, p.errorCallback(a, fosite.ErrAccessDenied.WithHint(err.Error()+".").WithWrap(err))
	}
	switch action, isAction := errors.AsType[session.RequiredAction](err); {
	case isAction && a.hasPrompt("none"):
		err = fosite.ErrInteractionRequired.WithHint(action.Error() + ".")
	case err != nil || interaction == InteractionNone || !a.hasPrompt("none"):
	case interaction == InteractionConsent:
		err = fosite.ErrConsentRequired
	case interaction == InteractionOrg:
		err = fosite.ErrInteractionRequired.WithHint("The user has to choose an organisation.")
	case interaction == InteractionSSO:
		err = fosite.ErrLoginRequired.WithHint("The user has to sign in through their organisation's provider.")
	case interaction == InteractionMFA:
		err = fosite.ErrInteractionRequired.WithHint("The user has to sign in with a second factor.")
	default:
		err = fosite.ErrLoginRequired
	}
	return interaction, p.errorCallback(a, err)
}

func (p *Provider) nextInteraction(
	ctx context.Context, a *Authorization, browser *session.BrowserSession,
) (Interaction, error) {
	signedInSince := browser != nil && browser.Session.AuthenticatedAt >= a.StartedAt
	justSignedIn := browser != nil && browser.SignedInFor(a.StartedAt)
	otherUser := browser != nil && a.HintedSubject != "" && a.HintedSubject != strconv.FormatInt(browser.User.ID, 10)
	switch {
	case justSignedIn && otherUser:
		return 0, fosite.ErrLoginRequired.WithHint("The user is not the one whom the request names.")
	case justSignedIn:
	case a.hasPrompt("create") && !signedInSince:
		return InteractionRegister, nil
	case browser == nil, otherUser, a.hasPrompt("login"), a.hasPrompt("select_account"), a.exceedsMaxAge(browser):
		return InteractionLogin, nil
	}
	return p.interactionAfterLogin(ctx, a, browser)
}

func (p *Provider) interactionAfterLogin(
	ctx context.Context, a *Authorization, browser *session.BrowserSession,
) (Interaction, error) {
	var policyErr error
	a.Membership, policyErr = p.Sessions.CheckBrowser(ctx, browser, a.policyRequest)
	if policyErr != nil && refusal.From(policyErr) == nil {
		return 0, policyErr
	}
	if a.hasPrompt("none") && !a.Client.Trusted && a.policyRequest.NeedsMembership() {
		// Without consent, a client must not find out which organisations the user belongs to.
		if covered, err := p.Authorizations.HasConsent(a.consentOf(browser)); !covered || a.Membership == nil {
			return InteractionConsent, err
		}
	}
	mustPick := errors.Is(policyErr, session.ErrSeveralOrgs)
	switch {
	case errors.As(policyErr, new(*session.OrgSSOError)):
		return InteractionSSO, nil
	case errors.Is(policyErr, session.ErrSingleFactor):
		return InteractionMFA, nil
	case policyErr != nil && !mustPick:
		return 0, policyErr
	}
	if err := p.Sessions.CheckRequiredActions(browser.Subject, a.Client, a.StartedAt); err != nil {
		return 0, err
	}
	if mustPick {
		return InteractionOrg, nil
	}
	if a.Client.Trusted {
		return InteractionNone, nil
	}
	covered, err := p.Authorizations.HasConsent(a.consentOf(browser))
	if !covered || a.hasPrompt("consent") || client.AlwaysRequiresConsent(a.Client) {
		return InteractionConsent, err
	}
	return InteractionNone, nil
}

func (a *Authorization) exceedsMaxAge(browser *session.BrowserSession) bool {
	maxAge, err := strconv.ParseFloat(a.Parameters.Get("max_age"), 64)
	return err == nil && time.Since(browser.Session.AuthenticatedAt.Time()).Seconds() > maxAge
}

func (a *Authorization) consentOf(browser *session.BrowserSession) storage.Consent {
	return storage.Consent{
		UserID: browser.User.ID, ClientID: a.Client.ID,
		Scope: client.ConsentScopes(a.Client, a.ConsentScopes()), Audience: a.Audience,
		Claims: token.UserClaims(a.Client), OrgIDs: a.Membership.OrgIDs(),
	}
}

var errDenied = fosite.ErrAccessDenied.WithHint("The user refused the request, or may not use this app.")

// Deny returns the access_denied callback for a user who refused consent.
func (p *Provider) Deny(a *Authorization) error { return p.errorCallback(a, errDenied) }

// Approve issues the code or ID token. The request must need no interaction, other than a consent just given.
func (p *Provider) Approve(
	ctx context.Context, a *Authorization, browser *session.BrowserSession, consented bool,
) (*Callback, error) {
	if err := p.Documents.MarkUsed(ctx, a.Client); err != nil {
		return nil, err
	}
	a.policyRequest.Org = a.Membership.OrgIDs().String() // A slug could name another organisation later.
	approved := &approval{a, browser, consented}
	if a.wantsIDToken() {
		return p.postIDToken(ctx, approved)
	}
	response, err := p.engine.NewAuthorizeResponse(ctx, a.fositeRequest, &requestState{approval: approved})
	if errors.Is(err, storage.ErrNotFound) {
		err = fosite.ErrAccessDenied.WithHint("The account or its consent has just been removed.")
	}
	if err != nil {
		return nil, p.errorCallback(a, err)
	}
	return p.callback(a, url.Values{"code": {response.GetCode()}}), nil
}

// approval carries the approving user through fosite to GenerateAuthorizeCode.
type approval struct {
	*Authorization
	browser   *session.BrowserSession
	consented bool
}

func (a *approval) forStore() authorization.Approval {
	return authorization.Approval{Consent: a.consentOf(a.browser), NewConsent: a.consented, Trusted: a.Client.Trusted}
}
