package storage

import (
	"context"
	"slices"

	"github.com/uptrace/bun"
)

// User is an account. The keys are the forms by which names are compared.
type User struct {
	bun.BaseModel `bun:"table:users,alias:u"`

	ID            int64 `bun:",pk,autoincrement"`
	UUID          string
	Email         string
	EmailKey      string
	EmailVerified bool
	Username      string `bun:",nullzero"`
	UsernameKey   string `bun:",nullzero"`
	Name          string
	GivenName     string
	FamilyName    string
	SearchKey     string
	Phone         string
	Avatar        string
	// Attributes and ExternalID, the user's id in another system, are an operator's to set.
	Attributes   Pairs
	ExternalID   string
	PasswordHash string
	// PasswordVersion grows when the password changes or the authenticator app is removed, which ends
	// the sign-ins that are half done. It stays when the hash is upgraded.
	PasswordVersion int64
	Disabled        bool
	// HasUpstream says that an upstream may have to be asked before the user gets tokens.
	HasUpstream bool
	// OutdatedBefore is the rights generation at which the user last lost a role.
	OutdatedBefore int64
	CreatedAt      Instant
	UpdatedAt      Instant
	LastLoginAt    Instant

	// Roles, in order, and the RightsGeneration at which they were read.
	Roles            Words `bun:",scanonly"`
	RightsGeneration int64 `bun:",scanonly"`
}

// Users is the table of accounts.
type Users struct{ h Handle }

// Users returns the table.
func (h Handle) Users() Users { return Users{h} }

const rolesColumn = "(SELECT string_agg(role, ' ') FROM user_roles WHERE user_id = u.id) AS roles"

// query selects users with their roles. One statement sees one snapshot, so
// the roles are exactly those of the generation beside them.
func (t Users) query(model any) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(model).ColumnExpr("?TableColumns").
		ColumnExpr(rolesColumn).
		ColumnExpr("(SELECT value FROM counters WHERE name = ?) AS rights_generation", RightsGeneration)
}

// AfterScanRow sorts the roles, which the databases aggregate in any order.
func (u *User) AfterScanRow(context.Context) error {
	slices.Sort(u.Roles)
	return nil
}

func (t Users) one(ctx context.Context, where string, arg any) (*User, error) {
	user := new(User)
	if err := t.h.scan(ctx, t.query(user).Where(where, arg)); err != nil {
		return nil, err
	}
	return user, nil
}

// ByID finds a user by number.
func (t Users) ByID(ctx context.Context, id int64) (*User, error) {
	return lookUp(ctx, t.h, "user", func(user *User) *bun.SelectQuery { return t.query(user).Where("u.id = $1") }, id)
}

// ByUUID finds a user by UUID, which must be well-formed.
func (t Users) ByUUID(ctx context.Context, uuid string) (*User, error) {
	return t.one(ctx, "u.uuid = ?", uuid)
}

// HasOrHadUUID reports whether a well-formed UUID is a user's, or was a deleted one's.
func (t Users) HasOrHadUUID(ctx context.Context, uuid string) (used bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(`SELECT EXISTS (SELECT 1 FROM users WHERE uuid = ?0)
		OR EXISTS (SELECT 1 FROM former_users WHERE uuid = ?0)`, uuid), &used)
	return used, err
}

// ByEmail finds the user with the first of the email keys that anyone has.
func (t Users) ByEmail(ctx context.Context, keys ...string) (*User, error) {
	var users []*User
	if err := t.h.scan(ctx, t.query(&users).Where("u.email_key IN (?)", bun.List(keys))); err != nil {
		return nil, err
	}
	if len(users) == 0 {
		return nil, ErrNotFound
	}
	return slices.MinFunc(users, func(a, b *User) int {
		return slices.Index(keys, a.EmailKey) - slices.Index(keys, b.EmailKey)
	}), nil
}

// ByUsername finds a user by username key.
func (t Users) ByUsername(ctx context.Context, key string) (*User, error) {
	return t.one(ctx, "u.username_key = ?", key)
}

// Lock holds a user's row until the transaction ends, and then reads it.
func (t Users) Lock(ctx context.Context, id int64) (*User, error) {
	// Two statements: one that waited for the lock would show the roles from before the wait.
	if err := t.Hold(ctx, id); err != nil {
		return nil, err
	}
	return t.ByID(ctx, id)
}

// Hold is Lock for those who need not read the user.
func (t Users) Hold(ctx context.Context, id int64) error {
	_, err := lookUp(ctx, t.h, "held user", func(user *User) *bun.SelectQuery {
		return t.h.forUpdate(t.h.writer.NewSelect().Model(user).Column("id").Where("id = $1"))
	}, id)
	return err
}

// HoldFree is Hold for those of the users whom nobody else holds, and returns their ids.
func (t Users) HoldFree(ctx context.Context, ids []int64) ([]int64, error) {
	held, err := prepared(ctx, t.h, "free users", func(user *User) *bun.SelectQuery {
		return t.h.unlessLocked(t.h.writer.NewSelect().Model(user).Column("id").Where(t.h.among("id", "$1")))
	}, listOf(t.h, ids))
	return column(held, func(user *User) int64 { return user.ID }), err
}

// LockFree is Lock for those of the users whom nobody else holds.
func (t Users) LockFree(ctx context.Context, ids []int64) (map[int64]*User, error) {
	held, err := t.HoldFree(ctx, ids)
	if err != nil {
		return nil, err
	}
	return t.ByIDs(ctx, held)
}

// ByIDs finds those of the users who exist.
func (t Users) ByIDs(ctx context.Context, ids []int64) (map[int64]*User, error) {
	users, err := prepared(ctx, t.h, "users", func(user *User) *bun.SelectQuery {
		return t.query(user).Where(t.h.among("u.id", "$1"))
	}, listOf(t.h, ids))
	return byKey(users, func(user *User) int64 { return user.ID }), err
}

// SignedInAtDomain returns the next users at a domain who have a session or a mailed link. The
// domain is given as the endings of their email keys, which must hold no wildcard of LIKE.
func (t Users) SignedInAtDomain(ctx context.Context, endings [2]string, afterID int64) (ids []int64, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().TableExpr("users AS u").Column("id").
		Where("id > ? AND (email_key LIKE ? OR email_key LIKE ?)", afterID, "%"+endings[0], "%"+endings[1]).
		Where("(EXISTS (SELECT 1 FROM sessions WHERE user_id = u.id) OR "+
			"EXISTS (SELECT 1 FROM links WHERE user_id = u.id))").Order("id").Limit(MaxPage), &ids)
	return ids, err
}

// Any reports whether a user exists.
func (t Users) Any(ctx context.Context) (exists bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw("SELECT EXISTS (SELECT 1 FROM users)"), &exists)
	return exists, err
}

// Insert stores a new user with their roles, and fills in the id.
func (t Users) Insert(ctx context.Context, user *User) error {
	if err := t.h.exec(ctx, t.h.writer.NewInsert().Model(user).Returning("id")); err != nil {
		return err
	}
	return t.h.UserRoles().Add(ctx, user.ID, user.Roles)
}

// Update writes the named columns.
func (t Users) Update(ctx context.Context, user *User, columns ...string) error {
	return t.h.change(ctx, t.h.writer.NewUpdate().Model(user).Column(columns...).WherePK())
}

// UpgradeHash stores a better hash of the same password, unless the
// password has changed since the user was read.
func (t Users) UpgradeHash(ctx context.Context, user *User, hash string) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("users").Set("password_hash = ?", hash).
		Where("id = ? AND password_version = ?", user.ID, user.PasswordVersion))
}

// Delete removes a user with all that is theirs, and notes their ids as used.
func (t Users) Delete(ctx context.Context, user *User) error {
	if err := t.h.change(ctx, t.h.writer.NewDelete().Model(user).WherePK()); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewRaw("INSERT INTO former_users (id, uuid) VALUES (?, ?)", user.ID, user.UUID))
}

// CountUpTo counts the users, and stops at the limit.
func (t Users) CountUpTo(ctx context.Context, limit int) (int64, error) {
	return t.h.countUpTo(ctx, t.h.reader.NewSelect().Table("users"), limit)
}
