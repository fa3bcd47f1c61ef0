package storage

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
)

const defaultSchema = "latchkey"

// namespace is a Postgres schema, as the catalog describes it to our role.
type namespace struct {
	Name string
	// Position is its place, from 1, on the connection's search path, or 0.
	Position int
	// Writable says that we may create tables in it.
	Writable bool
	// Installed says that it holds Latchkey's tables; Owned, that they are our role's.
	Installed, Owned bool
}

// Many apps have a schema_migrations, so it takes a second table to recognise ours.
const namespaces = `SELECT n.nspname AS name, coalesce(array_position(current_schemas(false), n.nspname), 0) AS position,
		has_schema_privilege(n.oid, 'USAGE') AND has_schema_privilege(n.oid, 'CREATE') AS writable,
		k.oid IS NOT NULL AS installed, coalesce(pg_get_userbyid(k.relowner) = current_user, false) AS owned
	FROM pg_namespace AS n LEFT JOIN pg_class AS k ON k.relnamespace = n.oid AND k.relname = 'sealing_keys'
		AND EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'schema_migrations')
	WHERE n.nspname !~ '^pg_' ORDER BY position, name`

// database is what decides where the tables are, or will be.
type database struct {
	Role, Encoding string
	MayCreate      bool

	schemas []namespace
	// named is the search path in the URL; path, the one that a connection gets.
	named, path []string
}

func survey(ctx context.Context, link *link, named []string) (*database, error) {
	pool := link.open(session{}, 1)
	defer func() { _ = pool.Close() }()
	h, d := Handle{reader: pool, link: link}, new(database)
	err := h.scan(ctx, pool.NewRaw(`SELECT current_user, current_setting('server_encoding'),
		has_database_privilege(current_database(), 'CREATE')`), &d.Role, &d.Encoding, &d.MayCreate)
	if err == nil {
		err = h.scan(ctx, pool.NewRaw(namespaces), &d.schemas)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range named {
		if name != "$user" {
			d.named = append(d.named, name)
		} else if _, exists := d.schema(d.Role); exists || len(named) == 1 {
			d.named = append(d.named, d.Role)
		}
	}
	// A pooler that ignores the URL's path has had earlier versions install on its own.
	if link.hosts.current.Load().route.Load() != routeStrictPooler {
		for _, schema := range d.schemas {
			if schema.Position > 0 {
				d.path = append(d.path, schema.Name)
			}
		}
	}
	return d, nil
}

func (d *database) schema(name string) (_ namespace, exists bool) {
	if at := slices.IndexFunc(d.schemas, func(n namespace) bool { return n.Name == name }); at >= 0 {
		return d.schemas[at], true
	}
	return namespace{Name: name, Writable: d.MayCreate}, false
}

func (d *database) first(names []string, wanted func(namespace) bool) (namespace, bool) {
	for _, name := range names {
		if schema, _ := d.schema(name); wanted(schema) {
			return schema, true
		}
	}
	return namespace{}, false
}

// choose returns the schema that holds the tables, or is to. It depends on the
// catalog alone, so replicas that start together agree.
func (d *database) choose(ctx context.Context, given string, log *slog.Logger) (namespace, error) {
	known, fresh := slices.Concat(d.named, d.path), d.named
	switch {
	case given != "":
		known, fresh = []string{given}, []string{given}
	case len(d.named) == 0:
		known, fresh = append(known, defaultSchema), append([]string{defaultSchema}, d.path...)
	}
	if home, ok := d.first(known, func(n namespace) bool { return n.Installed }); ok {
		return home, nil
	}
	home, ok := d.first(fresh, func(n namespace) bool { return n.Writable })
	if !ok {
		return home,
			fmt.Errorf("the Postgres role %s may create no tables in the schema %s: have an administrator run "+
				"CREATE SCHEMA %[2]s AUTHORIZATION %[1]s, or name another with LATCHKEY_DB_SCHEMA", quoteName(d.Role),
				quoteName(fresh[0]))
	}
	unasked := given == "" && len(d.named) == 0
	// A setting that was forgotten must not bring up an empty server, whose first user is the admin.
	if at := slices.IndexFunc(d.schemas, func(n namespace) bool { return n.Owned }); at >= 0 {
		other := d.schemas[at].Name
		if unasked {
			return home,
				fmt.Errorf("this database has Latchkey's tables in the schema %[1]s: set LATCHKEY_DB_SCHEMA=%[1]s "+
					"to use them, or LATCHKEY_DB_SCHEMA=%s for a second, empty install", other, home.Name)
		}
		log.WarnContext(ctx, "making a second, empty install in this database", "schema", home.Name, "existing", other)
	}
	if unasked && home.Name != defaultSchema {
		log.InfoContext(ctx, "the Postgres role may not create the schema "+defaultSchema+
			", so the tables go into another", "schema", home.Name)
	}
	return home, nil
}

// checkEncoding refuses to install where some names cannot be stored. An install
// that exists has worked for its users so far, so it only gets a warning.
func (d *database) checkEncoding(ctx context.Context, home namespace, log *slog.Logger) error {
	const fix = "a database made with CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0"
	switch {
	case d.Encoding == "UTF8":
	case d.Encoding == "SQL_ASCII": // which keeps our bytes as they are
		log.WarnContext(ctx, "the database's encoding is SQL_ASCII: Latchkey works, but Postgres does not check "+
			"what others write; prefer "+fix)
	case home.Installed:
		log.WarnContext(ctx, "the database's encoding is "+d.Encoding+", so requests with other characters fail: "+
			"dump it, and restore it into "+fix)
	default:
		return fmt.Errorf("the database's encoding is %s, which cannot store every name: use %s", d.Encoding, fix)
	}
	return nil
}
