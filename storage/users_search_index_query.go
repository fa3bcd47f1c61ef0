package storage

import (
	"context"
	"slices"
	"strings"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
)

// How many users a search reads before it asks the index. That knows nothing of roles, so it is of less use within one.
const (
	firstLook       = 2_000
	firstLookInRole = 20_000
)

// SearchUsers is [Users.List], by way of the search index where there is one. Reach then does not apply.
func (db *DB) SearchUsers(ctx context.Context, filter UserFilter) (users []*User, next int64, err error) {
	var indexed bool
	if filter.Search != "" {
		if indexed, err = db.HasSearchIndex(ctx); err != nil {
			return nil, 0, err
		}
	}
	switch {
	case !indexed:
		return db.Users().List(ctx, filter)
	case filter.Role != "":
		return db.searchIndexed(ctx, filter, firstLookInRole)
	}
	return db.searchIndexed(ctx, filter, firstLook)
}

func (db *DB) searchIndexed(ctx context.Context, filter UserFilter, first int) (users []*User, next int64, err error) {
	if strings.Contains(filter.Search, partSeparator) {
		return db.Users().List(ctx, filter)
	}
	// A common term fills its page from the first users, and would cost the index most.
	filter.Reach = first
	if users, next, err = db.Users().List(ctx, filter); err != nil || next == 0 || len(users) == filter.Limit {
		return users, next, err
	}
	filter.AfterID = next
	ids, unsearchedFrom, err := db.searchByParts(ctx, filter, filter.Limit+1-len(users))
	if err != nil {
		return nil, 0, err
	}
	var hits, rest []*User
	if len(ids) > 0 {
		err = db.scan(ctx, db.Users().query(&hits).Where("u.id IN (?)", bun.List(ids)).Order("u.id"))
	}
	if err == nil && unsearchedFrom > 0 {
		rest, _, err = db.Users().List(ctx, UserFilter{
			Search: filter.Search, Role: filter.Role, AfterID: unsearchedFrom - 1, Limit: filter.Limit + 1,
		})
	}
	users, next = cutPage(slices.Concat(users, hits, rest), filter.Limit, func(user *User) int64 { return user.ID })
	return users, next, err
}

// partsQuery is the tsquery that every search key with the term in it matches, with separators for the labels.
func partsQuery(term string) string {
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`).Replace
	letters := []rune(term)
	if len(letters) < 3 {
		return "'" + partSeparator + quote(term) + "':*"
	}
	var parts []string
	for i := 0; i < len(letters)-1; i += 2 { // The parts in between would cost as much again, and rule out little.
		start := min(i, len(letters)-3)
		parts = append(parts, "'"+partSeparator+quote(string(letters[start:start+3]))+"'")
	}
	slices.Sort(parts)
	return strings.Join(slices.Compact(parts), " & ")
}

// walkStretches asks the index about each stretch that has users, until it has enough hits. Where ids
// lie so far apart that reading the users is quicker, it gives up, and says from which id.
const walkStretches = `WITH RECURSIVE walk (step, first_id, ids) AS (
		SELECT 0, (SELECT min(id) FROM users WHERE id > ?0), '{}'::bigint[]
		UNION ALL
		SELECT step + 1, (SELECT min(id) FROM users WHERE id > first_id | ((1 << ` + stretchBits + `) - 1)), ids || ARRAY(?1)
		FROM walk
		WHERE first_id IS NOT NULL AND cardinality(ids) < ?2
			AND step < (SELECT ?3 + reltuples / ?4 FROM pg_class WHERE oid = 'users'::regclass))
	SELECT ids[:?2], CASE WHEN cardinality(ids) < ?2 THEN coalesce(first_id, 0) ELSE 0 END
	FROM walk ORDER BY step DESC LIMIT 1`

func (db *DB) searchByParts(
	ctx context.Context, filter UserFilter, limit int,
) (ids []int64, unsearchedFrom int64, err error) {
	err = db.InTx(ctx, func(ctx context.Context, tx Handle) error {
		// Any other plan, or a bitmap that outgrows its memory, would work out the parts of every hit again.
		err := tx.exec(ctx, tx.writer.NewRaw("SET LOCAL enable_seqscan = off; "+
			"SET LOCAL enable_bitmapscan = on; SET LOCAL work_mem = '64MB'; SET LOCAL jit = off"))
		if err != nil {
			return err
		}
		// "+ 0" keeps planners off the indexes of ids.
		hits := tx.reader.NewSelect().Table("users").Column("id").OrderExpr("id + 0").Limit(int64(limit)).
			Where("strpos(search_key, ?) > 0 AND id + 0 >= first_id", filter.Search).
			Where("? @@ replace(?, chr(1), (first_id >> "+stretchBits+")::text || ' ')::tsquery",
				bun.Safe(searchParts), partsQuery(filter.Search))
		whereSet(hits, "EXISTS (SELECT 1 FROM user_roles WHERE user_id = id + 0 AND role || '' = ?)", filter.Role)
		walk := tx.reader.NewRaw(walkStretches, filter.AfterID, hits, limit, spareStretches, leastPerStretch)
		return tx.scan(ctx, walk, pgdialect.Array(&ids), &unsearchedFrom)
	})
	return ids, unsearchedFrom, err
}
