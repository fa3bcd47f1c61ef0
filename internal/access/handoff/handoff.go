// Package handoff turns a sign-in on the hosted pages into the session of a first-party app. That gives
// the JSON API every way in that needs a browser. It is the code flow with PKCE, for URIs that a setting lists.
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
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const (
	// freshFor leaves time to save recovery codes between the sign-in and the return.
	freshFor      = 10 * time.Minute
	codeLife      = time.Minute
	maxStateBytes = 512

	codes ticket.Kind[code] = "handoff code"
)

// Requests are the handoffs that wait for their user to sign in.
var Requests = authrequest.Kind[Request]{Path: "/login/app/return", Envelope: "handoff request"}

var (
	challengePattern = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

	errBadCode = refusal.New(refusal.BadCredentials,
		"The code is unknown, used or expired, or the code_verifier is not that of its challenge")
)

// Service holds the rules for handoffs.
type Service struct {
	DB       *storage.DB
	Vault    *keys.Vault
	Sessions *session.Service
	// URIs are where the operator's own apps may be returned to.
	URIs []string
}

// Request is an app's wish for a sign-in.
type Request struct {
	RedirectURI string          `json:"redirect_uri"`
	Challenge   string          `json:"challenge"`
	State       string          `json:"state,omitzero"`
	StartedAt   storage.Instant `json:"started_at"`
}

type code struct {
	SignInID  string `json:"sign_in"`
	Challenge string `json:"challenge"`
}

// CheckURI refuses a URI that is not one of the operator's own apps.
func (s *Service) CheckURI(uri string) error {
	if !client.Matches(s.URIs, uri) {
		return refusal.InvalidField("redirect_uri",
			"The redirect_uri is missing, or is not in LATCHKEY_APP_REDIRECT_URIS")
	}
	return nil
}

// Suspend checks a request's parameters, and returns it as text, for Resume.
func (s *Service) Suspend(parameters url.Values) (string, error) {
	request := Request{
		RedirectURI: parameters.Get("redirect_uri"), Challenge: parameters.Get("code_challenge"),
		State: parameters.Get("state"), StartedAt: storage.Now(),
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

// Resume returns a suspended request.
func (s *Service) Resume(suspended string) (Request, error) {
	request, err := Requests.Resume(s.Vault, suspended)
	if err != nil {
		return request, err
	}
	return request, s.CheckURI(request.RedirectURI)
}

// AnsweredBy reports whether a browser, which may be nil, has signed in for this request. An older
// sign-in does not count, or the app's logout would be undone by the next click.
func (r Request) AnsweredBy(browser *session.Browser) bool {
	return browser != nil && browser.Session.AuthenticatedAt >= max(r.StartedAt, storage.Now().Add(-freshFor))
}

// Issue returns the app's URI with a code for a browser that has answered the request.
func (s *Service) Issue(ctx context.Context, request Request, browser *session.Browser) (string, error) {
	secret := ticket.NewSecret()
	stored := codes.New(secret, "", codeLife, code{browser.Session.ID, request.Challenge})
	stored.UserID = browser.User.ID
	answer, separator := url.Values{"code": {secret}}, "?"
	if request.State != "" {
		answer.Set("state", request.State)
	}
	if strings.Contains(request.RedirectURI, "?") {
		separator = "&"
	}
	return request.RedirectURI + separator + answer.Encode(), stored.Insert(ctx, s.DB.Handle)
}

// Redeem spends a code for a session that, like a login's, does not end with the browser's sign-in.
func (s *Service) Redeem(ctx context.Context, secret, verifier string, policy session.Policy) (*session.Grant, error) {
	found, err := codes.Find(ctx, s.DB.Handle, secret)
	if errors.Is(err, storage.ErrNotFound) || err == nil &&
		subtle.ConstantTimeCompare([]byte(oauth2.S256ChallengeFromVerifier(verifier)),
			[]byte(found.State.Challenge)) != 1 {
		return nil, errBadCode
	} else if err != nil {
		return nil, err
	}
	grant, err := s.Sessions.OpenFromSignIn(ctx, session.SignInGrant{
		UserID: found.UserID, SignInID: found.State.SignInID, Policy: policy, Offline: true,
		Redeem: func(ctx context.Context, tx storage.Handle, _ string) error {
			return found.Consume(ctx, tx)
		},
	})
	if errors.Is(err, session.ErrSignedOut) {
		return nil, errBadCode
	}
	return grant, err
}
