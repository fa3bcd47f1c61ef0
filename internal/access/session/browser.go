package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// BrowserClientID is the reserved client ID of browser sessions.
const BrowserClientID = revocation.BrowserClientID

// ErrSignedOut is returned when the browser session that approved a request has ended.
var ErrSignedOut = refusal.Of(refusal.RefreshInvalid, i18n.T("error.sign_in_ended"))

// BrowserSession is a user's session on the hosted pages. It is an ordinary session row, and its cookie is a refresh
// token that no route rotates.
type BrowserSession struct {
	Subject
	Session *storage.Session
}

// SignInRequest holds what a sign-in on the hosted pages adds to an authentication.
type SignInRequest struct {
	// StepUp requires a second factor.
	StepUp bool
	// RememberedSecret is what the browser has kept from an earlier SignInResult of this user, if anything.
	RememberedSecret string
	Purpose          Purpose
	// Remember asks to remember the browser, if this sign-in has a correct code.
	Remember bool
	// previousID is the same user's session in this browser, or "".
	previousID string
}

type SignInResult struct {
	Cookie string
	// RememberedSecret is set if this sign-in has remembered the browser.
	RememberedSecret string
	// RecoveryCodes are set if the user enrolled an authenticator app during this login.
	RecoveryCodes []string
}

// SignIn opens a browser session. If previous belongs to the same user, it continues under the new cookie, so that
// their apps stay signed in. Other users' sessions in the browser end.
func (s *Service) SignIn(
	ctx context.Context, auth *account.Authentication, previous *BrowserSession, request SignInRequest,
) (SignInResult, error) {
	issued, err := s.newSession(ctx, auth.User().ID, Policy{
		ClientID: BrowserClientID, RefreshTTL: s.BrowserSessionTTL, Request: Request{StepUp: request.StepUp},
	}, nil, nil)
	if err != nil {
		return SignInResult{}, err
	}
	issued.Session.BrowserID = caller.From(ctx).BrowserID
	if previous != nil && previous.Impersonator != nil { // The user's own session must inherit nothing from it.
		if err := s.End(ctx, previous.Session.ID, revocation.Logout); err != nil {
			return SignInResult{}, err
		}
		previous = nil
	}
	sameUser := previous != nil && previous.User.ID == auth.User().ID
	if sameUser {
		request.previousID = previous.Session.ID
	}
	var secret string
	_, err = s.logIn(ctx, auth, issued, request, func(ctx context.Context, tx storage.Handle) (err error) {
		// A session of schema 5 shows that its user knows the browser, although it has no browser ID.
		if !sameUser || previous.Session.BrowserID != "" {
			if err := s.reportNewBrowser(ctx, tx, issued.User); err != nil {
				return err
			}
		}
		if secret, err = s.rememberIfAsked(ctx, tx, issued, request); err != nil {
			return err
		}
		if sameUser {
			err := reauthenticate(ctx, tx, previous.Session.ID, issued.Session)
			if !errors.Is(err, storage.ErrNotFound) {
				return err
			}
		}
		if err := reuseBrowserSessionID(ctx, tx, issued.Session); err != nil {
			return err
		}
		return tx.Sessions().Insert(ctx, issued.Session)
	})
	if err == nil {
		err = s.signOutOthers(ctx, previous, auth.User().ID)
	}
	if err != nil {
		return SignInResult{}, err
	}
	cookie, err := issued.RefreshToken()
	return SignInResult{Cookie: cookie, RememberedSecret: secret, RecoveryCodes: issued.RecoveryCodes}, err
}

// reauthenticate overwrites an existing session with a fresh one, and keeps its ID.
func reauthenticate(ctx context.Context, tx storage.Handle, id string, fresh *storage.Session) error {
	old, err := tx.Sessions().Lock(ctx, id)
	if err != nil {
		return err
	}
	if old.BrowserID != fresh.BrowserID {
		if err := tx.Sessions().MoveToBrowser(ctx, old, fresh.BrowserID); err != nil {
			return err
		}
	}
	fresh.ID, fresh.CreatedAt, fresh.SweepAt, fresh.Generation = old.ID, old.CreatedAt, old.SweepAt, old.Generation+1
	if fresh.UpstreamSessionID != "" {
		if err := tx.Sessions().MoveChildrenToUpstream(ctx, fresh); err != nil {
			return err
		}
	}
	// A SAML app's logout finds the browser session only through the app's own session.
	if err := tx.Sessions().ExtendChildren(ctx, fresh, client.TypeSAML); err != nil {
		return err
	}
	return tx.Sessions().Update(ctx, fresh)
}

// reuseBrowserSessionID gives a new browser session the ID of the user's expired one, if app sessions of the expired
// one are still live in this browser. Those apps' ID tokens then lead to the new session.
func reuseBrowserSessionID(ctx context.Context, tx storage.Handle, fresh *storage.Session) error {
	sessions, err := tx.Sessions().InBrowsers(ctx, fresh.BrowserID)
	if err != nil {
		return err
	}
	for _, app := range sessions {
		isParent := func(other *storage.Session) bool { return other.ID == app.ParentID }
		if app.UserID != fresh.UserID || app.ParentID == "" || slices.ContainsFunc(sessions, isParent) {
			continue
		}
		// The old row may be gone, so use the time as a generation that no earlier cookie has.
		fresh.ID, fresh.Generation = app.ParentID, fresh.CreatedAt.Unix()
		if _, err := tx.Sessions().Delete(ctx, fresh.ID); !errors.Is(err, storage.ErrNotFound) {
			return err
		}
		return nil
	}
	return nil
}

// AssignBrowserID gives the caller's browser ID to a browser session and its app sessions. Schema 5 stored no such ID.
func (s *Service) AssignBrowserID(ctx context.Context, browser *BrowserSession) error {
	id := caller.From(ctx).BrowserID
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Users().LockRow(ctx, browser.User.ID); err != nil {
			return err
		}
		if err := tx.Sessions().MoveToBrowser(ctx, browser.Session, id); err != nil {
			return err
		}
		return throttle.RememberBrowser(ctx, tx, browser.User.ID)
	})
	browser.Session.BrowserID = id
	return err
}

// BrowserSession returns the browser session for a cookie, or nil if the cookie is invalid or the session has ended.
func (s *Service) BrowserSession(ctx context.Context, cookie string) (*BrowserSession, error) {
	claims, err := s.Tokens.ReadRefresh(ctx, cookie)
	if errors.Is(err, token.ErrInvalidRefresh) ||
		err == nil && (claims.ClientID != BrowserClientID || claims.Expired()) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	browser, err := s.loadBrowserSession(ctx, claims)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return browser, nil
}

func (s *Service) loadBrowserSession(ctx context.Context, claims *token.Refresh) (*BrowserSession, error) {
	found, err := s.DB.SessionWithUser(claims.SessionID)
	if err != nil {
		return nil, err
	}
	row, user := &found.Session, &found.User
	if row.Generation != claims.Generation {
		return nil, storage.ErrNotFound
	}
	checked, err := s.recheckInUse(ctx, user, row.ID, row.AuthenticatedAt.Time())
	if checked && err == nil {
		user, err = s.DB.Users().ByID(ctx, row.UserID)
	}
	if err != nil {
		return nil, err
	}
	s.recordSessionUse(ctx, row.ID, row.RotatedAt)
	subject, err := s.subject(ctx, s.DB.Handle, user)
	if err == nil {
		err = subject.loadImpersonator(ctx, s.DB.Handle, row.Impersonator, row.CreatedAt)
	}
	if err != nil {
		return nil, err
	}
	browser := &BrowserSession{Subject: subject, Session: row}
	if _, err = s.CheckBrowser(ctx, browser, Request{}); refusal.From(err) != nil { // The sign-in page will say why.
		err = storage.ErrNotFound
	}
	return browser, err
}

// CheckBrowser is CheckPolicy for a browser session, whose user can still be asked for a code. A skipped code must not
// cost the token an API, so in that case the error is ErrSingleFactor. The membership that the token would be for, if
// any, is returned with a refusal too.
func (s *Service) CheckBrowser(
	ctx context.Context, browser *BrowserSession, request Request,
) (*storage.Membership, error) {
	policy, err := s.accessPolicy(ctx)
	if err != nil {
		return nil, err
	}
	subject, orgErr := s.withOrg(ctx, browser.Subject, request)
	_, err = policy.check(subject, AuthMethodsOf(browser.Session), request)
	if err == nil && browser.SkippedCode() && policy.audienceNeedsFactor(browser.User, request.Audience) {
		err = ErrSingleFactor
	}
	// Nobody should enroll a second factor only to be refused as a stranger.
	if orgErr != nil && (err == nil || errors.Is(err, ErrSingleFactor)) {
		err = orgErr
	}
	return subject.Membership, err
}

// freshLoginTTL is how long a login that was made during an app's request counts as the new login that it asked for.
const freshLoginTTL = time.Hour

// SignedInFor reports whether the user has signed in since an app's request began, and recently.
func (b *BrowserSession) SignedInFor(requestedAt storage.Timestamp) bool {
	at := b.Session.AuthenticatedAt
	return at >= requestedAt && time.Since(at.Time()) < freshLoginTTL
}
