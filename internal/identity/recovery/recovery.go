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
	"github.com/latchkey/latchkey/internal/identity/upstream"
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

// ungoverned leaves out the users whose mailbox must not become a way around their organisation.
func ungoverned(ctx context.Context, h storage.Handle, user *storage.User) (bool, error) {
	governed, err := account.Governed(ctx, h, user)
	return !governed, err
}

// request mails a link to the account with an address, if there is one that is
// eligible. The caller cannot tell whether there was.
func (s *Service) request(ctx context.Context, purpose storage.LinkPurpose, email string, eligible eligibility) error {
	return s.toOwner(ctx, string(purpose), email, eligible,
		func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			// To the stored address: another spelling with the same key may be another mailbox.
			return s.send(ctx, tx, purpose, user, user.Email)
		})
}

// toOwner takes one of a kind of mail's quota, and calls send with the address's eligible user, or an empty one.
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
	// Warning is what the user must know before using it, if anything.
	Warning string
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
		user, err := upstream.LockUser(ctx, tx, link.UserID)
		if err != nil {
			return err
		}
		if user.Disabled || link.Purpose != storage.LinkChangeEmail && link.Email != user.Email {
			return ErrDeadLink
		}
		if err := tx.Links().Spend(ctx, link.Hash); err != nil {
			return err
		}
		return effect(ctx, tx, user)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return ErrDeadLink
	}
	return err
}
