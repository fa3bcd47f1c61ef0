package migrate

import (
	"context"
	"fmt"
	"strings"

	"github.com/uptrace/bun"

	"github.com/latchkey/latchkey/storage/postgres"
)

// prepareSchema creates the Postgres schema if necessary. It rejects a schema that holds another app's
// schema_migrations table. It returns the OIDs of the relations that already exist in the schema, as an array literal.
func prepareSchema(ctx context.Context, tx bun.IDB, name string) (existingOIDs string, err error) {
	var exists, foreign bool
	err = scan(ctx, tx.NewRaw(`SELECT count(n.oid) > 0, coalesce(array_remove(array_agg(c.oid), NULL), '{}')::text,
			coalesce(bool_or(c.relname = 'schema_migrations') AND NOT bool_or(c.relname = 'sealing_keys'), false)
		FROM pg_namespace AS n LEFT JOIN pg_class AS c ON c.relnamespace = n.oid WHERE n.nspname = ?`, name),
		&exists, &existingOIDs, &foreign)
	switch {
	case err != nil:
		return "", err
	case foreign:
		return "", fmt.Errorf("the schema %s has another app's schema_migrations: %s", name, ownSchemaAdvice)
	case exists:
		return existingOIDs, nil
	}
	if err := execScript(ctx, tx, "CREATE SCHEMA "+postgres.QuoteName(name)); err != nil {
		return "", fmt.Errorf("cannot create the schema %s: %w", name, err)
	}
	return "{}", revoke(ctx, tx, `SELECT DISTINCT format('SCHEMA %I', nspname), grantee
		FROM pg_namespace, aclexplode(nspacl) WHERE nspname = ? AND grantee <> nspowner`, name)
}

const ownSchemaAdvice = "give Latchkey a schema of its own, " +
	"with LATCHKEY_DB_SCHEMA and a role that owns it or may create it"

// revokeDefaultGrants revokes the privileges that ALTER DEFAULT PRIVILEGES granted on the tables that this transaction
// created. A role that already had privileges on the users table keeps its new privileges.
func revokeDefaultGrants(ctx context.Context, tx bun.IDB, schema, existingOIDs string) error {
	return revoke(ctx, tx, `SELECT DISTINCT format('TABLE %I.%I', n.nspname, c.relname), given.grantee
		FROM pg_namespace AS n JOIN pg_class AS c ON c.relnamespace = n.oid, aclexplode(c.relacl) AS given
		WHERE n.nspname = ?0 AND c.oid <> ALL (?1::oid[]) AND c.xmin::text = (txid_current() % 4294967296)::text
			AND given.grantee <> c.relowner AND NOT EXISTS (
				SELECT FROM pg_class AS u, aclexplode(u.relacl) AS held
				WHERE u.relname = 'users' AND u.oid = ANY (?1::oid[]) AND held.grantee = given.grantee)`, schema, existingOIDs)
}

// revoke revokes all privileges for each pair of object and grantee that the query grants returns.
func revoke(ctx context.Context, tx bun.IDB, grants string, args ...any) error {
	var statements []string
	err := scan(ctx, tx.NewRaw(`SELECT format('REVOKE ALL ON %s FROM %s', object,
		CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) FROM (`+grants+`) AS g (object, grantee)`, args...), &statements)
	if err != nil || len(statements) == 0 {
		return err
	}
	return execScript(ctx, tx, strings.Join(statements, "; "))
}
