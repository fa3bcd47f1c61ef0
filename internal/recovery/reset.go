package recovery

import (
	"context"

	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/audit"
	"github.com/latchkey/latchkey/internal/password"
	"github.com/latchkey/latchkey/internal/throttle"
	"github.com/latchkey/latchkey/storage"
)

// RequestReset mails a reset link, if the address has an account.
func (s *Service) RequestReset(ctx context.Context, email string) error {
	return s.request(ctx, storage.LinkReset, email, func(*storage.User) bool { return true })
}

// PeekReset returns the address that a live reset link was mailed to.
func (s *Service) PeekReset(ctx context.Context, token string) (email string, err error) {
	link, err := s.find(ctx, token, storage.LinkReset)
	if err != nil {
		return "", err
	}
	return link.Email, nil
}

// Reset sets a new password and ends every session. A password that is refused leaves the link unspent.
func (s *Service) Reset(ctx context.Context, token, newPassword string) error {
	link, err := s.find(ctx, token, storage.LinkReset)
	if err != nil {
		return err
	}
	hash, err := s.Accounts.NewPassword(ctx, "password", newPassword, password.AnyCharacters)
	if err != nil {
		return err
	}
	return s.spend(ctx, link, func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		if err := s.Accounts.SavePassword(ctx, tx, user, hash, "", audit.PasswordReset); err != nil {
			return err
		}
		if !user.EmailVerified {
			if err := reclaim(ctx, tx, user); err != nil {
				return err
			}
		}
		return throttle.Remember(ctx, tx, user.ID, "")
	})
}

// reclaim hands an account to the owner of its address, who has now shown up
// for the first time. Whoever registered it may be someone else, and keeps nothing.
func reclaim(ctx context.Context, tx storage.Handle, user *storage.User) error {
	if err := tx.KnownAddresses().DeleteOfUser(ctx, user.ID); err != nil {
		return err
	}
	if err := tx.Consents().DeleteOfUser(ctx, user.ID); err != nil {
		return err
	}
	if err := tx.Factors().DeleteOfUser(ctx, user.ID); err != nil {
		return err
	}
	if err := throttle.ForgetCodes(ctx, tx, user.ID); err != nil {
		return err
	}
	user.EmailVerified = true
	return account.Save(ctx, tx, user, "email_verified")
}
