package upstream

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// followRoles makes an identity give the wanted roles, and returns those that it has to withhold. Every replica
// has to read the roles again after a change, so it first looks whether there is one.
func (s *Service) followRoles(
	ctx context.Context, userID int64, identity storage.Identity, wanted []string,
) (withheld []string, err error) {
	var linked *storage.LinkedIdentity
	var given []string
	plan := func(ctx context.Context, h storage.Handle, catalog *role.Catalog, user *storage.User) (err error) {
		if linked, err = identityOf(ctx, h, userID, exactly(identity)); err != nil {
			return err
		}
		given = slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return !catalog.Has(name) })
		withheld, err = account.Withheld(ctx, h, catalog, user, given)
		given = set.Without(given, withheld)
		return err
	}
	user, err := s.DB.Users().ByID(ctx, userID)
	if err != nil {
		return nil, err
	}
	catalog, err := s.Roles.For(ctx, s.DB.Handle, user)
	if err != nil {
		return nil, err
	}
	if err := plan(ctx, s.DB.Handle, catalog, user); err != nil {
		return nil, err
	}
	roles, mapped, err := account.PlanMappedRoles(ctx, s.DB.Handle, user, linked, given)
	if err != nil || slices.Equal(roles, user.Roles) && slices.Equal(mapped, linked.MappedRoles) {
		return withheld, err
	}
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if catalog, err = role.Lock(ctx, tx); err != nil {
			return err
		}
		if user, err = tx.Users().Lock(ctx, userID); err != nil {
			return err
		}
		if err := plan(ctx, tx, catalog, user); err != nil {
			return err
		}
		return account.SaveMappedRoles(ctx, tx, user, linked, given)
	})
	return withheld, err
}

// followProfile brings a user's account up to date. If the upstream manages it, the names and address follow.
func (a *arrival) followProfile(ctx context.Context, userID int64) error {
	user, err := a.DB.Users().ByID(ctx, userID)
	if err != nil {
		return err
	}
	var theirs storage.User
	a.profile().Apply(&theirs)
	// Each step is tried alone, since a name that is taken here must not hold up the rest, or the sign-in.
	try := func(step error) {
		if refusal.From(step) != nil {
			a.Log.WarnContext(ctx, "a user's profile cannot follow their upstream", "user_id", userID, "error", step)
		} else {
			err = cmp.Or(err, step)
		}
	}
	managed := account.Manages(a.up.Settings, user)
	if managed && theirs.Name != "" && theirs.Name != user.Name {
		try(a.saveNames(ctx, userID,
			account.Edits{Name: &theirs.Name, GivenName: &theirs.GivenName, FamilyName: &theirs.FamilyName}))
	}
	if managed && a.up.IsDirectory() && theirs.Username != "" && theirs.Username != user.Username {
		try(a.saveNames(ctx, userID, account.Edits{Username: &theirs.Username}))
	}
	switch {
	case !a.person.EmailVerified:
	case (managed || a.up.Governs() && hasNoAddress(user)) && (theirs.Email != user.Email || !user.EmailVerified):
		try(a.followAddress(ctx, userID))
	case a.up.Proves(a.person) && account.SameMailbox(user.Email, theirs.Email):
		try(a.vouch(ctx, user))
	}
	return err
}

// onUser changes a locked user on the upstream's word.
func (a *arrival) onUser(
	ctx context.Context, userID int64, change func(context.Context, storage.Handle, *storage.User) error,
) error {
	return a.DB.InTx(notice.ByOperator(ctx), func(ctx context.Context, tx storage.Handle) error {
		user, err := account.LockWithRoles(ctx, tx, userID)
		if err != nil {
			return err
		}
		return change(ctx, tx, user)
	})
}

func (a *arrival) saveNames(ctx context.Context, userID int64, edits account.Edits) error {
	return a.onUser(ctx, userID, func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		return a.Accounts.SaveProfile(ctx, tx, user, edits, user.Email)
	})
}

// followAddress gives the user the person's address, which the upstream may have taken from someone else.
func (a *arrival) followAddress(ctx context.Context, userID int64) error {
	move := func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		return a.moveAddress(ctx, tx, user, a.person)
	}
	err := a.onUser(ctx, userID, move)
	if !errors.Is(err, account.ErrTaken) {
		return err
	}
	owner, findErr := account.ByEmail(ctx, a.DB.Handle, a.person.Email)
	if findErr != nil {
		return err
	}
	if released, releaseErr := a.releaseAddress(ctx, owner); !released {
		return cmp.Or(releaseErr, err)
	}
	return a.onUser(ctx, userID, move)
}

// vouch proves the address of an unproved account that already has this identity. Nothing is
// removed, because the account's holder linked the identity, and so is the address's owner.
func (a *arrival) vouch(ctx context.Context, read *storage.User) error {
	if own, err := a.DB.Ownerships().Get(ctx, read); err != nil || own.ProvedBy != storage.ProvedByNobody {
		return err
	}
	return a.onUser(ctx, read.ID, func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		if user.Email != read.Email {
			return nil
		}
		return account.SaveVerified(ctx, tx, user, storage.ProvedByUpstream)
	})
}
