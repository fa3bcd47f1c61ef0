package account

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

var (
	errSelfDeleteOff   = refusal.Of(refusal.Forbidden, i18n.T("error.delete.off"))
	errDeleteManaged   = refusal.Of(refusal.Forbidden, i18n.T("error.delete.managed"))
	errDeleteLastAdmin = refusal.Of(refusal.Conflict, i18n.T("error.delete.last_admin"))
)

// Delete removes a user and ends their sessions. The user's ID is never reused.
func (s *Manager) Delete(ctx context.Context, by actor.Actor, userID int64) error {
	return s.manage(ctx, by, userID, func(ctx context.Context, u *userUpdate) error { return u.delete(ctx) })
}

func (u *userUpdate) delete(ctx context.Context) error {
	if err := u.lockRolesIfOperator(ctx); err != nil {
		return err
	}
	if _, err := revocation.APIKeys(ctx, u.tx, storage.APIKeyMatch{UserID: u.user.ID}); err != nil {
		return err
	}
	if err := recordEndedMemberships(ctx, u.tx, u.user); err != nil {
		return err
	}
	revoker := revocation.Revoker{Tx: u.tx, Metrics: u.Metrics, Reason: revocation.Admin}
	if _, err := revoker.Sessions(ctx, storage.SessionMatch{UserID: u.user.ID}); err != nil {
		return err
	}
	if err := u.tx.Users().Delete(ctx, u.user); err != nil {
		return err
	}
	// The email address lets the audit log name the user, until this event expires after all of the user's others.
	return audit.Record(ctx, u.tx,
		audit.Event{Action: audit.UserDeleted, UserID: u.user.ID, Detail: u.user.Email, Deleted: u.user})
}

// CheckSelfDelete says why a user cannot delete their own account now, or returns nil.
func (s *Service) CheckSelfDelete(ctx context.Context, user *storage.User) error {
	if !s.SelfDelete {
		return errSelfDeleteOff
	}
	if err := caller.From(ctx).Actor.RequireSelf(); err != nil {
		return err
	}
	return s.DB.InTx(ctx,
		func(ctx context.Context, tx storage.Handle) error { return s.checkSelfDelete(ctx, tx, user) })
}

func (s *Service) checkSelfDelete(ctx context.Context, tx storage.Handle, user *storage.User) error {
	// The company's provider would create the account again, without what it has decided about the user.
	own, err := OwnershipOf(ctx, tx, user)
	if err != nil {
		return err
	}
	if provisioned, err := tx.SCIMUsers().OfUser(ctx, user.ID); err != nil {
		return err
	} else if own.ManagedBy != "" || len(provisioned) > 0 {
		return errDeleteManaged
	}
	if slices.Contains(user.Roles, role.Admin) {
		if other, err := tx.UserRoles().OtherEnabledUserHas(ctx, user.ID, role.Admin); err != nil || !other {
			return cmp.Or(err, error(errDeleteLastAdmin))
		}
	}
	return s.RequireOtherOwners(ctx, tx, user.ID)
}

// DeleteOwn deletes the account of the signed-in user, who must confirm with their password.
func (s *Service) DeleteOwn(ctx context.Context, user *storage.User, password string) error {
	if !s.SelfDelete {
		return errSelfDeleteOff
	}
	auth, err := s.Reauthenticate(ctx, user, "password", password)
	if err != nil {
		return err
	}
	err = s.manage(ctx, actor.Server, user.ID, func(ctx context.Context, u *userUpdate) error {
		if _, err := auth.Lock(ctx, u.tx); err != nil {
			return err
		}
		// Deleting the account removes its factors, so a password alone is not enough.
		if err := RequireExistingFactor(ctx, u.tx, user.ID, caller.From(ctx).SessionID); err != nil {
			return err
		}
		if err := s.checkSelfDelete(ctx, u.tx, u.user); err != nil {
			return err
		}
		return u.delete(ctx)
	})
	if errors.Is(err, errLastAdmin) { // The other admin has left at the same moment.
		return errDeleteLastAdmin
	}
	return err
}
