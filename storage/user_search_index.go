package storage

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// The search index is not a migration's, which would keep every login waiting for the minutes that it takes.
const (
	searchIndex = "users_search_parts"
	// SearchIndexFrom is the number of users at which the index begins to be worth its cost.
	SearchIndexFrom = 200_000
	// firstLook is how many users a search reads before it asks the index.
	firstLook = 20_000

	// searchParts is the three characters from each position of the search key, or fewer at its end. Unlike
	// pg_trgm this needs no extension, keeps punctuation and every script, and finds shorter terms by prefix.
	searchParts = `array_to_tsvector(array_remove(string_to_array(
		regexp_replace(search_key, '...', '\&' || chr(1), 'g') || chr(1) ||
		regexp_replace(substr(search_key, 2), '...', '\&' || chr(1), 'g') || chr(1) ||
		regexp_replace(substr(search_key, 3), '...', '\&' || chr(1), 'g'), chr(1)), ''))`
	partSeparator = "\x01"

	searchIndexValid = "EXISTS (SELECT 1 FROM pg_index WHERE indexrelid = to_regclass('" + searchIndex +
		"') AND indisvalid)"
	// The lock is of this install's table, and ends with the connection.
	lockSearchIndex = "SELECT pg_try_advisory_lock(hashtext('" + searchIndex + "'), 'users'::regclass::oid::int)"
)

// ErrIndexViaPooler says that the search index is due, and cannot be built on this route.
var ErrIndexViaPooler = errors.New("the index for searching users cannot be built through a pooler; " +
	"run `latchkey migrate --search-index` once with a DATABASE_URL that leads straight to Postgres")

// ErrIndexUnderWay says that another process is building it.
var ErrIndexUnderWay = errors.New("the index for searching users is being built")

// IndexSearch builds the search index if a Postgres has that many users and lacks it, and
// reports whether it did. Requests go on meanwhile. A build that was cut short starts again.
func (db *DB) IndexSearch(ctx context.Context, fromUsers int) (built bool, err error) {
	if db.engine != migrations.Postgres {
		return false, nil
	}
	var due bool
	err = db.scan(ctx, db.reader.NewRaw("SELECT NOT "+searchIndexValid+" AND getdatabaseencoding() = 'UTF8' AND "+
		"EXISTS (SELECT 1 FROM users ORDER BY id OFFSET ?)", fromUsers-1), &due)
	if err != nil || !due {
		return false, err
	}
	if db.link.hosts.current.Load().isPooler() {
		return false, ErrIndexViaPooler
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(db.link.up.Load(), cancel)()
	aside := db.link.open(session{schema: db.home.Name}, 1) // Requests keep the whole pool.
	defer func() { _ = aside.Close() }()
	own, err := aside.DB.Conn(ctx)
	if err != nil {
		return false, translate(err)
	}
	defer func() { _ = own.Close() }()
	if built, err = buildSearchIndex(ctx, own); errors.Is(err, ErrIndexUnderWay) {
		return false, err
	}
	return built, translate(err)
}

func buildSearchIndex(ctx context.Context, own *sql.Conn) (built bool, err error) {
	var locked, valid bool
	if err := own.QueryRowContext(ctx, lockSearchIndex).Scan(&locked); err != nil || !locked {
		return false, cmp.Or(err, ErrIndexUnderWay)
	}
	if err := own.QueryRowContext(ctx, "SELECT "+searchIndexValid).Scan(&valid); err != nil || valid {
		return false, err
	}
	if _, err := own.ExecContext(ctx, "DROP INDEX CONCURRENTLY IF EXISTS "+searchIndex); err != nil {
		return false, err
	}
	// Every search reads the pending list, and some request has to empty it, so it is short.
	_, err = own.ExecContext(ctx, "CREATE INDEX CONCURRENTLY "+searchIndex+" ON users USING gin ("+searchParts+
		") WITH (gin_pending_list_limit = 256)")
	return err == nil, err
}

// SearchUsers is [Users.List], by way of the search index where there is one. Reach then does not apply.
func (db *DB) SearchUsers(ctx context.Context, filter UserFilter) (users []*User, next int64, err error) {
	var indexed bool
	if db.engine == migrations.Postgres && filter.Search != "" {
		if err := db.scan(ctx, db.reader.NewRaw("SELECT "+searchIndexValid), &indexed); err != nil {
			return nil, 0, err
		}
	}
	if !indexed {
		return db.Users().List(ctx, filter)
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
	ids, err := db.searchByParts(ctx, filter, filter.Limit+1-len(users))
	if err != nil || len(ids) == 0 {
		return users, 0, err
	}
	var rest []*User
	err = db.scan(ctx, db.Users().query(&rest).Where("u.id IN (?)", bun.List(ids)).Order("u.id"))
	users, next = cutPage(append(users, rest...), filter.Limit, func(user *User) int64 { return user.ID })
	return users, next, err
}

// partsQuery is the tsquery that every search key with the term in it matches.
func partsQuery(term string) string {
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`).Replace
	letters := []rune(term)
	if len(letters) < 3 {
		return "'" + quote(term) + "':*"
	}
	var parts []string
	for i := range len(letters) - 2 {
		parts = append(parts, "'"+quote(string(letters[i:i+3]))+"'")
	}
	slices.Sort(parts)
	return strings.Join(slices.Compact(parts), " & ")
}

func (db *DB) searchByParts(ctx context.Context, filter UserFilter, limit int) (ids []int64, err error) {
	err = db.InTx(ctx, func(ctx context.Context, tx Handle) error {
		// Any other plan, or a bitmap that outgrows its memory, would work out the parts of every hit again.
		err := tx.exec(ctx, tx.writer.NewRaw("SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off; "+
			"SET LOCAL enable_bitmapscan = on; SET LOCAL work_mem = '64MB'; SET LOCAL jit = off"))
		if err != nil {
			return err
		}
		hits := tx.reader.NewSelect().Table("users").Column("id").Order("id").
			Where("strpos(search_key, ?) > 0 AND id + 0 > ?", filter.Search, filter.AfterID).
			Where("? @@ ?::tsquery", bun.Safe(searchParts), partsQuery(filter.Search)).Limit(int64(limit))
		whereSet(hits, "EXISTS (SELECT 1 FROM user_roles WHERE user_id = id + 0 AND role || '' = ?)", filter.Role)
		return tx.scan(ctx, hits, &ids)
	})
	return ids, err
}
