package forwardauth

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/access/authrequest"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// OwnPrefix is the part of the app's host that the proxy passes to this server.
	OwnPrefix    = "/.latchkey/"
	CallbackPath = OwnPrefix + "callback"

	codeLife = time.Minute
	// maxRequestBytes keeps a request within the 8 KiB that proxies allow a URL.
	maxRequestBytes = 6500
	// maxTries allows for tabs that set out at once, and overwrite each other's binding.
	maxTries = 2

	codes ticket.Kind[code] = "proxy code"
)

// Requests are the visits to an app that wait for their user to sign in.
var Requests = authrequest.Kind[Request]{Path: "/login/app/proxy", Envelope: "proxy request"}

// ErrStartAgain says that a code was of no use to the browser that brought it.
var ErrStartAgain = errors.New("the code is spent, or another browser's")

// Request is a browser's wish to open a page of an app.
type Request struct {
	ClientID string `json:"client"`
	Host     string `json:"host"`
	// Target is the page's path and query.
	Target string `json:"target"`
	// Binding is the hash of a cookie on the app's host.
	Binding string `json:"binding"`
	Needs   Needs  `json:"needs,omitzero"`
	// Tries counts the codes that have failed.
	Tries int `json:"tries,omitzero"`

	App App `json:"-"`
}

type code struct {
	SignInID string `json:"sign_in"`
	Host     string `json:"host"`
	Binding  string `json:"binding"`
}

// IsHopeless reports whether the browser keeps coming back without its binding.
func (r Request) IsHopeless() bool { return r.Tries >= maxTries }

// NeedsSecondFactor reports whether only a sign-in with one will do.
func (r Request) NeedsSecondFactor() bool { return r.Needs.MFA || r.App.Client.RequireMFA }

// isPage reports whether a path is one that no browser reads as another host, and that is the app's own.
func isPage(target string) bool {
	return strings.HasPrefix(target, "/") && !strings.HasPrefix(target, "//") && !strings.HasPrefix(target, `/\`) &&
		!strings.HasPrefix(target, OwnPrefix) &&
		!strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r > '~' })
}

// Suspend ties a request to the browser that holds a secret, and returns it as text, for Resume.
// A target that is unsafe or too long gives way to the app's home page.
func (s *Service) Suspend(request Request, binding string) (string, error) {
	request.ClientID, request.Host = request.App.Client.ID, request.App.Origin.Host
	request.Binding = codes.Hash(binding)
	suspended, err := Requests.Suspend(s.Vault, request, storage.Now())
	if err != nil || isPage(request.Target) && len(suspended) <= maxRequestBytes {
		return suspended, err
	}
	request.Target = "/"
	return Requests.Suspend(s.Vault, request, storage.Now())
}

// Resume returns a suspended request, if its origin is still registered.
func (s *Service) Resume(ctx context.Context, suspended string) (request Request, err error) {
	if request, err = Requests.Resume(s.Vault, suspended); err != nil {
		return request, err
	}
	request.App, err = s.App(ctx, request.ClientID, request.Host)
	return request, err
}

// Issue returns a code for a browser's sign-in, session.ErrSingleFactor, or a refusal with the code AccessDenied.
func (s *Service) Issue(ctx context.Context, request Request, browser *session.Browser) (string, error) {
	app := request.App
	if err := s.admit(ctx, app, request.Needs, browser.Subject, session.SignInOf(browser.Session)); err != nil {
		if denial, ok := errors.AsType[*session.Denial](err); ok {
			s.Refusals.Record(ctx, diagnosis.Refusal{
				ClientID: app.Client.ID, Endpoint: Endpoint, Rule: diagnosis.RuleOf(denial.Unverified),
				Message: denial.Error(), Sent: strconv.FormatInt(browser.User.ID, 10),
			})
		}
		return "", err
	}
	secret := ticket.NewSecret()
	stored := codes.New(secret, app.Client.ID, codeLife,
		code{SignInID: browser.Session.ID, Host: request.Host, Binding: request.Binding})
	stored.UserID = browser.User.ID
	return secret, stored.Insert(ctx, s.DB.Handle)
}

// Redeem spends a code for a pass, or returns ErrStartAgain.
func (s *Service) Redeem(
	ctx context.Context, app App, secret, binding string,
) (pass string, expires time.Time, err error) {
	found, err := codes.Find(ctx, s.DB.Handle, secret)
	if errors.Is(err, storage.ErrNotFound) {
		return "", expires, ErrStartAgain
	} else if err != nil {
		return "", expires, err
	}
	spend := func(ctx context.Context, tx storage.Handle, _ string) error { return found.Consume(ctx, tx) }
	if found.ClientID != app.Client.ID || found.State.Host != app.Origin.Host ||
		found.State.Binding != codes.Hash(binding) {
		// Whoever led this browser here holds the binding, and may get to see the code.
		if err := spend(ctx, s.DB.Handle, ""); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return "", expires, err
		}
		return "", expires, ErrStartAgain
	}
	pass, expires, err = s.Sessions.OpenPass(ctx, session.PassGrant{
		UserID: found.UserID, SignInID: found.State.SignInID, Client: app.Client, Origin: app.Origin.String(),
		Redeem: spend,
	})
	if refused := refusal.From(err); refused != nil && refused.Code != refusal.Unavailable {
		err = ErrStartAgain // The issuer's page says why.
	}
	return pass, expires, err
}
