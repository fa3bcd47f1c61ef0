package account

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// passwordProblem says why a user cannot have a password, or returns "".
func (s *Service) passwordProblem(ctx context.Context, user *storage.User, text string, rule password.Rule) string {
	if problem := rule.Problem(text); problem != "" || !s.ScreenAllPasswords && !caller.From(ctx).OnPages {
		return problem
	}
	return password.Weakness(text, user.Email, user.Username, user.Name)
}

// NewPassword checks and hashes a password that is to be set for a user.
func (s *Service) NewPassword(ctx context.Context, userID int64, text string) (hash string, err error) {
	user, err := s.DB.Users().ByID(ctx, userID)
	if errors.Is(err, storage.ErrNotFound) {
		user, err = new(storage.User), nil // which is said when it is saved
	}
	if err != nil {
		return "", err
	}
	if problem := s.passwordProblem(ctx, user, text, password.AnyCharacters); problem != "" {
		return "", refusal.InvalidField("password", problem)
	}
	return s.Hasher.Hash(ctx, text)
}

// SavePassword gives a locked user a new hash. All that the old password
// obtained goes with it: every session but the one to keep, and mailed links.
func (s *Service) SavePassword(
	ctx context.Context, tx storage.Handle, user *storage.User, hash, keepSession string, action audit.Action,
) error {
	if err := RequireUngoverned(ctx, tx, user); err != nil {
		return err
	}
	user.PasswordHash = hash
	user.PasswordVersion++
	if err := Save(ctx, tx, user, "password_hash", "password_version"); err != nil {
		return err
	}
	revoker := revocation.Revoker{Tx: tx, Metrics: s.Metrics, Reason: revocation.Password}
	if _, err := revoker.Sessions(ctx, storage.SessionMatch{UserID: user.ID, Except: keepSession}); err != nil {
		return err
	}
	if err := tx.Links().DeleteOfUser(ctx, user.ID, storage.LinkReset, storage.LinkChangeEmail); err != nil {
		return err
	}
	if err := throttle.Unlock(ctx, tx, user.ID); err != nil {
		return err
	}
	change := notice.PasswordChanged
	if action == audit.PasswordReset {
		change = notice.PasswordReset
	}
	if err := notice.Send(ctx, tx, user, change); err != nil {
		return err
	}
	return audit.Record(ctx, tx, audit.Event{Action: action, UserID: user.ID})
}

// PasswordChange is a user's own change of password.
type PasswordChange struct {
	Current, New string
	Rule         password.Rule
	// SessionID is the session that stays.
	SessionID string
}

// ChangePassword confirms the user, sets the new password and ends their other sessions.
func (s *Service) ChangePassword(ctx context.Context, user *storage.User, change PasswordChange) error {
	if err := RequireUngoverned(ctx, s.DB.Handle, user); err != nil {
		return err
	}
	var problems refusal.Fields
	if change.Current == "" && user.PasswordHash != "" {
		problems.Add("current_password", "Current password is required")
	}
	problems.Add("new_password", s.passwordProblem(ctx, user, change.New, change.Rule))
	if err := problems.Err(); err != nil {
		return err
	}
	proof, err := s.Confirm(ctx, user, "current_password", change.Current)
	if err != nil {
		return err
	}
	hash, err := s.Hasher.Hash(ctx, change.New)
	if err != nil {
		return err
	}
	return s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		locked, err := proof.Lock(ctx, tx)
		if err != nil {
			return err
		}
		return s.SavePassword(ctx, tx, locked, hash, change.SessionID, audit.PasswordChanged)
	})
}
