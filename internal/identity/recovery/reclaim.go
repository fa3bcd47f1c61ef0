package recovery

import (
	"context"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/words"
	"github.com/latchkey/latchkey/storage"
)

// ReclaimWarning is said before a reset that hands an account over.
const ReclaimWarning = "This address has never been verified, so someone else may have created the account. " +
	"A new password therefore also removes any authenticator app, recovery codes and passkeys, " +
	"and unlinks other accounts."

// Reclaimable reports whether a reset would take a user's factors away. A mailbox
// is no second factor, so that is only for what may be a squatter's account: it
// registered itself, has never proved an address, and has been given no role.
func (s *Service) Reclaimable(ctx context.Context, user *storage.User) (bool, error) {
	return s.reclaimable(ctx, s.DB.Handle, user)
}

func (m *Mailer) reclaimable(ctx context.Context, h storage.Handle, user *storage.User) (bool, error) {
	unproven, err := h.UnprovenUsers().Has(ctx, user) // asked first, so that a decoy costs the same
	return unproven && words.Includes([]string{m.DefaultRole}, user.Roles), err
}

// prove verifies the address of a locked user, whose owner has just shown up. It reports whether that is for the
// first time: the account's links are then removed, and the caller must replace its password and end its sessions.
func (s *Service) prove(ctx context.Context, tx storage.Handle, user *storage.User) (firstTime bool, err error) {
	reclaims, err := s.reclaimable(ctx, tx, user)
	if err != nil {
		return false, err
	}
	if firstTime, err = tx.UnprovenUsers().Has(ctx, user); err != nil {
		return false, err
	}
	if err := account.SaveVerified(ctx, tx, user, true); err != nil || !firstTime {
		return false, err
	}
	if err := upstream.UnlinkAll(ctx, tx, s.Accounts.Metrics, user); err != nil || !reclaims {
		return true, err
	}
	return true, reclaim(ctx, tx, user)
}

// reclaim hands an account to the owner of its address, who has now shown up
// for the first time. Whoever registered it keeps nothing.
func reclaim(ctx context.Context, tx storage.Handle, user *storage.User) error {
	hadFactors, err := tx.Factors().Any(ctx, user.ID)
	if err != nil {
		return err
	}
	if err := tx.KnownAddresses().DeleteOfUser(ctx, user.ID); err != nil {
		return err
	}
	if err := throttle.ForgetCodes(ctx, tx, user.ID); err != nil {
		return err
	}
	if err := tx.Consents().DeleteOfUser(ctx, user.ID); err != nil {
		return err
	}
	if err := tx.Factors().DeleteOfUser(ctx, user.ID); err != nil || !hadFactors {
		return err
	}
	if err := notice.Send(ctx, tx, user, notice.FactorsReclaimed); err != nil {
		return err
	}
	return audit.Record(ctx, tx, audit.Event{Action: audit.FactorsReset, UserID: user.ID, Detail: "unverified address"})
}
