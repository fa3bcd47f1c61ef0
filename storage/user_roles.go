package storage

import (
	"context"

	"github.com/uptrace/bun"
)

type userRole struct {
	bun.BaseModel `bun:"table:user_roles"`

	UserID int64
	Role   string
}

type UserRoles struct{ h Handle }

func (h Handle) UserRoles() UserRoles { return UserRoles{h} }

// Add assigns roles to a user, who must not have any of them yet.
func (t UserRoles) Add(ctx context.Context, userID int64, roles []string) error {
	return insertRows(ctx, t.h, userRolesOf(userID, roles))
}

func userRolesOf(userID int64, roles []string) []userRole {
	return mapSlice(roles, func(role string) userRole { return userRole{UserID: userID, Role: role} })
}

func (t UserRoles) Replace(ctx context.Context, userID int64, roles []string) error {
	if err := t.h.deleteOfUser(ctx, "user_roles", userID); err != nil {
		return err
	}
	return t.Add(ctx, userID, roles)
}

// OtherEnabledUserHas reports whether an enabled user other than the given one has a role.
func (t UserRoles) OtherEnabledUserHas(ctx context.Context, userID int64, role string) (bool, error) {
	return t.h.exists(ctx,
		"SELECT 1 FROM user_roles JOIN users ON id = user_id WHERE role = ? AND NOT disabled AND id <> ?", role, userID)
}

func (t UserRoles) AnyEnabledUserHas(ctx context.Context, role string) (bool, error) {
	return t.OtherEnabledUserHas(ctx, 0, role)
}
