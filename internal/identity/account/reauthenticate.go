package account

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// recentSignInWindow is how long after signing in a user without a password may make sensitive changes.
const recentSignInWindow = 10 * time.Minute

var (
	errWrongCurrent     = refusal.Of(refusal.BadCredentials, i18n.T("error.wrong_current_password"))
	errReauthRequired   = refusal.Of(refusal.ReauthenticationRequired, i18n.T("error.reauthenticate"))
	errLastSignInMethod = refusal.Of(refusal.Conflict, i18n.T("error.last_sign_in_method"))
)

// ErrCodeSkipped refuses a change to second factors in a session that a remembered browser opened without a code.
var ErrCodeSkipped = refusal.Of(refusal.ReauthenticationRequired, i18n.T("error.code_skipped"))

// HasPassword reports whether a user has a usable password, either local or in a directory.
func (s *Service) HasPassword(ctx context.Context, user *storage.User) (bool, error) {
	_, has, err := s.userForPasswordCheck(ctx, user)
	return has, err
}

// userForPasswordCheck returns the user to pass to checkPassword, and whether they have a usable password. Under
// enforced single sign-on the local password is left out.
func (s *Service) userForPasswordCheck(ctx context.Context, user *storage.User) (_ *storage.User, has bool, err error) {
	all, err := LoadEnforcement(ctx, s.DB.Handle, user.Email)
	if len(all.ForUser(user)) > 0 {
		user = withoutPassword(user)
	}
	if err != nil || user.PasswordHash != "" || !user.HasUpstream {
		return user, user.PasswordHash != "", err
	}
	has, err = s.Directory.HasEntry(ctx, user)
	return user, has, err
}

// Reauthenticate checks a signed-in user's password before a sensitive change, and reports validation errors under the
// given field name. A user without a password must have signed in recently instead.
func (s *Service) Reauthenticate(ctx context.Context, user *storage.User, field, text string) (*Authentication, error) {
	if err := caller.From(ctx).Actor.RequireSelf(); err != nil { // An impersonation would pass for a recent sign-in.
		return nil, err
	}
	checked, hasPassword, err := s.userForPasswordCheck(ctx, user)
	switch {
	case err != nil:
		return nil, err
	case !hasPassword:
		return authenticated(user, s.requireRecentSignIn(ctx, user))
	}
	if problem := password.InputProblemOf(i18n.T("field.current_password"), text); !problem.IsZero() {
		return nil, refusal.InvalidInput(field, problem)
	}
	_, err = s.checkPassword(ctx, checked, Credentials{Password: text})
	if errors.Is(err, ErrBadCredentials) {
		err = errWrongCurrent
	}
	return authenticated(user, err)
}

func authenticated(user *storage.User, err error) (*Authentication, error) {
	if err != nil {
		return nil, err
	}
	return &Authentication{user: user}, nil
}

func (s *Service) requireRecentSignIn(ctx context.Context, user *storage.User) error {
	session, err := s.DB.Sessions().ByID(ctx, caller.From(ctx).SessionID)
	if errors.Is(err, storage.ErrNotFound) ||
		err == nil && (session.UserID != user.ID || session.AuthenticatedAt.Add(recentSignInWindow) < storage.Now()) {
		return errReauthRequired
	}
	return err
}

// RequireSignInMethod refuses a change that has left a row-locked user with no password, passkey or usable identity.
func RequireSignInMethod(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if user.PasswordHash != "" {
		return nil
	}
	// A passkey counts even if enforced single sign-on blocks it, because the enforcing upstream cannot be unlinked.
	passkeys, err := tx.Passkeys().OfUser(ctx, user.ID)
	if err != nil || len(passkeys) > 0 {
		return err
	}
	identities, err := tx.Identities().OfUser(ctx, user.ID)
	usable := func(linked *storage.LinkedIdentity) bool { return linked.UpstreamID != "" }
	if err == nil && !slices.ContainsFunc(identities, usable) {
		return errLastSignInMethod
	}
	return err
}

// RequireExistingFactor refuses a change to second factors by a session that used none although the user has one. A
// password alone can sign in to an account with a passkey, or in a remembered browser, but must not be enough to add,
// remove or renew a factor.
func RequireExistingFactor(ctx context.Context, tx storage.Handle, userID int64, sessionID string) error {
	session, err := tx.Sessions().ByID(ctx, sessionID)
	switch {
	case errors.Is(err, storage.ErrNotFound): // The session has just ended, and may have skipped the code.
		return errReauthRequired
	case err != nil || session.PasskeyID != "" || slices.Contains(session.Methods, MethodMFA):
		return err
	case slices.Contains(session.Methods, MethodRemembered):
		return ErrCodeSkipped
	}
	if has, err := HasUsablePasskey(ctx, tx, userID); err != nil || !has {
		return err
	}
	return refusal.Of(refusal.PasskeyRequired, i18n.T("error.passkey.needed_for_change"))
}
