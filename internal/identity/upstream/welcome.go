package upstream

import (
	"cmp"
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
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
	if err := a.joinAllowed(ctx); !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if a.person.Email == "" {
		return a.errUnlinked(a.up.Title() + " gave no verified email address, which a new account needs")
	}
	// Before the look-up, so that the answer is the same whether or not the address has an account.
	if err := account.RequireOpenAddress(ctx, a.DB.Handle, a.person.Email, a.up.ID); err != nil {
		return err
	}
	if a.up.Proves(a.person) {
		if invited, err = a.Invitations.ForProven(ctx, a.person.Email); err != nil {
			return err
		}
	}
	owner, err := account.ByEmail(ctx, a.DB.Handle, a.person.Email)
	if err == nil {
		if released, err := a.meet(ctx, owner, invited); !released {
			return err
		}
	} else if !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	if a.isClosed() && invited == nil {
		return a.errNoAccount()
	}
	return a.create(ctx, invited)
}

func (a *arrival) isClosed() bool { return a.SignupClosed || a.up.NoSignup }

func (a *arrival) errNoAccount() error {
	return a.errUnlinked("No account here is linked to this " + a.up.Title() + " account")
}

// meet deals with the account that has the person's address. It joins it, refuses, or
// reports that the account has given the address up. The invitation may be nil.
func (a *arrival) meet(
	ctx context.Context, owner *storage.User, invited *storage.Invitation,
) (released bool, err error) {
	matched, err := a.newcomer().match(ctx, a.DB.Handle, owner)
	switch {
	case err != nil:
		return false, err
	case matched == matchOwn:
		return false, a.join(ctx, owner, invited)
	case matched == matchPredecessor && (!a.isClosed() || invited != nil):
		if released, err := a.releaseAddress(ctx, owner); released || err != nil {
			return released, err
		}
	}
	a.Log.WarnContext(ctx, "a first sign-in was refused, because an account that is not linked to it has its address",
		"upstream", a.up.ID, "user_id", owner.ID, "fix", linkCommand(owner, a.up))
	err = a.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		return audit.Record(ctx, tx, audit.Event{
			Action: audit.IdentityLinkRefused, UserID: owner.ID, Detail: a.up.ID + " " + a.person.Subject,
		})
	})
	switch {
	case err != nil:
		return false, err
	case matched == matchPredecessor && a.person.EmailVerified:
		return false, refusal.New(refusal.AccessDenied,
			"An account with this email address exists, and is not linked to "+
				"this "+a.up.Title()+" account but to an earlier one. If it is yours, ask an administrator to link it")
	case a.isClosed(): // Only where anyone could register may it show that the address is taken.
		return false, a.errNoAccount()
	}
	return false, a.errTaken()
}

func (a *arrival) errTaken() error {
	return a.errUnlinked("An account with this email address exists, and is not linked to " + a.up.Title() + " yet")
}

// join links the person to their own account, and gives it the roles of the invitation, which may be nil.
func (a *arrival) join(ctx context.Context, owner *storage.User, invited *storage.Invitation) error {
	err := a.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		if owner, err = account.LockWithRoles(ctx, tx, owner.ID); err != nil {
			return err
		}
		if matched, err := a.newcomer().match(ctx, tx, owner); err != nil || matched != matchOwn {
			return cmp.Or(err, storage.ErrNotFound)
		}
		if err := a.Accounts.Prove(ctx, tx, owner, a.claim()); err != nil {
			return err
		}
		return a.add(ctx, tx, owner)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return errSignInGone
	}
	if err == nil && invited != nil {
		err = a.Invitations.AcceptAs(ctx, invited, account.By(owner, account.Way{}, ""))
		if errors.Is(err, invitation.ErrDead) {
			return nil
		}
	}
	return err
}

func (a *arrival) claim() account.Claim {
	return account.Claim{
		By: storage.ProvedByUpstream, BringsRoles: true, Identity: a.identity(), Confirmed: a.confirmed,
	}
}

// create makes the account. The invitation may be nil.
func (a *arrival) create(ctx context.Context, invited *storage.Invitation) error {
	signup := account.Newcomer{
		Profile: a.profile(), Terms: account.Terms{EmailVerified: a.person.EmailVerified},
		ProvedBy: storage.ProvedByNobody, UpstreamID: a.up.ID,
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
				audit.Event{Action: audit.IdentityLinked, UserID: user.ID, Detail: linked.Name()})
		},
	}
	if a.up.Proves(a.person) && (invited == nil || account.SameMailbox(invited.Email, a.person.Email)) {
		signup.ProvedBy = storage.ProvedByUpstream
	}
	admit := func() (err error) {
		if invited != nil {
			_, err = a.Invitations.Accept(ctx, invited, signup)
		} else {
			_, err = a.Accounts.Admit(ctx, signup)
		}
		return err
	}
	if invited == nil && !a.up.Governs() {
		signup.Quota = a.Accounts.Throttle.FirstSignIns(ctx)
	}
	err := admit()
	if errors.Is(err, account.ErrTaken) && signup.Username != "" {
		signup.Username = ""
		err = admit()
	}
	if errors.Is(err, account.ErrTaken) {
		return a.errTaken()
	}
	return err
}
