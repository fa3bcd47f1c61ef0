package storage

import (
	"cmp"
	"context"
	"database/sql"
	"errors"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
)

// The search index is not a migration's, which would keep every login waiting for the minutes that it takes.
const (
	searchIndex = "users_search_parts"
	// SearchIndexFrom is the number of users at which the index begins to be worth its cost.
	SearchIndexFrom = 200_000

	// A stretch is 32,768 ids. Each has its own entries in the index, so that a search
	// can go through them in order, and stop at a full page however many users match.
	stretchBits  = "15"
	stretchLabel = "((id >> " + stretchBits + ")::text || ' ')"
	// The index is of use while stretches hold this many users on average, but for a few.
	leastPerStretch, spareStretches = 4096, 16
	// searchParts is the three characters from each position of the search key, or fewer at its end, behind that
	// label. Unlike pg_trgm this needs no extension, keeps punctuation and every script, and finds shorter
	// terms by prefix.
	searchParts = `array_to_tsvector(string_to_array(` + stretchLabel + ` || replace(
		regexp_replace(search_key, '...', '\&' || chr(1), 'g') || chr(1) ||
		regexp_replace(substr(search_key, 2), '...', '\&' || chr(1), 'g') || chr(1) ||
		regexp_replace(substr(search_key, 3), '...', '\&' || chr(1), 'g'),
		chr(1), chr(1) || ` + stretchLabel + `), chr(1)))`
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

// HasSearchIndex reports whether searches have an index to use.
func (db *DB) HasSearchIndex(ctx context.Context) (indexed bool, err error) {
	if db.engine == migrations.Postgres {
		err = db.scan(ctx, db.reader.NewRaw("SELECT "+searchIndexValid), &indexed)
	}
	return indexed, err
}

// IndexSearch builds the search index if a Postgres has that many users, with ids close together, and lacks it.
// It reports whether it did. Requests go on meanwhile. A build that was cut short starts again.
func (db *DB) IndexSearch(ctx context.Context, fromUsers int) (built bool, err error) {
	if db.engine != migrations.Postgres {
		return false, nil
	}
	var due bool
	err = db.scan(ctx, db.reader.NewRaw("SELECT NOT "+searchIndexValid+" AND getdatabaseencoding() = 'UTF8' AND "+
		"(SELECT count(*) = ?0 AND count(DISTINCT id >> "+stretchBits+") <= ?1 + ?0 / ?2 "+
		"FROM (SELECT id FROM users ORDER BY id LIMIT ?0) AS first)", fromUsers, spareStretches, leastPerStretch), &due)
	if err != nil || !due {
		return false, err
	}
	if db.shared.postgres.ViaPooler() {
		return false, ErrIndexViaPooler
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(db.uptime(), cancel)()
	aside := db.shared.postgres.OpenDedicated()
	defer func() { _ = aside.Close() }()
	own, err := aside.DB.Conn(ctx)
	if err != nil {
		return false, dberr.Translate(err)
	}
	defer func() { _ = own.Close() }()
	if built, err = buildSearchIndex(ctx, own); errors.Is(err, ErrIndexUnderWay) {
		return false, err
	}
	return built, dberr.Translate(err)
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
		") WITH (gin_pending_list_limit = 64)")
	return err == nil, err
}
