package storage

import (
	"cmp"
	"context"
	"database/sql/driver"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// User is an account. EmailKey, UsernameKey and SearchKey are the normalized forms that lookups compare.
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
	// Locale is the BCP 47 tag of the user's language, or "".
	Locale string
	// TermsVersion is the version of the terms that the user last accepted. TermsAcceptedAt is zero if they never did.
	TermsVersion    string
	TermsAcceptedAt Timestamp
	// Only an operator can set the metadata and the attributes.
	UserMetadata[string]
	Attributes   StringMap
	PasswordHash string
	// PasswordVersion increases when the password changes or the authenticator app is removed, which cancels the logins
	// that are in progress. It does not change when the hash is upgraded.
	PasswordVersion int64
	Disabled        bool
	// HasUpstream means that Latchkey may have to check with an upstream before it issues tokens to the user.
	HasUpstream bool
	// MinPermissionsVersion is the permissions version at which the user last lost a role.
	MinPermissionsVersion int64 `bun:"outdated_before"`
	CreatedAt             Timestamp
	UpdatedAt             Timestamp
	LastLoginAt           Timestamp

	// Roles is sorted. PermissionsVersion is the permissions version at which the roles were read.
	Roles              WordList `bun:",scanonly"`
	PermissionsVersion int64    `bun:"rights_generation,scanonly"`
}

// UserMetadata declares the text fields of a user that only an operator can set. Each is a column with the same name as
// its JSON field. From this declaration it gets a flag of `user edit`, an input in the console, a field in the admin
// API, webhooks and exports, and a source for --claim.
//
// Text is string for the stored values, and *string for a change, in which nil leaves a field as it is.
type UserMetadata[Text string | *string] struct {
	ExternalID Text `json:"external_id,omitzero" flag:"external-id" label:"External id" doc:"The user's ID in another system."`
}

// TermsAcceptance is a user's accepted terms, as the APIs and webhooks show them. It adds no field to a user who has
// never accepted any.
type TermsAcceptance struct {
	TermsVersion    *string   `json:"terms_version,omitzero" doc:"The version of the terms that the user last accepted. It may be empty."`
	TermsAcceptedAt time.Time `json:"terms_accepted_at,omitzero"`
}

func (u *User) TermsAcceptance() TermsAcceptance {
	if u.TermsAcceptedAt == 0 {
		return TermsAcceptance{}
	}
	return TermsAcceptance{new(u.TermsVersion), u.TermsAcceptedAt.WholeSeconds()}
}

type Users struct{ h Handle }

func (h Handle) Users() Users { return Users{h} }

const rolesColumn = "(SELECT string_agg(role, ' ') FROM user_roles WHERE user_id = u.id) AS roles"

// query selects users with their roles and the permissions version. One statement sees one snapshot, so the roles match
// that version exactly.
func (t Users) query(model any) *bun.SelectQuery {
	return t.h.reader.NewSelect().Model(model).ColumnExpr("?TableColumns").
		ColumnExpr(rolesColumn).
		ColumnExpr("(SELECT value FROM counters WHERE name = ?) AS rights_generation", PermissionsVersion)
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

func (t Users) ByID(ctx context.Context, id int64) (*User, error) {
	return preparedRow(ctx, t.h, "user", func(user *User) *bun.SelectQuery {
		return t.query(user).Where("u.id = $1")
	}, id)
}

// ByUUID finds a user by UUID, which must be well-formed.
func (t Users) ByUUID(ctx context.Context, uuid string) (*User, error) {
	return t.one(ctx, "u.uuid = ?", uuid)
}

// HasOrHadUUID reports whether a UUID, which must be well-formed, belongs to an existing or a deleted user.
func (t Users) HasOrHadUUID(ctx context.Context, uuid string) (used bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(`SELECT EXISTS (SELECT 1 FROM users WHERE uuid = ?0)
		OR EXISTS (SELECT 1 FROM former_users WHERE uuid = ?0)`, uuid), &used)
	return used, err
}

// ByEmail finds a user by any of the email keys. If several users match, the earliest key wins.
func (t Users) ByEmail(ctx context.Context, keys ...string) (*User, error) {
	users, err := prepared(ctx, t.h, "users by email", func(user *User) *bun.SelectQuery {
		return t.query(user).Where(t.h.inList("u.email_key", "$1"))
	}, listArg(t.h, keys))
	if len(users) == 0 {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return slices.MinFunc(users, func(a, b *User) int {
		return slices.Index(keys, a.EmailKey) - slices.Index(keys, b.EmailKey)
	}), nil
}

// FilterEmailKeys returns those of the keys that a user has.
func (t Users) FilterEmailKeys(ctx context.Context, keys []string) ([]string, error) {
	users, err := prepared(ctx, t.h, "email keys", func(user *User) *bun.SelectQuery {
		return t.h.reader.NewSelect().Model(user).Column("email_key").Where(t.h.inList("email_key", "$1"))
	}, listArg(t.h, keys))
	return mapSlice(users, func(user *User) string { return user.EmailKey }), err
}

func (t Users) ByUsername(ctx context.Context, key string) (*User, error) {
	return t.one(ctx, "u.username_key = ?", key)
}

// lockedUser is a user who was read by the statement that locked the row.
type lockedUser struct {
	User `bun:",extend"`
	// Outdated means that the row changed between the statement's snapshot and its lock. Postgres then returns the new
	// row, but with the roles of the snapshot. Assigning or removing a user's role also changes the row.
	Outdated bool `bun:",scanonly"`
}

// lockingQuery returns a query that locks and reads users. lock is the strength of the lock.
func (t Users) lockingQuery(user *lockedUser, lock string) *bun.SelectQuery {
	if t.h.engine == migrations.SQLite {
		return t.query(user)
	}
	return t.query(user).ColumnExpr("u.ctid <> (SELECT ctid FROM users WHERE id = u.id) AS outdated").For(lock)
}

// Lock locks a user's row and reads the user.
func (t Users) Lock(ctx context.Context, id int64) (*User, error) {
	locked, err := preparedRow(ctx, t.h, "locked user", func(user *lockedUser) *bun.SelectQuery {
		return t.lockingQuery(user, "UPDATE OF u").Where("u.id = $1")
	}, id)
	switch {
	case err != nil:
		return nil, err
	case locked.Outdated:
		return t.ByID(ctx, id)
	}
	return &locked.User, nil
}

// LockRow locks a user's row without reading the user.
func (t Users) LockRow(ctx context.Context, id int64) error {
	_, err := preparedRow(ctx, t.h, "locked user row", func(user *User) *bun.SelectQuery {
		return t.h.forUpdate(t.h.writer.NewSelect().Model(user).Column("id").Where("id = $1"))
	}, id)
	return err
}

// LockRowsSkipLocked locks the users' rows and returns their IDs. It skips rows that another transaction has locked.
func (t Users) LockRowsSkipLocked(ctx context.Context, ids []int64) ([]int64, error) {
	locked, err := prepared(ctx, t.h, "users, skip locked", func(user *User) *bun.SelectQuery {
		return t.h.forUpdateSkipLocked(t.h.writer.NewSelect().Model(user).Column("id").Where(t.h.inList("id", "$1")))
	}, listArg(t.h, ids))
	return mapSlice(locked, func(user *User) int64 { return user.ID }), err
}

// LockSkipLocked locks and reads users. It skips those that another transaction has locked.
func (t Users) LockSkipLocked(ctx context.Context, ids []int64) (map[int64]*User, error) {
	locked, err := prepared(ctx, t.h, "locked users", func(user *lockedUser) *bun.SelectQuery {
		return t.lockingQuery(user, "UPDATE OF u SKIP LOCKED").Where(t.h.inList("u.id", "$1"))
	}, listArg(t.h, ids))
	users := make(map[int64]*User, len(locked))
	for _, row := range locked {
		if users[row.ID] = &row.User; row.Outdated && err == nil {
			users[row.ID], err = t.ByID(ctx, row.ID)
		}
	}
	return users, err
}

// ByIDs reads users, and omits the IDs that do not exist.
func (t Users) ByIDs(ctx context.Context, ids []int64) (map[int64]*User, error) {
	users, err := prepared(ctx, t.h, "users", func(user *User) *bun.SelectQuery {
		return t.query(user).Where(t.h.inList("u.id", "$1"))
	}, listArg(t.h, ids))
	return byKey(users, func(user *User) int64 { return user.ID }), err
}

// SignedInAtDomain returns a page of the IDs of the users at an email domain who have a session or a mailed link. The
// domain is given as two suffixes of email keys, which must not contain a wildcard of LIKE.
func (t Users) SignedInAtDomain(ctx context.Context, suffixes [2]string, afterID int64) (ids []int64, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().TableExpr("users AS u").Column("id").
		Where("id > ? AND (email_key LIKE ? OR email_key LIKE ?)", afterID, "%"+suffixes[0], "%"+suffixes[1]).
		Where("(EXISTS (SELECT 1 FROM sessions WHERE user_id = u.id) OR "+
			"EXISTS (SELECT 1 FROM links WHERE user_id = u.id))").Order("id").Limit(MaxPage), &ids)
	return ids, err
}

// Any reports whether at least one user exists.
func (t Users) Any(ctx context.Context) (bool, error) {
	return t.h.exists(ctx, "SELECT 1 FROM users")
}

// Insert stores new users with their roles, and sets their IDs.
func (t Users) Insert(ctx context.Context, users ...*User) error {
	var inserted []*User // SQLite returns the rows in any order.
	if err := t.h.scan(ctx, t.h.writer.NewInsert().Model(&users).Returning("id, uuid"), &inserted); err != nil {
		return err
	}
	byUUID := byKey(inserted, func(user *User) string { return user.UUID })
	var roles []userRole
	for _, user := range users {
		user.ID = byUUID[user.UUID].ID
		roles = append(roles, userRolesOf(user.ID, user.Roles)...)
	}
	return insertRows(ctx, t.h, roles)
}

// Update writes the named columns. It uses a prepared statement, because every login and every edit runs it.
func (t Users) Update(ctx context.Context, user *User, columns ...string) error {
	table, row := t.h.writer.Dialect().Tables().Get(reflect.TypeFor[User]()), reflect.ValueOf(user).Elem()
	args := []any{user.ID}
	for _, column := range columns {
		var value driver.Value
		field, err := table.Field(column)
		if err == nil && (!field.NullZero || !field.HasZeroValue(row)) {
			value, err = driver.DefaultParameterConverter.ConvertValue(field.Value(row).Interface())
		}
		if err != nil {
			return err
		}
		args = append(args, value)
	}
	updated, err := prepared(ctx, t.h, "update user "+strings.Join(columns, " "), func(*User) *bun.UpdateQuery {
		query := t.h.writer.NewUpdate().Table("users").Where("id = $1").Returning("id")
		for i, column := range columns {
			query.Set("? = $"+strconv.Itoa(i+2), bun.Ident(column))
		}
		return query
	}, args...)
	if err == nil && len(updated) == 0 {
		return ErrNotFound
	}
	return err
}

// UpgradeHash stores a better hash of the same password, unless the password has changed since the user was read.
func (t Users) UpgradeHash(ctx context.Context, user *User, hash string) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("users").Set("password_hash = ?", hash).
		Where("id = ? AND password_version = ?", user.ID, user.PasswordVersion))
}

// Delete deletes a user and all their rows. It records their ID and UUID in former_users, so that neither is reused.
func (t Users) Delete(ctx context.Context, user *User) error {
	if err := t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Model(user).WherePK()); err != nil {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewRaw("INSERT INTO former_users (id, uuid) VALUES (?, ?)", user.ID, user.UUID))
}

func (t Users) CountUpTo(ctx context.Context, limit int) (int64, error) {
	return t.h.countUpTo(ctx, t.h.reader.NewSelect().Table("users"), limit)
}
