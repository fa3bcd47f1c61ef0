package storage

import (
	"context"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/latchkey/latchkey/storage/dberr"
)

// Clash is a staged user's claim to something that is taken.
type Clash struct {
	Row int64
	// Field is id, uuid, email, username or identity.
	Field string
	// With is the earlier row, or the id of the user, that has it.
	With int64
	// Deleted says that this user is no longer here.
	Deleted bool
	// PartlyClosed says that some of the rows that share it are closed, and others are not.
	PartlyClosed bool
}

var uniqueColumns = []string{"id", "uuid", "email_key", "username_key"}

// Repeats reports each staged user who repeats what an earlier row has.
func (s *Staging) Repeats(ctx context.Context, found func(Clash)) error {
	distinct := s.unique.takeDistinct()
	debug.FreeOSMemory() // SQLite's cache grows next, outside Go's heap
	if distinct {
		return nil
	}
	repeats := func(field, table string, columns ...string) error {
		query := fmt.Sprintf(`SELECT s.line, d.earliest, d.closed > 0
			FROM (SELECT %[2]s, min(line) AS earliest, sum(CASE WHEN disabled THEN 1 ELSE 0 END) %% count(*) AS closed
				FROM %[1]s WHERE %[3]s IS NOT NULL GROUP BY %[2]s HAVING count(*) > 1) AS d
			JOIN %[1]s AS s USING (%[2]s) WHERE s.line > d.earliest ORDER BY s.line`,
			table, strings.Join(columns, ", "), columns[0])
		return s.clashes(ctx, Clash{Field: field}, query, found)
	}
	for _, column := range uniqueColumns {
		if err := repeats(fieldOf(column), "staged_users", column); err != nil {
			return err
		}
	}
	if err := repeats("id", "staged_users", "source_id"); err != nil {
		return err
	}
	return repeats("identity", "staged_identities", "provider", "subject")
}

func fieldOf(column string) string { return strings.TrimSuffix(column, "_key") }

// Taken reports each staged user who claims what a user has, or a deleted user's id or UUID.
func (s *Staging) Taken(ctx context.Context, found func(Clash)) error {
	// CROSS JOIN makes SQLite scan the staged rows and use the other table's index.
	const (
		users = "SELECT s.line, u.id, false FROM staged_users AS s CROSS JOIN %s AS u WHERE u.%s = s.%s ORDER BY s.line"
		links = `SELECT s.line, i.user_id, false FROM staged_identities AS s CROSS JOIN identities AS i
			WHERE i.provider = s.provider AND i.subject = s.subject ORDER BY s.line`
	)
	for _, c := range []struct{ table, column, staged string }{
		{"users", "id", "id"}, {"users", "uuid", "uuid"}, {"users", "email_key", "email_key"},
		{"users", "username_key", "username_key"}, {"users", "email_key", "encoded_email_key"},
		{"former_users", "id", "id"}, {"former_users", "uuid", "uuid"},
	} {
		var filled bool
		if err := s.h.scan(ctx, s.h.reader.NewRaw("SELECT EXISTS (SELECT 1 FROM "+c.table+")"), &filled); err != nil {
			return err
		}
		if !filled {
			continue
		}
		clash := Clash{Field: fieldOf(c.column), Deleted: c.table == "former_users"}
		if err := s.clashes(ctx, clash, fmt.Sprintf(users, c.table, c.column, c.staged), found); err != nil {
			return err
		}
	}
	return s.clashes(ctx, Clash{Field: "identity"}, links, found)
}

func (s *Staging) clashes(ctx context.Context, clash Clash, query string, found func(Clash)) error {
	if err := s.flush(ctx); err != nil {
		return err
	}
	rows, err := s.h.reader.QueryContext(ctx, query)
	if err != nil {
		return dberr.Translate(err)
	}
	return eachRow(rows, func() error {
		if err := rows.Scan(&clash.Row, &clash.With, &clash.PartlyClosed); err != nil {
			return dberr.Translate(err)
		}
		found(clash)
		return nil
	})
}
