package storage

import (
	"context"
	"slices"
	"strings"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
)

// These are the numbers of users that a search scans before it uses the index. The index does not cover roles, so it
// helps less when the search is within a role.
const (
	initialScan       = 2_000
	initialScanInRole = 20_000
)

// SearchUsers is like [Users.List], but uses the search index if there is one. It then ignores the filter's scan limit.
func (db *DB) SearchUsers(ctx context.Context, filter UserFilter) (users []*User, next int64, err error) {
	var indexed bool
	if filter.Search != "" && !filter.hasExactValues() {
		if indexed, err = db.HasSearchIndex(ctx); err != nil {
			return nil, 0, err
		}
	}
	switch {
	case !indexed:
		return db.Users().List(ctx, filter)
	case filter.Role != "":
		return db.searchIndexed(ctx, filter, initialScanInRole)
	}
	return db.searchIndexed(ctx, filter, initialScan)
}

func (db *DB) searchIndexed(ctx context.Context, filter UserFilter, first int) (users []*User, next int64, err error) {
	if strings.Contains(filter.Search, trigramSeparator) {
		return db.Users().List(ctx, filter)
	}
	// Scan the first users without the index. A common term fills its page there, and is the most costly to look up.
	filter.ScanLimit = first
	if users, next, err = db.Users().List(ctx, filter); err != nil || next == 0 || len(users) == filter.Limit {
		return users, next, err
	}
	filter.AfterID = next
	ids, unsearchedFrom, err := db.searchByTrigrams(ctx, filter, filter.Limit+1-len(users))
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

// trigramQuery returns a tsquery that matches every search key which contains the term. The query has a
// trigramSeparator in each place where the segment's label belongs.
func trigramQuery(term string) string {
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`).Replace
	letters := []rune(term)
	if len(letters) < 3 {
		return "'" + trigramSeparator + quote(term) + "':*"
	}
	var trigrams []string
	for i := 0; i < len(letters)-1; i += 2 { // Using every trigram would double the cost and exclude few more users.
		start := min(i, len(letters)-3)
		trigrams = append(trigrams, "'"+trigramSeparator+quote(string(letters[start:start+3]))+"'")
	}
	slices.Sort(trigrams)
	return strings.Join(slices.Compact(trigrams), " & ")
}

// walkSegments queries the index for each segment that has users, until it has enough matches. If the IDs are so sparse
// that scanning the users is faster, it stops and returns the first ID that it has not searched.
const walkSegments = `WITH RECURSIVE walk (step, first_id, ids) AS (
		SELECT 0, (SELECT min(id) FROM users WHERE id > ?0), '{}'::bigint[]
		UNION ALL
		SELECT step + 1, (SELECT min(id) FROM users WHERE id > first_id | ((1 << ` + segmentBits + `) - 1)), ids || ARRAY(?1)
		FROM walk
		WHERE first_id IS NOT NULL AND cardinality(ids) < ?2
			AND step < (SELECT ?3 + reltuples / ?4 FROM pg_class WHERE oid = 'users'::regclass))
	SELECT ids[:?2], CASE WHEN cardinality(ids) < ?2 THEN coalesce(first_id, 0) ELSE 0 END
	FROM walk ORDER BY step DESC LIMIT 1`

func (db *DB) searchByTrigrams(
	ctx context.Context, filter UserFilter, limit int,
) (ids []int64, unsearchedFrom int64, err error) {
	err = db.InTx(ctx, func(ctx context.Context, tx Handle) error {
		// Any other plan, or a bitmap that outgrows work_mem, would recompute the trigrams of every match.
		err := tx.exec(ctx, tx.writer.NewRaw("SET LOCAL enable_seqscan = off; "+
			"SET LOCAL enable_bitmapscan = on; SET LOCAL work_mem = '64MB'; SET LOCAL jit = off"))
		if err != nil {
			return err
		}
		// "+ 0" keeps the planner off the indexes on id.
		hits := tx.reader.NewSelect().Table("users").Column("id").OrderExpr("id + 0").Limit(int64(limit)).
			Where("strpos(search_key, ?) > 0 AND id + 0 >= first_id", filter.Search).
			Where("? @@ replace(?, chr(1), (first_id >> "+segmentBits+")::text || ' ')::tsquery",
				bun.Safe(searchTrigrams), trigramQuery(filter.Search))
		whereIfSet(hits, "EXISTS (SELECT 1 FROM user_roles WHERE user_id = id + 0 AND role || '' = ?)", filter.Role)
		walk := tx.reader.NewRaw(walkSegments, filter.AfterID, hits, limit, extraSegments, minPerSegment)
		return tx.scan(ctx, walk, pgdialect.Array(&ids), &unsearchedFrom)
	})
	return ids, unsearchedFrom, err
}
