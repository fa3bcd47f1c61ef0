// Package handoff turns a browser session into a first-party app's session, so that apps on the JSON API can use every
// login method that needs a browser. It is a code flow with PKCE, for the URIs in LATCHKEY_APP_REDIRECT_URIS.
package handoff

import (
	"context"
	"crypto/subtle"
	"errors"
	"net/url"
	"regexp"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/internal/access/authrequest"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const (
	// freshLoginTTL leaves the user time to save recovery codes between signing in and returning to the app.
	freshLoginTTL = 10 * time.Minute
	codeTTL       = time.Minute
	maxStateBytes = 512

	codes ticket.Kind[code] = "handoff code"
)

// Requests are the handoffs that wait for their user to sign in.
var Requests = authrequest.Kind[Request]{Path: "/login/app/return", Envelope: "handoff request"}

var (
	challengePattern = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

	errInvalidCode = refusal.New(refusal.BadCredentials,
		"The code is unknown, used or expired, or the code_verifier is not that of its challenge")
)

type Service struct {
	DB       *storage.DB
	Vault    *keys.Vault
	Sessions *session.Service
	// URIs are the allowed redirect URIs of the operator's own apps.
	URIs []string
}

type Request struct {
	RedirectURI string            `json:"redirect_uri"`
	Challenge   string            `json:"challenge"`
	State       string            `json:"state,omitzero"`
	UILocales   string            `json:"ui_locales,omitzero"`
	StartedAt   storage.Timestamp `json:"started_at"`
}

type code struct {
	BrowserSessionID string `json:"sign_in"`
	Challenge        string `json:"challenge"`
}

func (s *Service) CheckURI(uri string) error {
	if !client.Matches(s.URIs, uri) {
		return refusal.InvalidField("redirect_uri",
			"The redirect_uri is missing, or is not in LATCHKEY_APP_REDIRECT_URIS")
	}
	return nil
}

// Suspend validates a request's parameters, and encodes the request as text that Resume accepts.
func (s *Service) Suspend(parameters url.Values) (string, error) {
	request := Request{
		RedirectURI: parameters.Get("redirect_uri"), Challenge: parameters.Get("code_challenge"),
		State: parameters.Get("state"), StartedAt: storage.Now(),
		UILocales: i18n.ShortList(parameters.Get("ui_locales")),
	}
	if err := s.CheckURI(request.RedirectURI); err != nil {
		return "", err
	}
	if method := parameters.Get("code_challenge_method"); method != "" && method != "S256" ||
		!challengePattern.MatchString(request.Challenge) || len(url.QueryEscape(request.State)) > maxStateBytes {
		return "", refusal.Newf(refusal.Invalid,
			"The app must send an S256 code_challenge of 43 base64url characters, and a state of at most %d",
			maxStateBytes)
	}
	return Requests.Suspend(s.Vault, request, request.StartedAt)
}

func (s *Service) Resume(suspended string) (Request, error) {
	request, err := Requests.Resume(s.Vault, suspended)
	if err != nil {
		return request, err
	}
	return request, s.CheckURI(request.RedirectURI)
}

// IsSatisfiedBy reports whether the user signed in after this request started. browser may be nil. An older browser
// session does not count, because the next click would then undo the app's logout.
func (r Request) IsSatisfiedBy(browser *session.BrowserSession) bool {
	if browser == nil || browser.SkippedCode() && browser.HasServerPermission() { // The app cannot ask for a step-up.
		return false
	}
	return browser.Session.AuthenticatedAt >= max(r.StartedAt, storage.Now().Add(-freshLoginTTL))
}

// Issue stores a code and returns the redirect URI with that code. The caller must have checked IsSatisfiedBy. It
// fails with a session.RequiredAction if the user must do that first.
func (s *Service) Issue(ctx context.Context, request Request, browser *session.BrowserSession) (string, error) {
	if err := s.Sessions.CheckRequiredActions(browser.Subject, nil, request.StartedAt); err != nil {
		return "", err
	}
	secret := ticket.NewSecret()
	stored := codes.New(secret, "", codeTTL, code{browser.Session.ID, request.Challenge})
	stored.UserID = browser.User.ID
	return request.callback(url.Values{"code": {secret}}), stored.Insert(ctx, s.DB.Handle)
}

// DeniedURL returns the redirect URI with the error for a user who has refused to go on.
func (r Request) DeniedURL() string { return r.callback(url.Values{"error": {"access_denied"}}) }

func (r Request) callback(query url.Values) string {
	separator := "?"
	if r.State != "" {
		query.Set("state", r.State)
	}
	if strings.Contains(r.RedirectURI, "?") {
		separator = "&"
	}
	return r.RedirectURI + separator + query.Encode()
}

// Redeem exchanges a code for a session. Like one from a JSON login, that session outlives the browser session.
func (s *Service) Redeem(
	ctx context.Context, secret, verifier string, policy session.Policy,
) (*session.IssuedSession, error) {
	found, err := codes.Find(ctx, s.DB.Handle, secret)
	challenge := []byte(oauth2.S256ChallengeFromVerifier(verifier))
	if errors.Is(err, storage.ErrNotFound) ||
		err == nil && subtle.ConstantTimeCompare(challenge, []byte(found.State.Challenge)) != 1 {
		return nil, errInvalidCode
	} else if err != nil {
		return nil, err
	}
	issued, err := s.Sessions.OpenFromBrowser(ctx, session.OpenParams{
		UserID: found.UserID, BrowserSessionID: found.State.BrowserSessionID, Policy: policy, Offline: true,
		Redeem: func(ctx context.Context, tx storage.Handle, _ string) error { return found.Consume(ctx, tx) },
	})
	if errors.Is(err, session.ErrSignedOut) {
		return nil, errInvalidCode
	}
	return issued, err
}
