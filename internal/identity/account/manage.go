package account

import (
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

var errLastAdmin = refusal.New(refusal.Conflict, "The last enabled admin cannot be deleted, disabled or demoted")

// Change is an operator's change to a user. A nil field stays.
type Change struct {
	Edits
	Email         *string `json:"email,omitzero"`
	EmailVerified *bool   `json:"email_verified,omitzero"`
	Disabled      *bool   `json:"disabled,omitzero" doc:"Disabling ends every session."`
	Password      *string `json:"password,omitzero" doc:"Setting it ends every session."`

	Attributes *Attributes `json:"attributes,omitzero" doc:"Those not named stay. An empty value or null removes one."`
	ExternalID *string     `json:"external_id,omitzero" doc:"The user's id in another system."`
}

// managed is a user whom an operator is changing.
type managed struct {
	revocation.Revoker
	user    *storage.User
	catalog *role.Catalog
}

// Manage runs an operator's change on a locked user. The operator must have
// every server permission that the user has, and an enabled admin must remain.
func (s *Service) Manage(
	ctx context.Context, by actor.Actor, userID int64,
	change func(context.Context, revocation.Revoker, *storage.User) error,
) error {
	return s.manage(ctx, by, userID, func(ctx context.Context, m managed) error {
		return change(ctx, m.Revoker, m.user)
	})
}

func (s *Service) manage(
	ctx context.Context, by actor.Actor, userID int64, change func(context.Context, managed) error,
) error {
	return s.DB.InTx(notice.ByOperator(ctx), func(ctx context.Context, tx storage.Handle) (err error) {
		m := managed{Revoker: revocation.Revoker{Tx: tx, Metrics: s.Metrics, Reason: revocation.Admin}}
		if m.catalog, err = role.Lock(ctx, tx); err != nil {
			return err
		}
		if err := m.catalog.RequireCurrent(ctx, tx, by); err != nil {
			return err
		}
		if m.user, err = tx.Users().Lock(ctx, userID); errors.Is(err, storage.ErrNotFound) {
			return errNoUser
		} else if err != nil {
			return err
		}
		if err := role.RequireAll(by, m.catalog.Permissions(m.user.Roles...)); err != nil {
			return err
		}
		wasAdmin := !m.user.Disabled && slices.Contains(m.user.Roles, role.Admin)
		if err := change(ctx, m); err != nil || !wasAdmin {
			return err
		}
		remains, err := tx.UserRoles().HeldByEnabledUser(ctx, role.Admin)
		if err == nil && !remains {
			return errLastAdmin
		}
		return err
	})
}

// Update changes a user, their roles (which may be nil), or both at once.
func (s *Service) Update(
	ctx context.Context, by actor.Actor, userID int64, change Change, roles *RoleChange,
) (user *storage.User, err error) {
	if change != (Change{}) || roles == nil {
		err = role.Require(by, role.UserManage)
	}
	if roles != nil && err == nil {
		err = role.Require(by, role.RoleManage)
	}
	var hash string
	if change.Password != nil && err == nil {
		hash, err = s.NewPassword(ctx, userID, *change.Password)
	}
	if err != nil {
		return nil, err
	}
	err = s.manage(ctx, by, userID, func(ctx context.Context, m managed) error {
		user = m.user
		if err := m.edit(ctx, change); err != nil {
			return err
		}
		if err := m.annotate(ctx, change); err != nil {
			return err
		}
		if hash != "" {
			if err := s.SavePassword(ctx, m.Tx, user, hash, "", audit.PasswordChanged); err != nil {
				return err
			}
		}
		if change.Disabled != nil && *change.Disabled != user.Disabled {
			if err := m.toggleDisabled(ctx); err != nil {
				return err
			}
		}
		if roles == nil {
			return nil
		}
		return m.changeRoles(ctx, by, roles)
	})
	return user, err
}

func (m managed) record(ctx context.Context, action audit.Action, detail string) error {
	return audit.Record(ctx, m.Tx, audit.Event{Action: action, UserID: m.user.ID, Detail: detail})
}

func (m managed) edit(ctx context.Context, change Change) error {
	email := m.user.Email
	if change.Email != nil {
		email = *change.Email
	}
	if err := SaveProfile(ctx, m.Tx, m.user, change.Edits, email); err != nil {
		return err
	}
	if change.EmailVerified == nil || *change.EmailVerified == m.user.EmailVerified {
		return nil
	}
	if err := SaveVerified(ctx, m.Tx, m.user, *change.EmailVerified); err != nil {
		return err
	}
	return m.record(ctx, audit.UserUpdated, "email_verified")
}

func (m managed) toggleDisabled(ctx context.Context) error {
	m.user.Disabled = !m.user.Disabled
	if err := Save(ctx, m.Tx, m.user, "disabled"); err != nil {
		return err
	}
	if !m.user.Disabled {
		return m.record(ctx, audit.UserEnabled, "")
	}
	if _, err := m.Sessions(ctx, storage.SessionMatch{UserID: m.user.ID}); err != nil {
		return err
	}
	if err := m.Tx.Links().DeleteOfUser(ctx, m.user.ID, storage.LinkReset, storage.LinkChangeEmail); err != nil {
		return err
	}
	return m.record(ctx, audit.UserDisabled, "")
}

// Delete removes a user and ends their sessions. Their id is never used again.
func (s *Service) Delete(ctx context.Context, by actor.Actor, userID int64) error {
	return s.manage(ctx, by, userID, func(ctx context.Context, m managed) error {
		if _, err := m.Sessions(ctx, storage.SessionMatch{UserID: userID}); err != nil {
			return err
		}
		if err := m.Tx.Users().Delete(ctx, m.user); err != nil {
			return err
		}
		return audit.Record(ctx, m.Tx, audit.Event{Action: audit.UserDeleted, UserID: userID, Deleted: m.user})
	})
}
