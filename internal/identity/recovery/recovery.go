// Package recovery is all that a link mailed to a user does: it resets a password,
// verifies an address, confirms a change of address, and signs in.
//
// A link's token is stored hashed, expires, and works once.
package recovery

import (
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// ErrDeadLink refuses a token that is unknown, used or expired.
var ErrDeadLink = refusal.InvalidField("token", "This link has expired or has been used; ask for a new one")

// Service holds the rules for mailed links.
type Service struct {
	*Mailer
	DB       *storage.DB
	Accounts *account.Service
	// EmailLogin lets a mailed code or link sign in.
	EmailLogin bool
}

// eligibility says whether an enabled user may be sent a mail. It is asked of a decoy too.
type eligibility func(context.Context, storage.Handle, *storage.User) (bool, error)

// unmanaged leaves out the users whose mailbox must not become a way around their organisation.
func unmanaged(ctx context.Context, h storage.Handle, user *storage.User) (bool, error) {
	own, err := account.OwnershipOf(ctx, h, user)
	return own.ManagedBy == "", err
}

// toOwner takes one of a kind of mail's quota, and calls send with the address's eligible user, or an empty one, so
// that the caller cannot tell whether there is an account. The mail must go to the stored address, since another
// spelling with the same key may be another mailbox.
func (s *Service) toOwner(
	ctx context.Context, kind, email string, eligible eligibility,
	send func(context.Context, storage.Handle, *storage.User) error,
) error {
	if problem := account.EmailProblem(email); problem != "" {
		return refusal.InvalidField("email", problem)
	}
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := s.Accounts.Throttle.Mails(ctx, kind, account.EmailKey(email)).Take(ctx, tx); err != nil {
			return err
		}
		user, err := account.ByEmail(ctx, tx, email)
		if errors.Is(err, storage.ErrNotFound) {
			user, err = new(storage.User), nil
		}
		if err != nil {
			return err
		}
		if ok, err := eligible(ctx, tx, user); err != nil {
			return err
		} else if !ok || user.Disabled {
			user = new(storage.User)
		}
		return send(ctx, tx, user)
	})
	if errors.Is(err, storage.ErrOrphan) {
		return nil // The account has just been deleted.
	}
	return err
}

// Preview is what a live link would do.
type Preview struct {
	// Email is where the link was mailed to.
	Email string
	// Takeover is what using it removes, or nil.
	Takeover *account.Takeover
}

// preview describes a link that makes a claim to a user's account.
func (s *Service) preview(ctx context.Context, userID int64, email string, claim account.Claim) (Preview, error) {
	user, err := s.DB.Users().ByID(ctx, userID)
	if errors.Is(err, storage.ErrNotFound) {
		return Preview{}, ErrDeadLink
	} else if err != nil {
		return Preview{}, err
	}
	takeover, err := s.Accounts.PlanTakeover(ctx, s.DB.Handle, user, claim)
	return Preview{Email: email, Takeover: takeover}, err
}

// find returns a live link for one of the purposes, without spending it.
func (s *Service) find(ctx context.Context, token string, purposes ...storage.LinkPurpose) (*storage.Link, error) {
	if token == "" {
		return nil, refusal.InvalidField("token", "Token is required")
	}
	link, err := s.DB.Links().ByHash(ctx, hashOf(token))
	if errors.Is(err, storage.ErrNotFound) || err == nil && !slices.Contains(purposes, link.Purpose) {
		return nil, ErrDeadLink
	}
	return link, err
}

// spend uses a link up and runs its effect on the locked user, all or nothing.
func (s *Service) spend(
	ctx context.Context, link *storage.Link, effect func(context.Context, storage.Handle, *storage.User) error,
) error {
	err := s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := account.LockWithRoles(ctx, tx, link.UserID)
		if err != nil {
			return err
		}
		if user.Disabled || link.Purpose != storage.LinkChangeEmail && link.Email != user.Email {
			return ErrDeadLink
		}
		if err := tx.Links().Consume(ctx, link.Hash); err != nil {
			return err
		}
		return effect(ctx, tx, user)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return ErrDeadLink
	}
	return err
}
