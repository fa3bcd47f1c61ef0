package storage

import (
	"context"
	"errors"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// Member records that a user belongs to an organisation.
type Member struct {
	bun.BaseModel `bun:"table:org_members,alias:m"`

	OrgID  string `bun:",pk"`
	UserID int64  `bun:",pk"`
	// Roles is sorted.
	Roles WordList
	// MappedRoles are those of the Roles that the member has only because of their groups at an upstream.
	MappedRoles WordList
	// Revision is new for each membership, and whenever the member loses a role. An access token names it, so a token
	// from before a removal stays invalid if the user is added again.
	Revision  int64
	CreatedAt Timestamp
}

// Membership is a Member with its organisation.
type Membership struct {
	Member `bun:",extend"`
	Org    Org `bun:"embed:o_"`
	// Ordinal is the request's position in its batch, counted from 1.
	Ordinal int `bun:",scanonly"`
}

// OrgIDs returns the membership's organisation as a list, which is empty for nil.
func (m *Membership) OrgIDs() WordList {
	if m == nil {
		return nil
	}
	return WordList{m.OrgID}
}

type Members struct{ h Handle }

func (h Handle) Members() Members { return Members{h} }

func (t Members) withOrgs() *bun.SelectQuery {
	return t.h.reader.NewSelect().TableExpr("org_members AS m").Join("JOIN orgs AS o ON o.id = m.org_id").
		ColumnExpr("?, ?", columnsOf[Member](t.h, "m.%"), columnsOf[Org](t.h, "o.% AS o_%"))
}

func (t Members) one(*Membership) *bun.SelectQuery {
	return t.withOrgs().Where("m.user_id = $1 AND m.org_id = " + orgIDOf("$2"))
}

// Get returns a user's membership of the organisation with an ID or a slug.
func (t Members) Get(ctx context.Context, userID int64, org string) (*Membership, error) {
	return preparedRow(ctx, t.h, "membership", t.one, userID, org)
}

// Keep is Get for a transaction that issues a token. The membership cannot lose a role or end before that transaction
// does, so a removal sees the token's session.
func (t Members) Keep(ctx context.Context, userID int64, org string) (*Membership, error) {
	kept, err := preparedRow(ctx, t.h, "kept membership", func(*Membership) *bun.SelectQuery {
		return t.h.forKeyShare(t.one(nil), "m")
	}, userID, org)
	if err != nil || t.h.engine == migrations.SQLite {
		return kept, err
	}
	// A statement that has waited for the member's row still shows the organisation as it was before.
	return t.Get(ctx, userID, kept.OrgID)
}

// Lock reads a member and locks the row. It waits for the transactions that have called Keep.
func (t Members) Lock(ctx context.Context, orgID string, userID int64) (*Member, error) {
	member := new(Member)
	return member, t.h.scan(ctx,
		t.h.forUpdate(t.h.reader.NewSelect().Model(member).Where("org_id = ? AND user_id = ?", orgID, userID)))
}

// LockAll is Lock for every member of an organisation.
func (t Members) LockAll(ctx context.Context, orgID string) error {
	var count int64
	return t.h.scan(ctx, t.h.reader.NewRaw("SELECT count(*) FROM (?) AS locked",
		t.h.forUpdate(t.h.reader.NewSelect().Table("org_members").Column("user_id").Where("org_id = ?", orgID))),
		&count)
}

// OfUser returns a user's memberships of the organisations whose slugs follow another slug, sorted by slug.
func (t Members) OfUser(ctx context.Context, userID int64, slug string, limit int) (found []*Membership, err error) {
	// With a join instead of this subquery, Postgres may walk through all organisations in the order of their slugs.
	const slugOf = "(SELECT slug FROM orgs WHERE id = own.org_id)"
	page := t.h.reader.NewSelect().TableExpr("org_members AS own").Column("own.org_id").
		Where("own.user_id = ?", userID).OrderExpr(slugOf).Limit(int64(limit))
	whereIfSet(page, slugOf+" > ?", slug)
	err = t.h.scan(ctx, t.withOrgs().Where("m.user_id = ? AND m.org_id IN (?)", userID, page).OrderExpr("o.slug"),
		&found)
	return found, err
}

// RequiringSSO returns a user's memberships of the organisations that require single sign-on.
func (t Members) RequiringSSO(ctx context.Context, userID int64) (found []*Membership, err error) {
	err = t.h.scan(ctx, t.withOrgs().Where("m.user_id = ? AND o.require_sso", userID), &found)
	return found, err
}

// Page returns an organisation's members whose user IDs follow a cursor, and the next page's cursor or 0.
func (t Members) Page(ctx context.Context, orgID string, after int64, size int) ([]*Member, int64, error) {
	var members []*Member
	err := t.h.scan(ctx, t.h.reader.NewSelect().Model(&members).
		Where("org_id = ? AND user_id > ?", orgID, after).Order("user_id").Limit(int64(size)+1))
	members, next := cutPage(members, size, func(m *Member) int64 { return m.UserID })
	return members, next, err
}

// hasRole is the SQL condition that the member m has a role. It avoids LIKE, to which _ in a name is a wildcard.
const hasRole = "replace(' ' || m.roles || ' ', ' ' || ? || ' ', '') <> ' ' || m.roles || ' '"

// HasOtherWithRole reports whether an enabled member other than the given user has a role.
func (t Members) HasOtherWithRole(ctx context.Context, orgID string, userID int64, role string) (bool, error) {
	return t.h.exists(ctx, "SELECT 1 FROM org_members AS m JOIN users AS u ON u.id = m.user_id "+
		"WHERE m.org_id = ? AND m.user_id <> ? AND NOT u.disabled AND "+hasRole, orgID, userID, role)
}

// WithRole returns a user's memberships that have a role, sorted by the organisation's ID.
func (t Members) WithRole(ctx context.Context, userID int64, role string) (found []*Membership, err error) {
	err = t.h.scan(ctx, t.withOrgs().Where("m.user_id = ?", userID).Where(hasRole, role).Order("m.org_id"), &found)
	return found, err
}

// OneWithRole returns any one membership that has a role, or ErrNotFound.
func (t Members) OneWithRole(ctx context.Context, role string) (*Membership, error) {
	found := new(Membership)
	return found, t.h.scan(ctx, t.withOrgs().Where(hasRole, role).Limit(1), found)
}

// CountWithRole counts the organisations in which a user has a role, up to a limit.
func (t Members) CountWithRole(ctx context.Context, userID int64, role string, limit int) (int64, error) {
	return t.h.countUpTo(ctx,
		t.h.reader.NewSelect().TableExpr("org_members AS m").Where("m.user_id = ?", userID).Where(hasRole, role), limit)
}

// Put stores a member, or replaces the roles and the revision of an existing one.
func (t Members) Put(ctx context.Context, member *Member) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(member).On("CONFLICT (org_id, user_id) DO UPDATE").
		Set("roles = EXCLUDED.roles, mapped_roles = EXCLUDED.mapped_roles, revision = EXCLUDED.revision"))
}

// Insert stores the memberships of users who have just been created.
func (t Members) Insert(ctx context.Context, members []*Member) error {
	return insertRows(ctx, t.h, members)
}

// PutIfNeverMember stores a member, unless the user is or ever was one. It reports whether it did. It needs no lock,
// because its one statement sees either the membership or the record of its end.
func (t Members) PutIfNeverMember(ctx context.Context, m *Member) (bool, error) {
	err := t.h.execOrNotFound(ctx, t.h.writer.NewRaw(`INSERT INTO org_members
		(org_id, user_id, roles, mapped_roles, revision, created_at) SELECT ?0, ?1, ?2, '', ?3, ?4
		WHERE NOT EXISTS (SELECT 1 FROM org_members WHERE org_id = ?0 AND user_id = ?1)
		AND NOT EXISTS (SELECT 1 FROM org_former_members WHERE org_id = ?0 AND user_id = ?1)
		ON CONFLICT DO NOTHING`, m.OrgID, m.UserID, m.Roles, m.Revision, m.CreatedAt))
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Delete ends a membership, and records that the user was a member.
func (t Members) Delete(ctx context.Context, orgID string, userID int64) error {
	err := t.h.execOrNotFound(ctx,
		t.h.writer.NewDelete().Table("org_members").Where("org_id = ? AND user_id = ?", orgID, userID))
	if err != nil {
		return err
	}
	return t.RecordFormer(ctx, orgID, userID)
}

// RecordFormer makes PutIfNeverMember do nothing for a user.
func (t Members) RecordFormer(ctx context.Context, orgID string, userID int64) error {
	return t.h.exec(ctx, t.h.writer.NewRaw(
		"INSERT INTO org_former_members (org_id, user_id) VALUES (?, ?) ON CONFLICT DO NOTHING", orgID, userID))
}

type membershipQuery struct {
	userID int64
	org    string
}

// Membership returns a user's membership of the organisation with an ID or a slug, or ErrNotFound. Concurrent calls are
// batched.
func (db *DB) Membership(userID int64, org string) (*Membership, error) {
	return orNotFound(db.batchers.memberships.Do(membershipQuery{userID, org}))
}

func (db *DB) readMemberships(requests []membershipQuery) ([]*Membership, error) {
	results := make([]*Membership, len(requests))
	read := func(first int, args ...any) error {
		found, err := prepared(batchContext, db.Handle, "memberships", db.membershipsQuery, args...)
		for _, membership := range found {
			results[first+membership.Ordinal-1] = membership
		}
		return err
	}
	if db.engine == migrations.Postgres {
		return results, read(0, mapSlice(requests, func(r membershipQuery) int64 { return r.userID }),
			mapSlice(requests, func(r membershipQuery) string { return r.org }))
	}
	for i, request := range requests {
		if err := read(i, request.userID, request.org); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func (db *DB) membershipsQuery(*Membership) *bun.SelectQuery {
	if db.engine == migrations.SQLite {
		return db.Members().one(nil).ColumnExpr("1 AS ordinal")
	}
	// The LIMIT keeps the planner on the primary key.
	one := db.Members().withOrgs().Where("m.user_id = ask.user_id AND m.org_id = " + orgIDOf("ask.org")).Limit(1)
	return db.reader.NewSelect().ColumnExpr("ask.ordinal, found.*").
		TableExpr("unnest($1::bigint[], $2::text[]) WITH ORDINALITY AS ask (user_id, org, ordinal)").
		Join("CROSS JOIN LATERAL (?) AS found", one)
}
