package account

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// freshFor is how long a sign-in confirms the changes of a user without a password.
const freshFor = 10 * time.Minute

var (
	errWrongCurrent = refusal.New(refusal.BadCredentials, "Current password is incorrect")
	errSignInAgain  = refusal.New(refusal.SignInAgain, "Sign in again to confirm that it is you")
	errLastWayIn    = refusal.New(refusal.Conflict,
		"This is your last way to sign in: add a password, a passkey or another account first")
)

// HasPassword reports whether a user has one that counts, here or in a directory.
func (s *Service) HasPassword(ctx context.Context, user *storage.User) (bool, error) {
	_, has, err := s.passwordHolder(ctx, user)
	return has, err
}

// passwordHolder returns the user as checkPassword must see them: under enforced single sign-on, without their own.
func (s *Service) passwordHolder(ctx context.Context, user *storage.User) (_ *storage.User, has bool, err error) {
	all, err := LoadEnforcement(ctx, s.DB.Handle)
	if len(all.ForUser(user)) > 0 {
		user = withoutPassword(user)
	}
	if err != nil || user.PasswordHash != "" || !user.HasUpstream {
		return user, user.PasswordHash != "", err
	}
	has, err = s.Directory.Holds(ctx, user)
	return user, has, err
}

// Confirm makes sure of a user who is logged in, before a sensitive change: by their password,
// which the field holds, or if they have none, by the caller's having just signed in.
func (s *Service) Confirm(ctx context.Context, user *storage.User, field, text string) (*Proof, error) {
	holder, hasPassword, err := s.passwordHolder(ctx, user)
	switch {
	case err != nil:
		return nil, err
	case !hasPassword:
		return confirmed(user, s.requireFreshSignIn(ctx, user))
	}
	if problem := password.InputProblem(text); problem != "" {
		return nil, refusal.InvalidField(field, strings.Replace(problem, "Password", "Current password", 1))
	}
	_, err = s.checkPassword(ctx, holder, Credentials{Password: text})
	if errors.Is(err, ErrBadCredentials) {
		err = errWrongCurrent
	}
	return confirmed(user, err)
}

func confirmed(user *storage.User, err error) (*Proof, error) {
	if err != nil {
		return nil, err
	}
	return &Proof{user: user}, nil
}

func (s *Service) requireFreshSignIn(ctx context.Context, user *storage.User) error {
	session, err := s.DB.Sessions().ByID(ctx, caller.From(ctx).SessionID)
	if errors.Is(err, storage.ErrNotFound) ||
		err == nil && (session.UserID != user.ID || session.AuthenticatedAt.Add(freshFor) < storage.Now()) {
		return errSignInAgain
	}
	return err
}

// RequireWayIn refuses a change that has left a locked user no password, usable passkey or usable identity.
func RequireWayIn(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if user.PasswordHash != "" {
		return nil
	}
	if has, err := HasUsablePasskey(ctx, tx, user.ID); err != nil || has {
		return err
	}
	identities, err := tx.Identities().OfUser(ctx, user.ID)
	usable := func(linked *storage.LinkedIdentity) bool { return linked.UpstreamID != "" }
	if err == nil && !slices.ContainsFunc(identities, usable) {
		return errLastWayIn
	}
	return err
}

// RequireExistingFactor refuses a change to a locked user's second factors from a session that has not shown one.
// A password alone opens an account that has only passkeys, and must not be enough to add a factor of its own.
func RequireExistingFactor(ctx context.Context, tx storage.Handle, userID int64, sessionID string) error {
	if has, err := HasUsablePasskey(ctx, tx, userID); err != nil || !has {
		return err
	}
	session, err := tx.Sessions().ByID(ctx, sessionID)
	switch {
	case errors.Is(err, storage.ErrNotFound):
		return errSignInAgain
	case err != nil || session.PasskeyID != "" || slices.Contains(session.Methods, MethodMFA):
		return err
	}
	return refusal.New(refusal.PasskeyRequired, "Sign in with your passkey before you change your second factors")
}
