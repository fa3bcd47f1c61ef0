package database_test

import (
	"net/http"
	"regexp"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

var (
	migrateCommand = harness.Command{Args: []string{"migrate"}}
	otherApp       = []string{
		"CREATE TABLE public.users AS SELECT 'theirs' AS name",
		"CREATE TABLE public.schema_migrations AS SELECT 20240101 AS version",
	}
)

func TestANewInstallLeavesAnotherAppAlone(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		site := newManagedSite(t, via)
		theirs := connectTo(t, site.asRole.With("application_name", "theirs"), otherApp...)
		const settings = "SELECT string_agg(name || '=' || setting, ' ') FROM pg_settings WHERE source <> 'default'"
		var before, now string
		must.Succeed(t, theirs.QueryRow(t.Context(), settings).Scan(&before))

		exercise(t, site.StartTogether(t, 3)...)
		expect.Equal(t, "installs", site.installs(t), []string{"latchkey"})
		expect.Equal(t, "their tables", site.Count(t, "pg_tables WHERE schemaname = 'public'"), len(otherApp))
		// A pooler hands the other app each of the connections that Latchkey has used.
		for range 20 {
			must.Succeed(t, theirs.QueryRow(t.Context(), settings).Scan(&now))
			expect.Equal(t, "their settings", now, before)
			must.Succeed(t, theirs.QueryRow(t.Context(), `SELECT concat_ws(' ', (SELECT name FROM users),
				(SELECT version FROM schema_migrations), (SELECT count(*) FROM pg_prepared_statements))`).Scan(&now))
			expect.Equal(t, "their rows and prepared statements", now, "theirs 20240101 0")
		}
	})
}

// accessibleTo lists the tables and sequences on which a role has any privilege.
func (m managedSite) accessibleTo(t *testing.T, role string) []string {
	t.Helper()
	return m.SQL(t, `SELECT relname FROM pg_class WHERE relnamespace::regnamespace::text IN ('latchkey', 'public')
		AND relkind IN ('r', 'S') AND has_table_privilege($1, oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE') ORDER BY 1`, role)
}

func TestDefaultPrivilegesExposeNoTables(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		for _, schema := range []string{"latchkey", "public"} {
			site := newManagedSite(t, via)
			anon, _ := site.DB.Role(t)
			for _, grant := range []string{
				"IN SCHEMA public GRANT ALL ON TABLES TO " + anon, "GRANT ALL ON SEQUENCES TO " + anon,
				"GRANT SELECT ON TABLES TO PUBLIC", "GRANT USAGE ON SCHEMAS TO " + anon,
			} {
				site.SQL(t, "ALTER DEFAULT PRIVILEGES FOR ROLE "+site.role+" "+grant)
			}
			connectTo(t, site.asRole.URL, "CREATE TABLE public.posts ()")
			if schema == "public" {
				site.SQL(t, "REVOKE CREATE ON DATABASE "+site.database+" FROM "+site.role)
			}
			exercise(t, site.Start(t))
			expect.Equal(t, "installs", site.installs(t), []string{schema})
			expect.Equal(t, "what anon reaches", site.accessibleTo(t, anon), []string{"posts"})
			expect.Equal(t, "own schemas that anon can enter",
				site.Count(t, "pg_namespace WHERE nspname = 'latchkey' AND has_schema_privilege('"+anon+
					"', oid, 'USAGE')"), 0)
		}
	})
}

func TestWhichSchemaANewInstallUses(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		withoutCreate := func(site managedSite) {
			site.SQL(t, "REVOKE CREATE ON DATABASE "+site.database+" FROM "+site.role)
		}
		for schema, arrange := range map[string]func(managedSite){
			"Auth-1": func(site managedSite) { site.Env["LATCHKEY_DB_SCHEMA"] = "Auth-1" },
			"named": func(site managedSite) {
				site.Env["DATABASE_URL"] = site.asRole.With("search_path", "Named, public")
			},
			"it's?": func(site managedSite) {
				site.Env["DATABASE_URL"] = site.asRole.With("options", `-c search_path="it's?"`)
			},
			"latchkey": func(site managedSite) {
				withoutCreate(site)
				site.SQL(t, "CREATE SCHEMA latchkey AUTHORIZATION "+site.role)
			},
		} {
			site := newManagedSite(t, via)
			connectTo(t, site.asRole.URL, otherApp...)
			arrange(site)
			server := site.Start(t)
			account := exercise(t, server)
			expect.Mentions(t, site.Run(t, "user", "list").Stdout, account.Email)
			expect.Equal(t, "installs", site.installs(t), []string{schema})
			server.Stop(t)
		}

		site := newManagedSite(t, via)
		withoutCreate(site)
		site.SQL(t, otherApp[0])
		site.Exec(t, migrateCommand).WantFailure(t, `"users" already exists`, "LATCHKEY_DB_SCHEMA")
		site.SQL(t, otherApp[1])
		site.Exec(t, migrateCommand).WantFailure(t, "another app's schema_migrations", "LATCHKEY_DB_SCHEMA")
		expect.Equal(t, "tables", site.Count(t, "pg_tables WHERE schemaname = 'public'"), len(otherApp))
		site.SQL(t, "REVOKE CREATE ON SCHEMA public FROM PUBLIC, "+site.role)
		site.Exec(t, migrateCommand).WantFailure(t, "CREATE SCHEMA", site.role)
		site.Env["LATCHKEY_DB_SCHEMA"] = "one, two"
		site.Exec(t, migrateCommand).WantFailure(t, "LATCHKEY_DB_SCHEMA", "one schema")
	})
}

func TestInstallsShareADatabaseOnlyOnPurpose(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		site := newManagedSite(t, via)
		account := exercise(t, site.Start(t, harness.Env{"LATCHKEY_DB_SCHEMA": "first"}))
		site.Exec(t, migrateCommand).WantFailure(t, "LATCHKEY_DB_SCHEMA=first")

		second := site.Start(t, harness.Env{"LATCHKEY_DB_SCHEMA": "second"})
		second.Login(t, account.Email, account.Password).Want(t, http.StatusUnauthorized)
		second.AwaitLog(t, "second, empty install")
		expect.Equal(t, "installs", site.installs(t), []string{"first", "second"})
	})
}

func TestInstallsOfSchema5OpenWhereTheyAre(t *testing.T) {
	eachRoute(t, func(t *testing.T, via route) {
		release := harness.Release(t, 5)
		for _, arrange := range []func(managedSite) (schema string){
			func(managedSite) string { return "public" },
			func(site managedSite) string {
				site.SQL(t, "CREATE SCHEMA AUTHORIZATION "+site.role)
				return site.role
			},
			func(site managedSite) string {
				site.SQL(t, "CREATE SCHEMA auth AUTHORIZATION "+site.role)
				site.SQL(t, "ALTER ROLE "+site.role+" SET search_path = auth")
				return "auth"
			},
		} {
			site := newManagedSite(t, via)
			schema := arrange(site)
			backup, _ := site.DB.Role(t)
			site.SQL(t, "ALTER DEFAULT PRIVILEGES FOR ROLE "+site.role+" GRANT SELECT ON TABLES TO "+backup)
			old := site.Start(t, release)
			account := old.SignUp(t)
			site.SQL(t, "CREATE SCHEMA latchkey AUTHORIZATION "+site.role) // Latchkey must not switch to it.

			server := site.Start(t)
			server.SignIn(t, account)
			exercise(t, old, server)
			expect.Equal(t, "installs", site.installs(t), []string{schema})
			expect.Equal(t, "tables that the backup role cannot read", site.SQL(t, "SELECT relname FROM pg_class "+
				"WHERE relnamespace = $1::text::regnamespace AND relkind = 'r' AND NOT has_table_privilege($2, "+
				"oid, 'SELECT')", schema, backup), nil)
			old.Stop(t)
			server.Stop(t)
		}
	})
}

func TestAPoolerThatIgnoresSettingsIsRecognised(t *testing.T) {
	t.Parallel()
	site := newManagedSite(t, func(db testdb.Database) string {
		return testdb.PgBouncer(t, db,
			"ignore_startup_parameters = search_path,statement_timeout,lock_timeout,bytea_output,"+
				"default_transaction_isolation,idle_in_transaction_session_timeout,"+
				"plan_cache_mode,enable_seqscan,enable_hashjoin,enable_mergejoin,jit")
	})
	exercise(t, site.StartTogether(t, 2, harness.Env{"LATCHKEY_DB_SCHEMA": "auth"})...)

	// The release with schema 5 installs itself in public, whatever search_path the URL gives.
	site.Env["DATABASE_URL"] = site.asRole.With("search_path", "ignored")
	old := site.Start(t, harness.Release(t, 5), harness.Env{"LATCHKEY_DB_POOLER": "on"})
	account := old.SignUp(t)
	site.Start(t).SignIn(t, account)
	expect.Equal(t, "installs", site.installs(t), []string{"auth", "public"})
}

func TestTheDocumentedMoveOutOfPublic(t *testing.T) {
	t.Parallel()
	site := newManagedSite(t, direct)
	old := site.Start(t, harness.Release(t, 5))
	account := old.SignUp(t)
	old.Stop(t)
	move := regexp.MustCompile("(?s)<!-- move -->\\s*```sql\n(.*?)```").
		FindStringSubmatch(fixture.ProjectFile(t, "docs/postgres.md"))
	must.Succeed(t, connectTo(t, site.asRole.URL).PgConn().Exec(t.Context(), move[1]).Close())

	server := site.Start(t)
	server.SignIn(t, account)
	exercise(t, server)
	expect.Equal(t, "installs", site.installs(t), []string{"latchkey"})
	expect.Equal(t, "left in public", site.Count(t, "pg_class WHERE relnamespace = 'public'::regnamespace"), 0)
}
