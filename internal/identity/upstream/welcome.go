package upstream

import (
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// unlinked refuses a first sign-in that can neither make an account nor join one by itself.
type unlinked struct{ error }

func (u unlinked) Unwrap() error { return u.error }

func (a *arrival) errUnlinked(why string) error {
	return unlinked{refusal.New(refusal.AccessDenied, why)}
}

// welcome links a person who is new here to an account: their own, if that is certain, or else a new one.
func (a *arrival) welcome(ctx context.Context, invited *storage.Invitation) (err error) {
	if invited != nil {
		return a.create(ctx, invited)
	}
	closed := a.SignupClosed || a.up.NoSignup
	noAccount := a.errUnlinked("No account here is linked to this " + a.up.Title() + " account")
	if a.person.Email == "" {
		return a.errUnlinked(a.up.Title() + " gave no verified email address, which a new account needs")
	}
	owner, err := account.ByEmail(ctx, a.DB.Handle, a.person.Email)
	switch {
	case err == nil:
		if joined, err := a.join(ctx, owner); joined || err != nil {
			return err
		}
		if closed { // Only where anyone could register may it show that the address is taken.
			return noAccount
		}
		return a.errTaken()
	case !errors.Is(err, storage.ErrNotFound):
		return err
	}
	if a.up.Proves(a.person) {
		if invited, err = a.Invitations.ForProven(ctx, a.person.Email); err != nil {
			return err
		} else if invited != nil && !sameMailbox(invited.Email, a.person.Email) {
			invited = nil
		}
	}
	if closed && invited == nil {
		return noAccount
	}
	return a.create(ctx, invited)
}

func (a *arrival) errTaken() error {
	return a.errUnlinked("An account with this email address exists, and is not linked to " + a.up.Title() + " yet")
}

var errNotCertain = errors.New("the account may be someone else's")

// join links the account with the person's address, if both sides have verified that and the upstream is trusted.
func (a *arrival) join(ctx context.Context, owner *storage.User) (joined bool, err error) {
	if !a.up.TrustEmail || !a.person.EmailVerified || !sameMailbox(owner.Email, a.person.Email) {
		return false, nil
	}
	err = a.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		user, err := tx.Users().Lock(ctx, owner.ID)
		if err != nil {
			return err
		}
		if unproven, err := tx.UnprovenUsers().Has(ctx, user); err != nil {
			return err
		} else if unproven || !user.EmailVerified || user.Email != owner.Email {
			return errNotCertain
		}
		return a.add(ctx, tx, user)
	})
	// With another identity at this provider, the address has been given to someone new.
	if errors.Is(err, errNotCertain) || errors.Is(err, storage.ErrNotFound) || refusal.Is(err, refusal.Conflict) {
		return false, nil
	}
	return err == nil, err
}

// create makes the account. The invitation may be nil.
func (a *arrival) create(ctx context.Context, invited *storage.Invitation) error {
	newcomer := account.Newcomer{
		Profile: a.profile(), Terms: account.Terms{EmailVerified: a.person.EmailVerified},
		Proven: a.up.Proves(a.person),
		Then: func(ctx context.Context, tx storage.Handle, user *storage.User) error {
			linked := a.linkTo(user.ID, nil)
			user.HasUpstream = true
			if err := tx.Identities().Insert(ctx, linked); err != nil {
				return err
			}
			if err := tx.Users().Update(ctx, user, "has_upstream"); err != nil {
				return err
			}
			return audit.Record(ctx, tx,
				audit.Event{Action: audit.IdentityLinked, UserID: user.ID, Detail: Name(linked)})
		},
	}
	admit := func() (err error) {
		if invited != nil {
			_, err = a.Invitations.Accept(ctx, invited, newcomer)
		} else {
			_, err = a.Accounts.Admit(ctx, newcomer)
		}
		return err
	}
	if invited == nil && !a.up.Governs() {
		newcomer.Quota = a.Accounts.Throttle.FirstSignIns(ctx)
	}
	err := admit()
	if errors.Is(err, account.ErrTaken) && newcomer.Username != "" {
		newcomer.Username = ""
		err = admit()
	}
	if errors.Is(err, account.ErrTaken) {
		return a.errTaken()
	}
	return err
}
