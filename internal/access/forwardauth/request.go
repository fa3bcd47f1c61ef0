package forwardauth

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/access/authrequest"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// ReservedPrefix is the path prefix on the app's host that the proxy forwards to this server.
	ReservedPrefix = "/.latchkey/"
	CallbackPath   = ReservedPrefix + "callback"

	codeTTL = time.Minute
	// maxRequestBytes keeps a request within the 8 KiB that proxies allow a URL.
	maxRequestBytes = 6500
	// maxAttempts allows a retry when tabs start at the same time and overwrite each other's binding cookie.
	maxAttempts = 2

	codes ticket.Kind[code] = "proxy code"
)

// Requests are the visits to an app that wait for their user to sign in.
var Requests = authrequest.Kind[Request]{Path: "/login/app/proxy", Envelope: "proxy request"}

// ErrInvalidCode is returned when the browser cannot redeem its code, and must restart the flow.
var ErrInvalidCode = errors.New("the code is spent, or another browser's")

// Request is a browser's request for a page of an app.
type Request struct {
	ClientID string `json:"client"`
	Host     string `json:"host"`
	// Target is the page's path and query.
	Target string `json:"target"`
	// Binding is the hash of a cookie on the app's host.
	Binding      string       `json:"binding"`
	Requirements Requirements `json:"needs,omitzero"`
	// Attempts counts the codes that the browser has failed to redeem.
	Attempts int `json:"tries,omitzero"`
	// StartedAt is zero in a request that an earlier release suspended.
	StartedAt storage.Timestamp `json:"started_at,omitzero"`

	App App `json:"-"`
}

type code struct {
	BrowserSessionID string `json:"sign_in"`
	Host             string `json:"host"`
	Binding          string `json:"binding"`
	OrgID            string `json:"org,omitzero"`
}

// TooManyAttempts reports whether the flow should stop, because the browser keeps returning without its binding cookie.
func (r Request) TooManyAttempts() bool { return r.Attempts >= maxAttempts }

func (r Request) NeedsSecondFactor() bool { return r.Requirements.MFA || r.App.Client.RequireMFA }

// isSafeTarget reports whether target is a path of the app that no browser would read as a URL on another host.
func isSafeTarget(target string) bool {
	return strings.HasPrefix(target, "/") && !strings.HasPrefix(target, "//") && !strings.HasPrefix(target, `/\`) &&
		!strings.HasPrefix(target, ReservedPrefix) &&
		!strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r > '~' })
}

// Suspend ties a request to the browser's binding cookie, and encodes it as text that Resume accepts. An unsafe or
// overlong target is replaced by the app's home page.
func (s *Service) Suspend(request Request, binding string) (string, error) {
	request.ClientID, request.Host = request.App.Client.ID, request.App.Origin.Host
	request.Binding, request.StartedAt = codes.Hash(binding), storage.Now()
	suspended, err := Requests.Suspend(s.Vault, request, request.StartedAt)
	if err != nil || isSafeTarget(request.Target) && len(suspended) <= maxRequestBytes {
		return suspended, err
	}
	request.Target = "/"
	return Requests.Suspend(s.Vault, request, request.StartedAt)
}

// Resume returns a suspended request, if its origin is still registered.
func (s *Service) Resume(ctx context.Context, suspended string) (request Request, err error) {
	if request, err = Requests.Resume(s.Vault, suspended); err != nil {
		return request, err
	}
	request.App, err = s.App(ctx, request.ClientID, request.Host)
	return request, err
}

// Issue returns a code for a browser session. It fails with session.ErrSingleFactor, a *session.OrgSSOError, a
// session.RequiredAction or an AccessDenied refusal, such as session.ErrSeveralOrgs if the user must pick one.
func (s *Service) Issue(
	ctx context.Context, request Request, browser *session.BrowserSession, pickedOrg string,
) (string, error) {
	app := request.App
	org, err := s.authorize(ctx, app, request.Requirements, browser.Subject, session.AuthMethodsOf(browser.Session),
		pickedOrg)
	if err != nil {
		s.Journal.RecordDenial(ctx, app.Client.ID, Endpoint, err)
		return "", err
	}
	if err := s.Sessions.CheckRequiredActions(browser.Subject, app.Client, request.StartedAt); err != nil {
		return "", err
	}
	secret := ticket.NewSecret()
	stored := codes.New(secret, app.Client.ID, codeTTL,
		code{BrowserSessionID: browser.Session.ID, Host: request.Host, Binding: request.Binding})
	if stored.UserID = browser.User.ID; org != nil {
		stored.State.OrgID = org.ID
	}
	return secret, stored.Insert(ctx, s.DB.Handle)
}

// Redeem exchanges a code for a proxy cookie, or returns ErrInvalidCode.
func (s *Service) Redeem(
	ctx context.Context, app App, secret, binding string,
) (cookie string, expires time.Time, err error) {
	found, err := codes.Find(ctx, s.DB.Handle, secret)
	if errors.Is(err, storage.ErrNotFound) {
		return "", expires, ErrInvalidCode
	} else if err != nil {
		return "", expires, err
	}
	consume := func(ctx context.Context, tx storage.Handle, _ string) error { return found.Consume(ctx, tx) }
	if found.ClientID != app.Client.ID || found.State.Host != app.Origin.Host ||
		found.State.Binding != codes.Hash(binding) {
		// Consume the code anyway: whoever sent this browser here has the binding cookie, and might see the code.
		if err := consume(ctx, s.DB.Handle, ""); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return "", expires, err
		}
		return "", expires, ErrInvalidCode
	}
	cookie, expires, err = s.Sessions.OpenProxySession(ctx, session.ProxySessionParams{
		UserID: found.UserID, BrowserSessionID: found.State.BrowserSessionID, Client: app.Client,
		Origin: app.Origin.String(), OrgID: found.State.OrgID, Redeem: consume,
	})
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Unavailable {
		err = ErrInvalidCode // The issuer's page will show the reason.
	}
	if err == nil {
		s.Journal.RecordProxySignIn(app.Client, found.UserID)
	}
	return cookie, expires, err
}
