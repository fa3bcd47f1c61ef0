package org

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

var (
	ErrNoMember = refusal.Of(refusal.NotFound, i18n.T("error.org.no_member"))

	errOnlyOwner = refusal.Of(refusal.Forbidden, i18n.T("error.org.only_owner"))
	errLastOwner = refusal.Of(refusal.Conflict, i18n.T("error.org.last_owner"))
)

// ListedMember is a member with their account.
type ListedMember struct {
	*storage.Member
	User *storage.User
}

// Members returns a page of an organisation's members, and the next page's cursor or 0.
func (s *Service) Members(
	ctx context.Context, by actor.Actor, reference string, cursor int64, size int,
) (listed []ListedMember, next int64, err error) {
	access, err := s.Authorize(ctx, by, reference, AsMember)
	if err != nil {
		return nil, 0, err
	}
	if err := checkPageSize(size); err != nil {
		return nil, 0, err
	}
	members, next, err := s.DB.Members().Page(ctx, access.Org.ID, cursor, size)
	if err != nil {
		return nil, 0, err
	}
	ids := make([]int64, len(members))
	for i, member := range members {
		ids[i] = member.UserID
	}
	users, err := s.DB.Users().ByIDs(ctx, ids)
	for _, member := range members {
		if user := users[member.UserID]; user != nil {
			listed = append(listed, ListedMember{member, user})
		}
	}
	return listed, next, err
}

func checkPageSize(size int) error {
	var problems refusal.Fields
	problems.Between("limit", "Limit", int64(size), 1, storage.MaxPage)
	return problems.Err()
}

// WithUser returns a member with their account.
func (s *Service) WithUser(ctx context.Context, member *storage.Member) (ListedMember, error) {
	user, err := s.DB.Users().ByID(ctx, member.UserID)
	if errors.Is(err, storage.ErrNotFound) {
		err = ErrNoMember
	}
	return ListedMember{member, user}, err
}

// OfUser returns a page of a user's memberships, and the next page's cursor or "". Only that user or an operator may
// see them, which the caller must check.
func (s *Service) OfUser(
	ctx context.Context, userID int64, cursor string, size int,
) (memberships []*storage.Membership, next string, err error) {
	if err := cmp.Or(checkCursor(cursor), checkPageSize(size)); err != nil {
		return nil, "", err
	}
	memberships, err = s.DB.Members().OfUser(ctx, userID, cursor, size+1)
	if len(memberships) > size {
		return memberships[:size], memberships[size-1].Org.Slug, err
	}
	return memberships, "", err
}

// SetMember replaces a member's roles; none means Member. Only an operator can add a user this way. Everyone else
// invites, because nobody may be made a member against their will.
func (s *Service) SetMember(
	ctx context.Context, by actor.Actor, reference string, userID int64, roles []string,
) (member *storage.Member, err error) {
	err = s.change(ctx, by, reference, AsAdmin, func(ctx context.Context, tx storage.Handle, access Access) error {
		old, err := lockMember(ctx, tx, access.Org.ID, userID)
		if err != nil {
			return err
		} else if old == nil && access.Level < AsOperator {
			return ErrNoMember
		}
		if err := access.checkChange(ctx, tx, old, roles); err != nil {
			return err
		}
		member, err = putMember(ctx, tx, access.Org.ID, userID, old, roles)
		return err
	})
	return member, err
}

// RemoveMember ends a membership. Any member may end their own.
func (s *Service) RemoveMember(ctx context.Context, by actor.Actor, reference string, userID int64) error {
	level := AsAdmin
	if own, _ := by.UserID(); own == userID {
		level = AsMember
	}
	return s.change(ctx, by, reference, level, func(ctx context.Context, tx storage.Handle, access Access) error {
		old, err := lockMember(ctx, tx, access.Org.ID, userID)
		if err != nil || old == nil {
			return cmp.Or(err, error(ErrNoMember))
		}
		if err := access.checkChange(ctx, tx, old, nil); err != nil {
			return err
		}
		return endMembership(ctx, tx, old)
	})
}

// endMembership removes a member whose row is locked.
func endMembership(ctx context.Context, tx storage.Handle, member *storage.Member) error {
	orgID, userID := member.OrgID, member.UserID
	if err := revocation.OrgTokens(ctx, tx, storage.MemberMatch{OrgID: orgID, UserID: userID}); err != nil {
		return err
	}
	if _, err := revocation.APIKeys(ctx, tx, storage.APIKeyMatch{OrgID: orgID, UserID: userID}); err != nil {
		return err
	}
	if err := tx.Members().Delete(ctx, orgID, userID); err != nil {
		return err
	}
	if err := tx.SCIMUsers().LimitMappedRoles(ctx, userID, orgID, nil); err != nil {
		return err
	}
	if err := withdrawInvitationOf(ctx, tx, member); err != nil {
		return err
	}
	return audit.Record(ctx, tx,
		audit.Event{Action: audit.OrgMemberRemoved, OrgID: orgID, UserID: userID, Detail: member.Roles.String()})
}

// lockMember returns nil if the user is no member.
func lockMember(ctx context.Context, tx storage.Handle, orgID string, userID int64) (*storage.Member, error) {
	member, err := tx.Members().Lock(ctx, orgID, userID)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	return member, err
}

// checkChange refuses to replace a member's roles unless the actor may grant the new ones. old may be nil.
func (a Access) checkChange(ctx context.Context, tx storage.Handle, old *storage.Member, roles []string) error {
	var held []string
	if old != nil {
		held = old.Roles
	}
	if err := a.RequireGrantable(ctx, tx, set.Without(roles, held)); err != nil || !slices.Contains(held, Owner) {
		return err
	}
	if a.Level < AsOwner {
		return errOnlyOwner
	}
	if slices.Contains(roles, Owner) || a.Level == AsOperator { // An operator can always appoint another owner.
		return nil
	}
	if other, err := tx.Members().HasOtherWithRole(ctx, old.OrgID, old.UserID, Owner); err != nil || other {
		return err
	}
	return errLastOwner
}

// RequireGrantable is the rule for who may give roles, directly or by an invitation. An owner may give any. An admin
// may give no role with a permission that they lack, or they could give it to themselves.
func (a Access) RequireGrantable(ctx context.Context, h storage.Handle, roles []string) error {
	catalog, err := LoadRoles(ctx, h)
	if err != nil {
		return err
	}
	return a.requireGrantable(catalog, roles)
}

func (a Access) requireGrantable(catalog *Roles, roles []string) error {
	switch {
	case a.Level >= AsOwner || len(roles) == 0:
		return nil
	case a.Level < AsAdmin:
		return ErrNotFound
	case slices.Contains(roles, Owner):
		return errOnlyOwner
	}
	held := catalog.Permissions(append([]string{Member}, a.Member.Roles...)...)
	for _, name := range roles {
		if !set.ContainsAll(held, catalog.Permissions(name)) {
			return refusal.Of(refusal.Forbidden, i18n.T("error.org.role_above_own").With("role", name))
		}
	}
	return nil
}

// putMember stores the roles of a member whose row, old, is locked or nil.
func putMember(
	ctx context.Context, tx storage.Handle, orgID string, userID int64, old *storage.Member, roles []string,
) (*storage.Member, error) {
	roles, err := CheckRoles(ctx, tx, roles)
	if err != nil {
		return nil, err
	}
	now := storage.Now()
	member := &storage.Member{OrgID: orgID, UserID: userID, Roles: roles, Revision: int64(now), CreatedAt: now}
	event := audit.Event{Action: audit.OrgMemberAdded, OrgID: orgID, UserID: userID, Detail: strings.Join(roles, " ")}
	if old != nil {
		if slices.Equal(old.Roles, member.Roles) {
			return old, nil
		}
		member.Revision, member.CreatedAt, event.Action = old.Revision, old.CreatedAt, audit.OrgMemberUpdated
		member.MappedRoles = set.Intersect(old.MappedRoles, roles)
		if LevelOf(roles) < AsAdmin && LevelOf(old.Roles) >= AsAdmin { // They could no longer make these keys.
			if _, err := revocation.APIKeys(ctx, tx, storage.APIKeyMatch{OrgID: orgID, UserID: userID}); err != nil {
				return nil, err
			}
		}
		if !set.ContainsAll(roles, old.Roles) {
			member.Revision++
			if err := tx.SCIMUsers().LimitMappedRoles(ctx, userID, orgID, roles); err != nil {
				return nil, err
			}
			if err := revocation.OrgTokens(ctx, tx, storage.MemberMatch{OrgID: orgID, UserID: userID}); err != nil {
				return nil, err
			}
		}
	}
	if err := tx.Members().Put(ctx, member); errors.Is(err, storage.ErrForeignKey) {
		return nil, ErrNoMember // The user has just been deleted.
	} else if err != nil {
		return nil, err
	}
	return member, audit.Record(ctx, tx, event)
}

// RequireOtherOwners refuses to let a user go who is the last owner of an organisation. It locks the organisations that
// they own, so that two owners cannot go at once.
func RequireOtherOwners(ctx context.Context, tx storage.Handle, userID int64) error {
	owned, err := tx.Members().WithRole(ctx, userID, Owner)
	for _, membership := range owned {
		if _, err := tx.Orgs().Lock(ctx, membership.OrgID); errors.Is(err, storage.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		if other, err := tx.Members().HasOtherWithRole(ctx, membership.OrgID, userID, Owner); err != nil {
			return err
		} else if !other {
			return refusal.Of(refusal.Conflict, i18n.T("error.delete.last_owner").With("org", membership.Org.Name))
		}
	}
	return err
}
