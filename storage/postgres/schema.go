package postgres

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/latchkey/latchkey/storage/dberr"
)

const defaultSchema = "latchkey"

// Schema is a Postgres schema, as the catalog describes it to Latchkey's role.
type Schema struct {
	Name string
	// Position is the schema's place in the connection's search path, counted from 1, or 0 if it is not in the path.
	Position int
	// Writable means that the role may create tables in the schema.
	Writable bool
	// Installed means that the schema holds Latchkey's tables. Owned means that the role owns those tables.
	Installed, Owned bool
}

// Many apps have a table named schema_migrations, so schemasQuery also looks for sealing_keys to recognize Latchkey.
const schemasQuery = `SELECT n.nspname AS name, coalesce(array_position(current_schemas(false), n.nspname), 0) AS position,
		has_schema_privilege(n.oid, 'USAGE') AND has_schema_privilege(n.oid, 'CREATE') AS writable,
		k.oid IS NOT NULL AS installed, coalesce(pg_get_userbyid(k.relowner) = current_user, false) AS owned
	FROM pg_namespace AS n LEFT JOIN pg_class AS k ON k.relnamespace = n.oid AND k.relname = 'sealing_keys'
		AND EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'schema_migrations')
	WHERE n.nspname !~ '^pg_' ORDER BY position, name`

// catalog holds the facts about the database that decide which schema Latchkey uses.
type catalog struct {
	Role, Encoding string
	MayCreate      bool

	schemas []Schema
	// urlPath is the search path in the URL. connPath is the search path that a connection actually gets.
	urlPath, connPath []string
}

func (p *Pool) readCatalog(urlPath []string) (*catalog, error) {
	db := p.open(sessionConfig{}, 1)
	defer func() { _ = db.Close() }()
	scan := func(query string, dest ...any) error {
		ctx, cancel := context.WithTimeout(p.Uptime(), dberr.QueryTimeout)
		defer cancel()
		return dberr.Translate(db.NewRaw(query).Scan(ctx, dest...))
	}
	c := new(catalog)
	err := scan(`SELECT current_user, current_setting('server_encoding'),
		has_database_privilege(current_database(), 'CREATE')`, &c.Role, &c.Encoding, &c.MayCreate)
	if err == nil {
		err = scan(schemasQuery, &c.schemas)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range urlPath {
		if name != "$user" {
			c.urlPath = append(c.urlPath, name)
		} else if _, exists := c.schema(c.Role); exists || len(urlPath) == 1 {
			c.urlPath = append(c.urlPath, c.Role)
		}
	}
	// Look in the connection's path too: behind a pooler that ignores the URL's path, an older release installed there.
	if p.hosts.current.Load().mode.Load() != modeStrictPooler {
		for _, schema := range c.schemas {
			if schema.Position > 0 {
				c.connPath = append(c.connPath, schema.Name)
			}
		}
	}
	return c, nil
}

func (c *catalog) schema(name string) (_ Schema, exists bool) {
	if at := slices.IndexFunc(c.schemas, func(s Schema) bool { return s.Name == name }); at >= 0 {
		return c.schemas[at], true
	}
	return Schema{Name: name, Writable: c.MayCreate}, false
}

func (c *catalog) first(names []string, matches func(Schema) bool) (Schema, bool) {
	for _, name := range names {
		if schema, _ := c.schema(name); matches(schema) {
			return schema, true
		}
	}
	return Schema{}, false
}

// chooseSchema returns the schema that holds the tables, or else the schema in which to create them. The choice depends
// only on the catalog and the settings, so replicas that start together make the same choice.
func (c *catalog) chooseSchema(ctx context.Context, configured string, log *slog.Logger) (Schema, error) {
	candidates, installIn := slices.Concat(c.urlPath, c.connPath), c.urlPath
	switch {
	case configured != "":
		candidates, installIn = []string{configured}, []string{configured}
	case len(c.urlPath) == 0:
		candidates, installIn = append(candidates, defaultSchema), append([]string{defaultSchema}, c.connPath...)
	}
	if chosen, ok := c.first(candidates, func(s Schema) bool { return s.Installed }); ok {
		return chosen, nil
	}
	chosen, ok := c.first(installIn, func(s Schema) bool { return s.Writable })
	if !ok {
		return chosen, fmt.Errorf("the Postgres role %s may create no tables in the schema %s: "+
			"have an administrator run CREATE SCHEMA %[2]s AUTHORIZATION %[1]s, "+
			"or name another with LATCHKEY_DB_SCHEMA", QuoteName(c.Role), QuoteName(installIn[0]))
	}
	isDefault := configured == "" && len(c.urlPath) == 0
	// A forgotten setting must not start a second, empty install, because its first user would become the admin.
	if at := slices.IndexFunc(c.schemas, func(s Schema) bool { return s.Owned }); at >= 0 {
		other := c.schemas[at].Name
		if isDefault {
			return chosen, fmt.Errorf("this database has Latchkey's tables in the schema %[1]s: "+
				"set LATCHKEY_DB_SCHEMA=%[1]s to use them, or LATCHKEY_DB_SCHEMA=%s for a second, empty install",
				other, chosen.Name)
		}
		log.WarnContext(ctx, "making a second, empty install in this database",
			"schema", chosen.Name, "existing", other)
	}
	if isDefault && chosen.Name != defaultSchema {
		log.InfoContext(ctx, "the Postgres role may not create the schema "+defaultSchema+
			", so the tables go into another", "schema", chosen.Name)
	}
	return chosen, nil
}

// checkEncoding refuses to install in a database whose encoding cannot store every name. An existing install gets only
// a warning, because it has worked for its users so far.
func (c *catalog) checkEncoding(ctx context.Context, chosen Schema, log *slog.Logger) error {
	const fix = "a database made with CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0"
	switch {
	case c.Encoding == "UTF8":
	case c.Encoding == "SQL_ASCII": // This encoding stores any bytes unchanged.
		log.WarnContext(ctx, "the database's encoding is SQL_ASCII: Latchkey works, but Postgres does not check "+
			"what others write; prefer "+fix)
	case chosen.Installed:
		log.WarnContext(ctx, "the database's encoding is "+c.Encoding+", so requests with other characters fail: "+
			"dump it, and restore it into "+fix)
	default:
		return fmt.Errorf("the database's encoding is %s, which cannot store every name: use %s", c.Encoding, fix)
	}
	return nil
}
