package account

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var errLastAdmin = refusal.New(refusal.Conflict, "The last enabled admin cannot be deleted, disabled or demoted")

// Change is an operator's change to a user. A nil field is unchanged.
type Change struct {
	Edits
	Email         *string `json:"email,omitzero"`
	EmailVerified *bool   `json:"email_verified,omitzero"`
	Disabled      *bool   `json:"disabled,omitzero" doc:"Disabling ends every session."`
	Password      *string `json:"password,omitzero" doc:"Setting it ends every session."`
	NoPassword    bool    `json:"no_password,omitzero" doc:"Removes the password, which ends every session."`

	Attributes *Attributes `json:"attributes,omitzero" doc:"Those not named stay. An empty value or null removes one."`
	MetadataChange
}

// userUpdate is an operator's transaction on one row-locked user.
type userUpdate struct {
	*Manager
	tx      storage.Handle
	by      actor.Actor
	user    *storage.User
	catalog *role.Catalog
}

// Manage runs an operator's change on a row-locked user. The operator must have every server permission that the user
// has, and an enabled admin must remain.
func (s *Manager) Manage(
	ctx context.Context, by actor.Actor, userID int64,
	change func(context.Context, storage.Handle, *storage.User) error,
) error {
	return s.manage(ctx, by, userID, func(ctx context.Context, u *userUpdate) error {
		return change(ctx, u.tx, u.user)
	})
}

func (s *Manager) manage(
	ctx context.Context, by actor.Actor, userID int64, change func(context.Context, *userUpdate) error,
) error {
	return s.DB.InTx(notice.ByOperator(ctx), func(ctx context.Context, tx storage.Handle) (err error) {
		u := &userUpdate{Manager: s, tx: tx, by: by}
		if u.user, err = tx.Users().Lock(ctx, userID); errors.Is(err, storage.ErrNotFound) {
			return errNoUser
		} else if err != nil {
			return err
		}
		if u.catalog, err = s.Roles.For(ctx, tx, u.user); err != nil {
			return err
		}
		if err := u.authorize(ctx); err != nil {
			return err
		}
		wasAdmin := !u.user.Disabled && slices.Contains(u.user.Roles, role.Admin)
		if err := change(ctx, u); err != nil || !wasAdmin {
			return err
		}
		remains, err := tx.UserRoles().AnyEnabledUserHas(ctx, role.Admin)
		if err == nil && !remains {
			return errLastAdmin
		}
		return err
	})
}

func (u *userUpdate) authorize(ctx context.Context) error {
	if err := u.catalog.RequireCurrent(ctx, u.tx, u.by); err != nil {
		return err
	}
	return role.RequireAll(u.by, u.catalog.ServerPermissions(u.user.Roles...))
}

// lockRoles takes the permissions lock, and checks the operator's permissions again while it holds that lock.
func (u *userUpdate) lockRoles(ctx context.Context) (err error) {
	if u.catalog, err = LockRoles(ctx, u.tx, u.user); err != nil {
		return err
	}
	return u.authorize(ctx)
}

// lockRolesIfOperator precedes the disabling or deletion of a user. If the user has a server permission, that counts as
// a change of permissions. Otherwise two admins could remove each other at the same moment, and leave none.
func (u *userUpdate) lockRolesIfOperator(ctx context.Context) error {
	if !role.HasServerPermission(u.catalog.ServerPermissions(u.user.Roles...)) {
		return nil
	}
	return u.lockRoles(ctx)
}

// Update applies a change and a change of roles in one transaction. roles may be nil.
func (s *Manager) Update(
	ctx context.Context, by actor.Actor, userID int64, change Change, roles *RoleChange,
) (user *storage.User, err error) {
	if change != (Change{}) || roles == nil {
		err = role.Require(by, role.UserManage)
	}
	if roles != nil && err == nil {
		err = role.Require(by, role.RoleManage)
	}
	if change.Password != nil && change.NoPassword && err == nil {
		err = refusal.InvalidField("no_password", "Give a password or remove it, not both")
	}
	var hash string
	if change.Password != nil && err == nil {
		hash, err = s.NewPassword(ctx, userID, *change.Password)
	}
	if err != nil {
		return nil, err
	}
	err = s.manage(ctx, by, userID, func(ctx context.Context, u *userUpdate) error {
		user = u.user
		if err := u.edit(ctx, change); err != nil {
			return err
		}
		if err := u.updateMetadata(ctx, change); err != nil {
			return err
		}
		if err := u.changePassword(ctx, hash, change.NoPassword); err != nil {
			return err
		}
		var err error
		if change.Disabled != nil && *change.Disabled != user.Disabled {
			err = u.toggleDisabled(ctx)
		} else if change.Disabled != nil && user.Disabled { // The operator has now disabled them too.
			err = u.tx.SCIMUsers().ForgetDisabled(ctx, user.ID)
		}
		if err != nil || roles == nil {
			return err
		}
		return u.changeRoles(ctx, roles)
	})
	return user, err
}

func (u *userUpdate) record(ctx context.Context, action audit.Action, detail string) error {
	return audit.Record(ctx, u.tx, audit.Event{Action: action, UserID: u.user.ID, Detail: detail})
}

func (u *userUpdate) edit(ctx context.Context, change Change) error {
	before := u.user.Email
	if err := u.SaveProfile(ctx, u.tx, u.user, change.Edits, *cmp.Or(change.Email, &before)); err != nil {
		return err
	}
	verified := *cmp.Or(change.EmailVerified, &u.user.EmailVerified)
	emailChanged, verifiedChanged := u.user.Email != before, verified != u.user.EmailVerified
	if !emailChanged && !verifiedChanged {
		return nil
	}
	if emailChanged {
		if err := requireStillEnforced(ctx, u.tx, u.by, u.user, before); err != nil {
			return err
		}
	} else if !verified { // Clearing the flag proves nothing, so ProvedBy is kept.
		own, err := u.tx.Ownerships().Get(ctx, u.user)
		if err != nil {
			return err
		}
		if err := SaveVerification(ctx, u.tx, u.user, own.ProvedBy, false); err != nil {
			return err
		}
		return u.record(ctx, audit.UserUpdated, "email_verified")
	}
	if err := SaveVerification(ctx, u.tx, u.user, storage.ProvedByOperator, verified); err != nil {
		return err
	}
	// The operator may be giving their own account someone else's email address, so distrust all of its factors.
	if err := RecordOperatorAccess(ctx, u.tx, u.user, u.by, u.user.CreatedAt); err != nil || !verifiedChanged {
		return err
	}
	return u.record(ctx, audit.UserUpdated, "email_verified")
}

func (u *userUpdate) changePassword(ctx context.Context, hash string, remove bool) error {
	switch {
	case remove && u.user.PasswordHash != "":
		return u.ChangeCredentials(ctx, u.tx, u.user, credential.RemovePassword())
	case hash == "":
		return nil
	}
	if err := RequireUnmanaged(ctx, u.tx, u.user); err != nil {
		if enforced, ok := errors.AsType[*SSOError](err); ok {
			return refusal.New(refusal.SSORequired, "This user can have no password, because the upstream "+
				enforced.Upstream.ID+" enforces single sign-on for them. Exempt them there first")
		}
		return err
	}
	if err := RecordOperatorAccess(ctx, u.tx, u.user, u.by, storage.Now()); err != nil {
		return err
	}
	return u.ChangeCredentials(ctx, u.tx, u.user, credential.SetPassword(hash, ""))
}

func (u *userUpdate) toggleDisabled(ctx context.Context) error {
	if err := u.lockRolesIfOperator(ctx); err != nil {
		return err
	}
	u.user.Disabled = !u.user.Disabled
	if err := Save(ctx, u.tx, u.user, "disabled"); err != nil {
		return err
	}
	if !u.user.Disabled {
		if err := u.tx.SCIMUsers().ForgetDisabled(ctx, u.user.ID); err != nil {
			return err
		}
		return u.record(ctx, audit.UserEnabled, "")
	}
	return u.ChangeCredentials(ctx, u.tx, u.user, credential.Disable())
}
