package storage

import (
	"cmp"
	"context"
	"database/sql"
	"errors"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
)

// No migration builds the search index, because the build takes minutes and a migration would block logins that long.
const (
	searchIndex = "users_search_parts"
	// SearchIndexMinUsers is the number of users from which the index is worth its cost.
	SearchIndexMinUsers = 200_000

	// A segment is a range of 32,768 user IDs. Each segment has its own entries in the index. A search goes through the
	// segments in order and stops when its page is full, however many users match.
	segmentBits  = "15"
	segmentLabel = "((id >> " + segmentBits + ")::text || ' ')"
	// The index is useful only if the segments hold minPerSegment users on average, apart from extraSegments more.
	minPerSegment, extraSegments = 4096, 16
	// searchTrigrams lists the three characters at each position of the search key, or fewer at the key's end. Each
	// trigram is prefixed with the segment's label. Unlike pg_trgm, this needs no extension, keeps punctuation and
	// every script, and finds shorter terms by prefix.
	searchTrigrams = `array_to_tsvector(string_to_array(` + segmentLabel + ` || replace(
		regexp_replace(search_key, '...', '\&' || chr(1), 'g') || chr(1) ||
		regexp_replace(substr(search_key, 2), '...', '\&' || chr(1), 'g') || chr(1) ||
		regexp_replace(substr(search_key, 3), '...', '\&' || chr(1), 'g'),
		chr(1), chr(1) || ` + segmentLabel + `), chr(1)))`
	trigramSeparator = "\x01"

	searchIndexValid = "EXISTS (SELECT 1 FROM pg_index WHERE indexrelid = to_regclass('" + searchIndex +
		"') AND indisvalid)"
	// This lock is specific to this install's users table, and is released when the connection closes.
	lockSearchIndex = "SELECT pg_try_advisory_lock(hashtext('" + searchIndex + "'), 'users'::regclass::oid::int)"
)

// ErrIndexViaPooler means that the search index should be built, but the connection goes through a pooler.
var ErrIndexViaPooler = errors.New("the index for searching users cannot be built through a pooler; " +
	"run `latchkey migrate --search-index` once with a DATABASE_URL that leads straight to Postgres")

// ErrIndexInProgress means that another process is building the search index.
var ErrIndexInProgress = errors.New("the index for searching users is being built")

func (db *DB) HasSearchIndex(ctx context.Context) (indexed bool, err error) {
	if db.engine == migrations.Postgres {
		err = db.scan(ctx, db.reader.NewRaw("SELECT "+searchIndexValid), &indexed)
	}
	return indexed, err
}

// BuildSearchIndex builds the search index, and reports whether it did. It does so only on Postgres with UTF8, if the
// index is missing and there are at least fromUsers users with IDs close together. The build does not block requests.
// An interrupted build is started again from the beginning.
func (db *DB) BuildSearchIndex(ctx context.Context, fromUsers int) (built bool, err error) {
	if db.engine != migrations.Postgres {
		return false, nil
	}
	var due bool
	err = db.scan(ctx, db.reader.NewRaw("SELECT NOT "+searchIndexValid+" AND getdatabaseencoding() = 'UTF8' AND "+
		"(SELECT count(*) = ?0 AND count(DISTINCT id >> "+segmentBits+") <= ?1 + ?0 / ?2 "+
		"FROM (SELECT id FROM users ORDER BY id LIMIT ?0) AS first)", fromUsers, extraSegments, minPerSegment), &due)
	if err != nil || !due {
		return false, err
	}
	if db.shared.postgres.ViaPooler() {
		return false, ErrIndexViaPooler
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(db.uptime(), cancel)()
	dedicated := db.shared.postgres.OpenDedicated()
	defer func() { _ = dedicated.Close() }()
	conn, err := dedicated.DB.Conn(ctx)
	if err != nil {
		return false, dberr.Translate(err)
	}
	defer func() { _ = conn.Close() }()
	if built, err = buildSearchIndex(ctx, conn); errors.Is(err, ErrIndexInProgress) {
		return false, err
	}
	return built, dberr.Translate(err)
}

func buildSearchIndex(ctx context.Context, conn *sql.Conn) (built bool, err error) {
	var locked, valid bool
	if err := conn.QueryRowContext(ctx, lockSearchIndex).Scan(&locked); err != nil || !locked {
		return false, cmp.Or(err, ErrIndexInProgress)
	}
	if err := conn.QueryRowContext(ctx, "SELECT "+searchIndexValid).Scan(&valid); err != nil || valid {
		return false, err
	}
	if _, err := conn.ExecContext(ctx, "DROP INDEX CONCURRENTLY IF EXISTS "+searchIndex); err != nil {
		return false, err
	}
	// The pending list is kept short, because every search reads it and some request has to flush it.
	_, err = conn.ExecContext(ctx, "CREATE INDEX CONCURRENTLY "+searchIndex+" ON users USING gin ("+searchTrigrams+
		") WITH (gin_pending_list_limit = 64)")
	return err == nil, err
}
