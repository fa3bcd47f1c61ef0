package session

import (
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// A sign-in in a remembered browser skips the code. Its session is a single-factor session with two differences: it
// satisfies LATCHKEY_MFA (see policy.go), and it can do nothing that would get it a second factor later.

// Purpose is what a sign-in is for, as far as that decides whether a remembered browser may skip the code. It spares
// the user a second sign-in, and is not a security check: that happens when the session is used.
type Purpose struct {
	// NeedsCode is set for a step-up, or for a change to the user's factors.
	NeedsCode bool
	// Administration is set if the session is going to use any server permissions that the user has.
	Administration bool
	// Audience holds the APIs that the app's token is for.
	Audience []string
}

func (p *accessPolicy) maySkipCode(subject Subject, purpose Purpose) bool {
	needsCode := purpose.NeedsCode || purpose.Administration && subject.HasServerPermission() ||
		p.audienceNeedsFactor(subject.User, purpose.Audience)
	return p.mfa.remembersBrowsers && !needsCode
}

// MaySkipCode reports whether a remembered browser would spare a user the code at a sign-in like this one.
func (s *Service) MaySkipCode(ctx context.Context, userID int64, purpose Purpose) (bool, error) {
	policy, err := s.accessPolicy(ctx)
	if err != nil || !policy.mfa.remembersBrowsers {
		return false, err
	}
	user, err := s.DB.Users().ByID(ctx, userID)
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	subject, err := s.subject(ctx, s.DB.Handle, user)
	return err == nil && policy.maySkipCode(subject, purpose), err
}

// skipsCode reports whether a sign-in of a row-locked user needs no code, because their browser is remembered.
func (s *Service) skipsCode(
	ctx context.Context, tx storage.Handle, issued *IssuedSession, request SignInRequest,
) (bool, error) {
	if request.RememberedSecret == "" || request.StepUp || !issued.access.maySkipCode(issued.Subject, request.Purpose) {
		return false, nil
	}
	return credential.IsRemembered(ctx, tx, issued.User, request.RememberedSecret, s.RememberMFA)
}

// rememberIfAsked returns the secret of a browser that it has remembered, or "". Only a code starts that time, so a
// sign-in that skips the code does not extend it.
func (s *Service) rememberIfAsked(
	ctx context.Context, tx storage.Handle, issued *IssuedSession, request SignInRequest,
) (string, error) {
	if !request.Remember || s.RememberMFA == 0 || !slices.Contains(issued.Session.Methods, mfa.MethodOTP) {
		return "", nil
	}
	return credential.RememberBrowser(ctx, tx, issued.User, s.RememberMFA)
}

// SkippedCode reports whether the session was opened without a code, in a remembered browser.
func (b *BrowserSession) SkippedCode() bool { return AuthMethodsOf(b.Session).SkippedCode() }

// Actor returns the user with the permissions that this session may use.
func (b *BrowserSession) Actor() actor.Actor { return b.actorAfter(AuthMethodsOf(b.Session)) }

// actorAfter withholds the server permissions from a session that skipped the code. With them it could reset its user's
// factors, or switch off a client's demand for one.
func (s Subject) actorAfter(methods AuthMethods) actor.Actor {
	if methods.SkippedCode() {
		s.ServerPermissions = nil
	}
	return s.Actor()
}

// RememberedBrowsers returns the browsers in which a user is not asked for a code, newest first.
func (s *Service) RememberedBrowsers(ctx context.Context, user *storage.User) ([]credential.RememberedBrowser, error) {
	if s.RememberMFA == 0 {
		return nil, nil
	}
	return credential.RememberedBrowsers(ctx, s.DB.Handle, user, s.RememberMFA)
}

var errNotRemembered = refusal.Of(refusal.NotFound, i18n.T("error.browser_not_remembered"))

// ForgetBrowsers forgets the remembered browser with an ID, or credential.AllBrowsers, at its user's request.
func (s *Service) ForgetBrowsers(ctx context.Context, userID int64, browserID string) error {
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().LockRow(ctx, userID); err != nil {
			return err
		}
		forgotten, err := credential.ForgetBrowsers(ctx, tx, userID, browserID, revocation.Revoke)
		if err == nil && forgotten == 0 && browserID != credential.AllBrowsers {
			return errNotRemembered
		}
		return err
	})
	if errors.Is(err, storage.ErrNotFound) {
		return errUserGone
	}
	return err
}
