package storage

import (
	"cmp"
	"context"
	"strings"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// UserFilter selects a page of users. A zero field does not filter.
type UserFilter struct {
	// Search is a substring of the user's SearchKey.
	Search     string
	Role       string
	ExternalID string
	// Attributes are values that the user's attributes must all have.
	Attributes map[string]string
	AfterID    int64
	Limit      int
	// ScanLimit, if set, limits how many users are searched. A page before the last can then be short or empty.
	ScanLimit int
}

// List returns a page of users sorted by ID, and the AfterID of the next page, which is 0 after the last page.
func (t Users) List(ctx context.Context, filter UserFilter) (users []*User, next int64, err error) {
	// The IDs come from one narrow index, so a search does not read whole rows.
	table, contains := "users", "strpos(search_key, ?) > 0"
	if t.h.engine == migrations.SQLite {
		table, contains = "users INDEXED BY users_search", "instr(search_key, ?) > 0"
	}
	if filter.Role != "" {
		table = "user_roles JOIN users ON id = user_id"
	} else if filter.hasExactValues() {
		table = "users"
	}
	ids := t.h.reader.NewSelect().TableExpr(table).Column("id").Limit(int64(filter.Limit) + 1)
	if filter.Role != "" {
		ids.Where("role = ? AND user_id > ?", filter.Role, filter.AfterID).Order("user_id")
	} else {
		ids.Where("id > ?", filter.AfterID).Order("id")
	}
	lastID, err := t.lastScannedID(ctx, filter)
	if err != nil {
		return nil, 0, err
	}
	if filter.Role != "" {
		whereIfSet(ids, "user_id <= ?", lastID)
	}
	whereIfSet(ids, "id <= ?", lastID)
	whereIfSet(ids, contains, filter.Search)
	// The first two conditions select the index.
	whereIfSet(ids, "external_id <> '' AND substr(external_id, 1, 200) = substr(?0, 1, 200) AND external_id = ?0",
		filter.ExternalID)
	for key, value := range filter.Attributes {
		t.whereAttribute(ids, key, value)
	}
	err = t.h.scan(ctx, t.query(&users).Where("u.id IN (?)", ids).Order("u.id"))
	users, next = cutPage(users, filter.Limit, func(user *User) int64 { return user.ID })
	return users, cmp.Or(next, lastID), err
}

func (f UserFilter) hasExactValues() bool { return f.ExternalID != "" || len(f.Attributes) > 0 }

// whereAttribute looks for a member in the text of a StringMap, which is much faster than parsing each user's JSON.
// Inside a JSON string every quote is escaped, so no value can imitate a member.
func (t Users) whereAttribute(query *bun.SelectQuery, key, value string) {
	encoded, _ := EncodeStringMap(map[string]string{key: value}) // An invalid text then matches nothing.
	member, find := strings.Trim(string(encoded), "{}"), "strpos"
	if t.h.engine == migrations.SQLite {
		find = "instr"
	}
	query.Where("("+find+"(attributes, ?) = 1 OR "+find+"(attributes, ?) > 0)", "{"+member, `",`+member)
}

// lastScannedID returns the ID at which a search reaches its scan limit, or 0 if it does not reach the limit.
func (t Users) lastScannedID(ctx context.Context, filter UserFilter) (int64, error) {
	if filter.ScanLimit == 0 || filter.Search == "" {
		return 0, nil
	}
	ids := t.h.reader.NewSelect()
	if filter.Role != "" {
		ids.Table("user_roles").Column("user_id").Where("role = ? AND user_id > ?", filter.Role, filter.AfterID).
			Order("user_id")
	} else {
		ids.Table("users").Column("id").Where("id > ?", filter.AfterID).Order("id")
	}
	return t.h.endOfScan(ctx, ids, filter.ScanLimit)
}
