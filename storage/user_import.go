package storage

import (
	"context"
	"fmt"
	"strings"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/migrations"
)

// stagingBatch is how many users one statement stages.
const stagingBatch = 250

// stagedUser is a row of a file. A user without an id has a negative one,
// which counts such users; a key that is not valid is null, and clashes with nothing.
type stagedUser struct {
	bun.BaseModel `bun:"table:staged_users"`

	Line, ID                          int64
	UUID                              string
	EmailKey, Username, UsernameKey   *string
	EncodedEmailKey                   *string
	Email, Name, GivenName            string
	FamilyName, SearchKey             string
	Phone, Avatar, PasswordHash       string
	EmailVerified, Disabled           bool
	CreatedAt, UpdatedAt, LastLoginAt Instant
	Roles                             string // a JSON array
}

const (
	createStaging = `CREATE TEMPORARY TABLE staged_users (
		line bigint, id bigint, uuid %[1]s, email_key %[2]s, username_key %[2]s, username text, email text,
		encoded_email_key %[2]s,
		name text, given_name text, family_name text, search_key text, phone text, avatar text, password_hash text,
		email_verified boolean, disabled boolean, created_at bigint, updated_at bigint, last_login_at bigint, roles text) %[3]s`
	copiedColumns = `uuid, email, email_key, email_verified, username, username_key, name, given_name, family_name,
		search_key, phone, avatar, password_hash, disabled, created_at, updated_at, last_login_at`
	finalID = "CASE WHEN s.id > 0 THEN s.id ELSE ? - s.id END"
)

// Staging holds the users of an import in a temporary table, where they take
// no memory and can be compared with each other and with the users here.
type Staging struct {
	db         *DB
	h          Handle
	batch      []stagedUser
	highestID  int64
	withoutIDs int64
}

// WithStaging gives work an empty staging table. It holds up nobody else until Commit.
func (db *DB) WithStaging(ctx context.Context, work func(context.Context, *Staging) error) error {
	run := func(ctx context.Context, h Handle, create string) error {
		if err := h.exec(ctx, h.writer.NewRaw(create)); err != nil {
			return err
		}
		return work(ctx, &Staging{db: db, h: h})
	}
	if db.engine == migrations.Postgres { // one transaction, since a pooler keeps nothing between two
		return db.InLongTx(ctx, func(ctx context.Context, tx Handle) error {
			return run(ctx, tx, fmt.Sprintf(createStaging, "uuid", `text COLLATE "C"`, "ON COMMIT DROP"))
		})
	}
	// A transaction would take SQLite's write lock. Its one writing connection keeps the table without.
	h := Handle{reader: db.writers, writer: db.writers, engine: db.engine, link: db.link, tx: new(transaction)}
	defer func() {
		_, _ = db.writers.ExecContext(context.WithoutCancel(ctx),
			"DROP TABLE IF EXISTS temp.staged_users; PRAGMA cache_size = -2000")
	}()
	return run(ctx, h, "PRAGMA cache_size = -32000; "+fmt.Sprintf(createStaging, "text", "text", ""))
}

// Add stages the user of a row. An id of 0 asks for a new one. The
// encoded email key is a second key under which the address may be taken.
func (s *Staging) Add(ctx context.Context, row int64, u *User, encodedEmailKey string) error {
	if encodedEmailKey == u.EmailKey {
		encodedEmailKey = ""
	}
	id := u.ID
	if s.highestID = max(s.highestID, id); id == 0 {
		s.withoutIDs++
		id = -s.withoutIDs
	}
	roles := "[]"
	if len(u.Roles) > 0 { // role names need no escaping
		roles = `["` + strings.Join(u.Roles, `","`) + `"]`
	}
	s.batch = append(s.batch, stagedUser{
		Line: row, ID: id, UUID: u.UUID, EmailKey: orNull(u.EmailKey), Username: orNull(u.Username),
		UsernameKey: orNull(u.UsernameKey),
		Email:       u.Email, Name: u.Name, GivenName: u.GivenName, FamilyName: u.FamilyName, SearchKey: u.SearchKey,
		Phone: u.Phone, Avatar: u.Avatar, PasswordHash: u.PasswordHash, EmailVerified: u.EmailVerified,
		Disabled:  u.Disabled,
		CreatedAt: u.CreatedAt, UpdatedAt: u.UpdatedAt, LastLoginAt: u.LastLoginAt, Roles: roles,
		EncodedEmailKey: orNull(encodedEmailKey),
	})
	if len(s.batch) < stagingBatch {
		return nil
	}
	return s.flush(ctx)
}

func orNull(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func (s *Staging) flush(ctx context.Context) error {
	if len(s.batch) == 0 {
		return nil
	}
	err := s.h.exec(ctx, s.h.writer.NewInsert().Model(&s.batch).Returning("NULL"))
	s.batch = s.batch[:0]
	return err
}

// Reader returns a handle for reading other tables meanwhile.
func (s *Staging) Reader() Handle { return s.h }

// Commit runs work in the transaction in which it may call LockIDs and Insert.
func (s *Staging) Commit(ctx context.Context, work func(context.Context, Handle) error) error {
	if s.h.engine == migrations.Postgres {
		return work(ctx, s.h)
	}
	return s.db.InLongTx(ctx, func(ctx context.Context, tx Handle) error {
		defer func(outside Handle) { s.h = outside }(s.h)
		s.h = tx
		return work(ctx, tx)
	})
}

// LockIDs waits for the registrations under way and holds up later ones until
// the transaction ends. It returns the highest id that has been given out.
func (s *Staging) LockIDs(ctx context.Context) (last int64, err error) {
	query := "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'users'"
	if s.h.engine == migrations.Postgres {
		// This changes nothing, but locks the sequence. A lock on the table would stop logins too.
		if err := s.h.exec(ctx, s.h.writer.NewRaw("ALTER SEQUENCE users_id_seq INCREMENT BY 1")); err != nil {
			return 0, err
		}
		query = "SELECT CASE WHEN is_called THEN last_value ELSE last_value - 1 END FROM users_id_seq"
	}
	err = s.h.scan(ctx, s.h.writer.NewRaw(query), &last)
	return last, err
}

// Insert makes the staged users real. New ids continue above theirs and above lastID.
func (s *Staging) Insert(ctx context.Context, lastID int64) error {
	if err := s.flush(ctx); err != nil {
		return err
	}
	base, roles := max(lastID, s.highestID), "json_each(s.roles) AS r"
	if s.h.engine == migrations.Postgres {
		roles = "json_array_elements_text(s.roles::json) AS r(value)"
		// Unlike setval, this is undone with the transaction.
		restart := s.h.writer.NewRaw("ALTER SEQUENCE users_id_seq RESTART WITH ?", base+s.withoutIDs+1)
		if err := s.h.exec(ctx, restart); err != nil {
			return err
		}
	}
	err := s.h.exec(ctx, s.h.writer.NewRaw("INSERT INTO users (id, password_version, outdated_before, "+copiedColumns+
		") SELECT "+finalID+", 0, 0, "+copiedColumns+" FROM staged_users AS s", base))
	if err != nil {
		return err
	}
	return s.h.exec(ctx, s.h.writer.NewRaw(
		"INSERT INTO user_roles (user_id, role) SELECT "+finalID+", r.value FROM staged_users AS s, "+roles, base))
}
