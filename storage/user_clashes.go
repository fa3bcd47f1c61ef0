package storage

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
)

// Clash is a staged user's claim to something that is taken.
type Clash struct {
	Row int64
	// Field is id, uuid, email or username.
	Field string
	// With is the earlier row, or the id of the user, that has it.
	With int64
	// Deleted says that this user is no longer here.
	Deleted bool
}

var uniqueColumns = []string{"id", "uuid", "email_key", "username_key"}

// Repeats reports each staged user who repeats what an earlier row has.
func (s *Staging) Repeats(ctx context.Context, found func(Clash)) error {
	return s.clashes(ctx, uniqueColumns, false, found, `SELECT s.line, d.earliest
		FROM (SELECT %[1]s, min(line) AS earliest FROM staged_users
			WHERE %[1]s IS NOT NULL GROUP BY %[1]s HAVING count(*) > 1) AS d
		JOIN staged_users AS s ON s.%[1]s = d.%[1]s AND s.line > d.earliest ORDER BY s.line`)
}

// Taken reports each staged user who claims what a user has, or a deleted user's id or UUID.
func (s *Staging) Taken(ctx context.Context, found func(Clash)) error {
	// CROSS JOIN makes SQLite scan the staged rows and use the other table's index.
	const join = "SELECT s.line, u.id FROM staged_users AS s CROSS JOIN %s AS u WHERE u.%%[1]s = s.%%[1]s " +
		"ORDER BY s.line"
	if err := s.clashes(ctx, uniqueColumns, false, found, fmt.Sprintf(join, "users")); err != nil {
		return err
	}
	const encoded = "SELECT s.line, u.id FROM staged_users AS s CROSS JOIN users AS u WHERE u.%[1]s = " +
		"s.encoded_%[1]s ORDER BY s.line"
	if err := s.clashes(ctx, []string{"email_key"}, false, found, encoded); err != nil {
		return err
	}
	return s.clashes(ctx, []string{"id", "uuid"}, true, found, fmt.Sprintf(join, "former_users"))
}

func (s *Staging) clashes(ctx context.Context, columns []string, deleted bool, found func(Clash), query string) error {
	if err := s.flush(ctx); err != nil {
		return err
	}
	for _, column := range columns {
		rows, err := s.h.reader.QueryContext(ctx, fmt.Sprintf(query, column))
		if err != nil {
			return translate(err)
		}
		clash := Clash{Field: strings.TrimSuffix(column, "_key"), Deleted: deleted}
		err = eachRow(rows, func() error {
			if err := rows.Scan(&clash.Row, &clash.With); err != nil {
				return translate(err)
			}
			found(clash)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// eachRow streams an answer that may be too big to hold.
func eachRow(rows *sql.Rows, visit func() error) error {
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := visit(); err != nil {
			return err
		}
	}
	return translate(rows.Err())
}
