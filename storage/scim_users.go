package storage

import (
	"context"
	"errors"
	"slices"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// SCIMUser is what a connection has said about an account. Lock the account before you write one.
type SCIMUser struct {
	bun.BaseModel `bun:"table:scim_users,alias:s"`

	ConnectionID string
	UserID       int64 `bun:",pk"`
	// OrgID is that of the connection. UUID is that of the account.
	OrgID string `bun:",pk"`
	UUID  string
	// Resource is the user as JSON, without what the server adds.
	Resource string
	// NameKey is empty if the provider has deleted the user.
	NameKey     string `bun:",nullzero"`
	ExternalKey string
	// EmailKeys are what SCIMMatch.EmailKey looks for. They have their own table, and are not read with the row.
	EmailKeys []string `bun:"-"`
	Active    bool
	// CreatedAccount is false if the account existed before. DisabledAccount means that a deactivation has disabled it.
	CreatedAccount, DisabledAccount bool
	// MappedRoles are the roles that the user has because of their groups, and not by hand.
	MappedRoles WordList
	// RolesOutdated is set with a change to the groups or the mappings, until the roles have followed.
	RolesOutdated bool
	CreatedAt     Timestamp
	UpdatedAt     Timestamp
}

func (s *SCIMUser) IsDeleted() bool { return s.NameKey == "" }

// SCIMMatch selects a connection's users or groups. Empty fields match all.
type SCIMMatch struct {
	ConnectionID, ID     string
	NameKey, ExternalKey string
	// EmailKey is only for users. Member is a user's UUID, and only for groups.
	EmailKey, Member string
}

const (
	userIDOfUUID = "(SELECT id FROM users WHERE uuid = ?)"
	// A plain comparison of connection_id would let a planner read all of a connection's rows to find one of them. It
	// does that while its statistics are missing or older than the connection, as during a first sync.
	ofConnection   = "connection_id || '' = ?"
	hasNameKey     = "connection_id || ' ' || name_key = ?"
	hasExternalKey = "connection_id || ' ' || external_key = ?"
)

// inFew is IN for a subquery with few rows. Postgres would turn IN into a join, and might start with the outer table.
func (h Handle) inFew(column, subquery string) string {
	if h.engine == migrations.Postgres {
		return column + " = ANY (ARRAY(" + subquery + "))"
	}
	return column + " IN (" + subquery + ")"
}

func (m SCIMMatch) isAll() bool { return m == SCIMMatch{ConnectionID: m.ConnectionID} }

// whereKeys adds the conditions that users and groups share.
func (m SCIMMatch) whereKeys(query *bun.SelectQuery) *bun.SelectQuery {
	if m.isAll() {
		return query.Where("connection_id = ?", m.ConnectionID)
	}
	if m.NameKey != "" {
		query.Where(hasNameKey, m.ConnectionID+" "+m.NameKey)
	}
	if m.ExternalKey != "" {
		query.Where(hasExternalKey, m.ConnectionID+" "+m.ExternalKey)
	}
	return query.Where(ofConnection, m.ConnectionID)
}

type SCIMUsers struct{ h Handle }

func (h Handle) SCIMUsers() SCIMUsers { return SCIMUsers{h} }

func (t SCIMUsers) matching(match SCIMMatch) *bun.SelectQuery {
	query := match.whereKeys(t.h.reader.NewSelect().Model(new(SCIMUser))).Where("s.name_key IS NOT NULL")
	whereIfSet(query, "s.user_id = "+userIDOfUUID, match.ID)
	whereIfSet(query, t.h.inFew("s.user_id", "SELECT user_id FROM scim_emails WHERE email_key = ?"), match.EmailKey)
	return query
}

// Page returns some of the matching users, in a stable order. Deleted users never match.
func (t SCIMUsers) Page(ctx context.Context, match SCIMMatch, offset, limit int) (page []*SCIMUser, err error) {
	byName := SCIMMatch{ConnectionID: match.ConnectionID, NameKey: match.NameKey}
	if match == byName && !match.isAll() && offset == 0 { // A provider asks this before it creates each user.
		return prepared(ctx, t.h, "SCIM user by name", func(found *SCIMUser) *bun.SelectQuery {
			return t.h.reader.NewSelect().Model(found).Where("connection_id || ' ' || name_key = $1")
		}, match.ConnectionID+" "+match.NameKey)
	}
	order := "s.user_id"
	if !match.isAll() {
		order += " + 0" // Without statistics, Postgres would otherwise walk through the primary key.
	}
	err = t.h.scan(ctx, t.matching(match).OrderExpr(order).Offset(int64(offset)).Limit(int64(limit)), &page)
	return page, err
}

func (t SCIMUsers) Count(ctx context.Context, connectionID string) (count int, err error) {
	err = t.h.scan(ctx, t.matching(SCIMMatch{ConnectionID: connectionID}).ColumnExpr("count(*)"), &count)
	return count, err
}

// Of returns an account's row for an organisation, or for the server if orgID is "". It may be a deleted user's.
func (t SCIMUsers) Of(ctx context.Context, userID int64, orgID string) (*SCIMUser, error) {
	return preparedRow(ctx, t.h, "SCIM user", func(found *SCIMUser) *bun.SelectQuery {
		return t.h.reader.NewSelect().Model(found).Where("user_id = $1 AND org_id = $2")
	}, userID, orgID)
}

// OfUser returns an account's rows in all connections.
func (t SCIMUsers) OfUser(ctx context.Context, userID int64) (rows []*SCIMUser, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&rows).Where("user_id = ?", userID).Order("org_id"))
	return rows, err
}

// Lock is Of, and locks the row.
func (t SCIMUsers) Lock(ctx context.Context, userID int64, orgID string) (*SCIMUser, error) {
	return preparedRow(ctx, t.h, "locked SCIM user", func(found *SCIMUser) *bun.SelectQuery {
		return t.h.forUpdate(t.h.reader.NewSelect().Model(found).Where("user_id = $1 AND org_id = $2"))
	}, userID, orgID)
}

// Keep returns the account IDs of a connection's users with these UUIDs, who cannot be deleted before the transaction
// ends. It leaves out the UUIDs that the connection does not have.
func (t SCIMUsers) Keep(ctx context.Context, connectionID string, uuids []string) (userIDs []int64, err error) {
	if len(uuids) == 0 {
		return nil, nil
	}
	var found []int64 // With one query, a planner without statistics may read all of the connection's users.
	err = t.h.scan(ctx, t.h.reader.NewSelect().Table("users").Column("id").Where("uuid IN (?)", bun.List(uuids)),
		&found)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	err = t.h.scan(ctx, t.h.forKeyShare(t.h.reader.NewSelect().Model(new(SCIMUser)).Column("user_id").
		Where(ofConnection, connectionID).
		Where("name_key IS NOT NULL AND user_id IN (?)", bun.List(found)), "s"), &userIDs)
	return userIDs, err
}

// Insert returns ErrDuplicate if a name is in use, or if an account already has a row.
func (t SCIMUsers) Insert(ctx context.Context, users ...*SCIMUser) error {
	if err := t.h.exec(ctx, t.h.writer.NewInsert().Model(&users).Returning("NULL")); err != nil {
		return err
	}
	return t.addEmails(ctx, users...)
}

// Update returns ErrDuplicate if the name is in use.
func (t SCIMUsers) Update(ctx context.Context, user *SCIMUser) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewUpdate().Model(user).WherePK())
}

func (t SCIMUsers) Delete(ctx context.Context, user *SCIMUser) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Model(user).WherePK())
}

// ReplaceEmails stores the user's EmailKeys.
func (t SCIMUsers) ReplaceEmails(ctx context.Context, user *SCIMUser) error {
	err := t.h.exec(ctx, t.h.writer.NewDelete().Table("scim_emails").
		Where("user_id = ? AND org_id = ?", user.UserID, user.OrgID))
	if err != nil {
		return err
	}
	return t.addEmails(ctx, user)
}

type scimEmail struct {
	bun.BaseModel `bun:"table:scim_emails"`

	UserID          int64
	OrgID, EmailKey string
}

func (t SCIMUsers) addEmails(ctx context.Context, users ...*SCIMUser) error {
	var rows []scimEmail
	for _, user := range users {
		for _, key := range user.EmailKeys {
			rows = append(rows, scimEmail{UserID: user.UserID, OrgID: user.OrgID, EmailKey: key})
		}
	}
	return insertRows(ctx, t.h, rows)
}

// MappedRoles returns the roles that a connection gives an account in an organisation, or on the server for "".
func (t SCIMUsers) MappedRoles(ctx context.Context, userID int64, orgID string) ([]string, error) {
	user, err := t.Of(ctx, userID, orgID)
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return user.MappedRoles, nil
}

// LimitMappedRoles makes all but the given roles stop counting as mapped.
func (t SCIMUsers) LimitMappedRoles(ctx context.Context, userID int64, orgID string, roles []string) error {
	mapped, err := t.MappedRoles(ctx, userID, orgID)
	kept := slices.DeleteFunc(slices.Clone(mapped), func(role string) bool { return !slices.Contains(roles, role) })
	if err != nil || len(kept) == len(mapped) {
		return err
	}
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("scim_users").
		Set("mapped_roles = ?", WordList(kept)).
		Where("user_id = ? AND org_id = ?", userID, orgID))
}

// ForgetDisabled clears DisabledAccount, so that no connection can enable the account.
func (t SCIMUsers) ForgetDisabled(ctx context.Context, userID int64) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("scim_users").Set("disabled_account = ?", false).
		Where("user_id = ? AND disabled_account", userID))
}

// outdating also writes the rows that are already outdated, because another transaction may be clearing the flag.
func (t SCIMUsers) outdating(connectionID string) *bun.UpdateQuery {
	return t.h.writer.NewUpdate().Table("scim_users").Set("roles_outdated = ?", true).Where(ofConnection, connectionID)
}

// OutdateRoles sets RolesOutdated for some users.
func (t SCIMUsers) OutdateRoles(ctx context.Context, connectionID string, userIDs []int64) error {
	if len(userIDs) == 0 {
		return nil
	}
	return t.h.exec(ctx, t.outdating(connectionID).Where("user_id IN (?)", bun.List(userIDs)))
}

// OutdateRolesOfGroup sets RolesOutdated for the members of the group with a name, if there is one.
func (t SCIMUsers) OutdateRolesOfGroup(ctx context.Context, connectionID, nameKey string) error {
	return t.h.exec(ctx, t.outdating(connectionID).Where(`user_id IN (SELECT user_id FROM scim_members WHERE group_id =
		(SELECT id FROM scim_groups WHERE `+hasNameKey+"))", connectionID+" "+nameKey))
}

// WithOutdatedRoles returns the keys of some such users of a connection, or of any connection for "".
func (t SCIMUsers) WithOutdatedRoles(ctx context.Context, connectionID string) (users []*SCIMUser, err error) {
	query := t.h.reader.NewSelect().Model(&users).Column("connection_id", "user_id", "org_id").
		Where("roles_outdated").Limit(sweepBatch)
	whereIfSet(query, ofConnection, connectionID)
	err = t.h.scan(ctx, query)
	return users, err
}
