package org

import (
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// ErrNotFound is the same for an organisation that does not exist and for one that the caller does not belong to.
var ErrNotFound = refusal.Of(refusal.NotFound, i18n.T("error.org.not_found"))

// Level is how much an actor may do in an organisation. Each level includes those before it.
type Level int

const (
	AsMember Level = iota + 1
	AsAdmin
	AsOwner
	AsOperator

	// AsSSOAdmin manages domains and single sign-on. An owner may do that too. It is the level of a set-up link, and
	// includes no other.
	AsSSOAdmin Level = -1
)

// LevelOf returns the level of a member with these roles.
func LevelOf(roles []string) Level {
	switch {
	case slices.Contains(roles, Owner):
		return AsOwner
	case slices.Contains(roles, Admin):
		return AsAdmin
	}
	return AsMember
}

// Access is what an actor may do in an organisation.
type Access struct {
	Org   *storage.Org
	Level Level
	// Member is the actor's own membership. It is nil for an operator and for a set-up link.
	Member *storage.Member
}

// Require refuses an actor below a level. They get ErrNotFound, as a stranger does.
func (a Access) Require(level Level) error {
	if level == AsSSOAdmin && a.Level != AsSSOAdmin {
		level = AsOwner
	}
	if a.Level < level {
		return ErrNotFound
	}
	return nil
}

func requireOperator(by actor.Actor) error { return role.Require(by, role.OrgManage) }

// Authorize is the one rule for who may see or change the organisation with an ID or a slug. A route for members must
// pass actor.User(id, nil), so that an operator is only a member there.
func Authorize(
	ctx context.Context, h storage.Handle, by actor.Actor, reference string, level Level,
) (access Access, err error) {
	userID, isUser := by.UserID()
	switch {
	case !IsReference(reference):
		return Access{}, ErrNotFound
	case requireOperator(by) == nil:
		access.Level = AsOperator
		access.Org, err = h.Orgs().Find(ctx, reference)
	case by.Type() == actor.TypeSetupLink:
		access.Level = AsSSOAdmin
		if access.Org, err = h.Orgs().Find(ctx, reference); err == nil && access.Org.ID != by.Name() {
			err = storage.ErrNotFound
		}
	case !isUser:
		return Access{}, ErrNotFound
	default:
		var own *storage.Membership
		if own, err = h.Members().Get(ctx, userID, reference); err == nil {
			access = Access{Org: &own.Org, Level: LevelOf(own.Roles), Member: &own.Member}
		}
	}
	if errors.Is(err, storage.ErrNotFound) {
		return Access{}, ErrNotFound
	} else if err != nil {
		return Access{}, err
	}
	return access, access.Require(level)
}

// Authorize is the function of that name, outside a transaction.
func (s *Service) Authorize(ctx context.Context, by actor.Actor, reference string, level Level) (Access, error) {
	return Authorize(ctx, s.DB.Handle, by, reference, level)
}

// LockAndAuthorize is Authorize for the organisation with an ID, whose row it locks first.
func LockAndAuthorize(ctx context.Context, tx storage.Handle, by actor.Actor, id string, level Level) (Access, error) {
	if _, err := tx.Orgs().Lock(ctx, id); errors.Is(err, storage.ErrNotFound) {
		return Access{}, ErrNotFound
	} else if err != nil {
		return Access{}, err
	}
	return Authorize(ctx, tx, by, id, level)
}

// Change runs edit with the organisation's row locked. It authorizes the actor again under that lock, so two owners
// cannot remove each other at once. A stranger takes no lock.
func Change(
	ctx context.Context, db *storage.DB, by actor.Actor, reference string, level Level,
	edit func(context.Context, storage.Handle, Access) error,
) error {
	first, err := Authorize(ctx, db.Handle, by, reference, level)
	if err != nil {
		return err
	}
	return db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		access, err := LockAndAuthorize(ctx, tx, by, first.Org.ID, level)
		if err != nil {
			return err
		}
		return edit(ctx, tx, access)
	})
}

func (s *Service) change(
	ctx context.Context, by actor.Actor, reference string, level Level,
	edit func(context.Context, storage.Handle, Access) error,
) error {
	return Change(ctx, s.DB, by, reference, level, edit)
}

// currentActor returns the user who once made an invitation or a set-up link, as they are now. It returns ErrNotFound
// if they are deleted or disabled, because such a user may still have a membership.
func currentActor(ctx context.Context, h storage.Handle, id int64, withServerPermissions bool) (actor.Actor, error) {
	user, err := h.Users().ByID(ctx, id)
	switch {
	case errors.Is(err, storage.ErrNotFound), err == nil && user.Disabled:
		return actor.Actor{}, ErrNotFound
	case err != nil:
		return actor.Actor{}, err
	case !withServerPermissions:
		return actor.User(id, nil), nil
	}
	catalog, err := role.Load(ctx, h)
	if err != nil {
		return actor.Actor{}, err
	}
	return actor.User(id, catalog.ServerPermissions(user.Roles...)), nil
}
