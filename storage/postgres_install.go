package storage

import (
	"context"
	"fmt"
	"strings"
)

// claimSchema creates the schema if need be, and refuses one in which another app
// keeps its own versions. It returns the ids of the relations that are there.
func (h Handle) claimSchema(ctx context.Context, name string) (before string, err error) {
	var exists, foreign bool
	err = h.scan(ctx, h.reader.NewRaw(`SELECT count(n.oid) > 0, coalesce(array_remove(array_agg(c.oid), NULL), '{}')::text,
			coalesce(bool_or(c.relname = 'schema_migrations') AND NOT bool_or(c.relname = 'sealing_keys'), false)
		FROM pg_namespace AS n LEFT JOIN pg_class AS c ON c.relnamespace = n.oid WHERE n.nspname = ?`, name),
		&exists, &before, &foreign)
	switch {
	case err != nil:
		return "", err
	case foreign:
		return "", fmt.Errorf("the schema %s has another app's schema_migrations: %s", name, ownSchema)
	case exists:
		return before, nil
	}
	if err := h.script(ctx, "CREATE SCHEMA "+quoteName(name)); err != nil {
		return "", fmt.Errorf("cannot create the schema %s: %w", name, err)
	}
	return "{}", h.revoke(ctx, `SELECT DISTINCT format('SCHEMA %I', nspname), grantee
		FROM pg_namespace, aclexplode(nspacl) WHERE nspname = ? AND grantee <> nspowner`, name)
}

const ownSchema = "give Latchkey a schema of its own, with LATCHKEY_DB_SCHEMA and a role that owns it or may create it"

// withholdDefaultGrants takes back what default privileges gave away on the tables
// that this transaction made. A role that could read the users before keeps its share.
func (h Handle) withholdDefaultGrants(ctx context.Context, schema, before string) error {
	return h.revoke(ctx, `SELECT DISTINCT format('TABLE %I.%I', n.nspname, c.relname), given.grantee
		FROM pg_namespace AS n JOIN pg_class AS c ON c.relnamespace = n.oid, aclexplode(c.relacl) AS given
		WHERE n.nspname = ?0 AND c.oid <> ALL (?1::oid[]) AND c.xmin::text = (txid_current() % 4294967296)::text
			AND given.grantee <> c.relowner AND NOT EXISTS (
				SELECT FROM pg_class AS u, aclexplode(u.relacl) AS held
				WHERE u.relname = 'users' AND u.oid = ANY (?1::oid[]) AND held.grantee = given.grantee)`, schema, before)
}

// revoke takes all privileges away, for each object and grantee that a query returns.
func (h Handle) revoke(ctx context.Context, grants string, args ...any) error {
	var statements []string
	err := h.scan(ctx, h.reader.NewRaw(`SELECT format('REVOKE ALL ON %s FROM %s', object,
		CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) FROM (`+grants+`) AS g (object, grantee)`, args...), &statements)
	if err != nil || len(statements) == 0 {
		return err
	}
	return h.script(ctx, strings.Join(statements, "; "))
}
