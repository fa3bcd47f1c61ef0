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
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Callback is an answer that goes to a client through the browser. It is an
// error too, since a refusal travels the same way.
type Callback struct {
	URI        string
	Parameters url.Values
	// Post asks for a form instead of a redirect.
	Post bool
	// Unvouched marks an error for a client that registered itself, and so could lead anywhere (RFC 9700 §4.11.2).
	Unvouched bool

	// cause is why the client was refused, if it was.
	cause    error
	clientID string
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
	answer, other := Explain(err)
	if answer == nil {
		return other
	}
	callback := p.callback(a, url.Values{"error": {answer.ErrorField}, "error_description": {Describe(answer)}})
	callback.cause, callback.clientID = err, a.Client.ID
	// A user who denies has been shown where they will go.
	callback.Unvouched = a.Client.Registration != nil && err != error(errDenied) //nolint:errorlint // this very one
	return callback
}

// Need is what must happen on the pages before a request can be answered.
type Need int

// The needs.
const (
	NeedsNothing Need = iota
	NeedsSignIn
	NeedsAccount
	NeedsSecondFactor
	NeedsConsent
)

// Barred says that a client is not for the user who is signed in.
type Barred struct {
	error
	Client *storage.Client
}

func (b *Barred) Unwrap() error { return b.error }

// barredFrom explains to the operator a denial by the access rule of a client, or of an API that it named.
// The answer is what the caller is told.
func barredFrom(c *storage.Client, user *storage.User, denied, answer error) *Barred {
	report := breach{error: answer, rule: diagnosis.RequiredRole, sent: strconv.FormatInt(user.ID, 10), clientID: c.ID}
	denial, ok := errors.AsType[*session.Denial](denied)
	if ok {
		report.rule, report.clientID = diagnosis.RuleOf(denial.Unverified), denial.Client.ID
	}
	return &Barred{Client: c, error: report}
}

// NeedsSecondFactor reports whether the request can only be answered for a sign-in with one.
func (a *Authorization) NeedsSecondFactor() bool { return a.needsSecondFactor }

// Needs says what a request still needs from a browser, which is nil if it is
// not signed in. Under prompt=none a need is an error for the client.
func (p *Provider) Needs(ctx context.Context, a *Authorization, browser *session.Browser) (Need, error) {
	need, err := p.needs(ctx, a, browser)
	if refusal.Is(err, refusal.AccessDenied) {
		if !a.prompts("none") {
			return 0, barredFrom(a.Client, browser.User, err, err)
		}
		if a.Client.Registration != nil { // It learns nothing of the user's roles.
			return 0, p.toClient(a, fosite.ErrConsentRequired)
		}
		err = barredFrom(a.Client, browser.User, err, fosite.ErrAccessDenied.WithHint(err.Error()+"."))
		return 0, p.toClient(a, err)
	}
	switch {
	case err != nil || need == NeedsNothing || !a.prompts("none"):
	case need == NeedsConsent:
		err = fosite.ErrConsentRequired
	case need == NeedsSecondFactor:
		err = fosite.ErrInteractionRequired.WithHint("The user has to sign in with a second factor.")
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
		return 0, fosite.ErrLoginRequired.WithHint("The user is not the one whom the request names.")
	case justSignedIn:
	case a.prompts("create") && !signedInSince:
		return NeedsAccount, nil
	case browser == nil, otherUser, a.prompts("login"), a.prompts("select_account"), a.tooOld(browser):
		return NeedsSignIn, nil
	}
	switch err := p.Sessions.CheckBrowser(ctx, browser, a.asked); {
	case errors.Is(err, session.ErrSingleFactor):
		return NeedsSecondFactor, nil
	case err != nil:
		return 0, err
	}
	if a.Client.Trusted {
		return NeedsNothing, nil
	}
	covered, err := p.Pending.HasConsent(a.consentOf(browser))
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
		UserID: browser.User.ID, ClientID: a.Client.ID,
		Scope: client.Promised(a.Client, a.Asked()), Audience: a.Audience, Claims: token.UserClaims(a.Client),
	}
}

var errDenied = fosite.ErrAccessDenied.WithHint("The user refused the request, or may not use this app.")

// Deny answers that the user has refused.
func (p *Provider) Deny(a *Authorization) error { return p.toClient(a, errDenied) }

// Approve answers a request that needs nothing, or only the consent that has just been given.
func (p *Provider) Approve(
	ctx context.Context, a *Authorization, browser *session.Browser, consented bool,
) (*Callback, error) {
	if err := p.Documents.NoteUse(ctx, a.Client); err != nil {
		return nil, err
	}
	approved := &approval{a, browser, consented}
	if a.wantsIDToken() {
		return p.postIDToken(ctx, approved)
	}
	response, err := p.engine.NewAuthorizeResponse(ctx, a.request, &exchange{approval: approved})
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

func (a *approval) given() authorization.Approval {
	return authorization.Approval{Consent: a.consentOf(a.browser), JustGiven: a.consented, Trusted: a.Client.Trusted}
}
