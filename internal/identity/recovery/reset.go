package recovery

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// RequestReset mails a reset link, if the address has an account.
func (s *Service) RequestReset(ctx context.Context, email string) error {
	return s.request(ctx, storage.LinkReset, email, ungoverned)
}

// PeekReset describes a live reset link.
func (s *Service) PeekReset(ctx context.Context, token string) (Preview, error) {
	link, err := s.find(ctx, token, storage.LinkReset)
	if err != nil {
		return Preview{}, err
	}
	user, err := s.DB.Users().ByID(ctx, link.UserID)
	if errors.Is(err, storage.ErrNotFound) {
		return Preview{}, ErrDeadLink
	}
	if err != nil {
		return Preview{}, err
	}
	preview := Preview{Email: link.Email}
	reclaims, err := s.Reclaimable(ctx, user)
	if reclaims {
		preview.Warning = ReclaimWarning
	}
	return preview, err
}

// Reset sets a new password, verifies the address and ends every session. It
// signs nobody in. A password that is refused leaves the link unspent.
func (s *Service) Reset(ctx context.Context, token, newPassword string) error {
	link, err := s.find(ctx, token, storage.LinkReset)
	if err != nil {
		return err
	}
	hash, err := s.Accounts.NewPassword(ctx, link.UserID, newPassword)
	if err != nil {
		return err
	}
	return s.spend(ctx, link, func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		if _, err := s.prove(ctx, tx, user); err != nil {
			return err
		}
		if err := s.Accounts.SavePassword(ctx, tx, user, hash, "", audit.PasswordReset); err != nil {
			return err
		}
		return throttle.RememberReset(ctx, tx, user.ID)
	})
}
