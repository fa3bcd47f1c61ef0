package database_test

import (
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func TestFiveReplicasSetUpAnEmptyDatabaseOnce(t *testing.T) {
	site := harness.EmptyPostgres(t)
	account := harness.NewAccount()
	servers := site.StartTogether(t, 5, harness.Env{
		"DEFAULT_USER_NAME": account.Name, "DEFAULT_USER_USERNAME": account.Username,
		"DEFAULT_USER_EMAIL": account.Email, "DEFAULT_USER_PASSWORD": account.Password,
	})
	for i, server := range servers {
		server.Get(t, "/readyz").Want(t, http.StatusOK)
		servers[(i+1)%len(servers)].Me(t, server.SignIn(t, account).AccessToken).Want(t, http.StatusOK)
	}
	expect.Equal(t, "users", site.SQL(t, "SELECT email FROM users"), []string{account.Email})
	expect.Equal(t, "active signing keys", site.Count(t, "keys WHERE state = 'active' AND algorithm = 'ES256'"), 1)
	expect.Equal(t, "transactions that migrated",
		site.SQL(t, "SELECT count(DISTINCT xmin::text) FROM schema_migrations"), []string{"1"})
}

func TestReplicaKilledDuringAMigrationBlocksNobody(t *testing.T) {
	site := harness.EmptyPostgres(t)
	// An uncommitted table of the same name blocks the migration in its second step.
	site.SQL(t, "CREATE SCHEMA latchkey")
	obstacle, err := pgx.Connect(t.Context(), site.DB.Inside(""))
	must.Succeed(t, err)
	defer obstacle.Close(t.Context())
	_, err = obstacle.Exec(t.Context(), "BEGIN; CREATE TABLE outbox ()")
	must.Succeed(t, err)
	held := func() int {
		return site.Count(t, "pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'")
	}

	victim := site.Launch(t)
	harness.Eventually(t, "the migration is under way", func() bool { return held() == 1 })
	victim.Kill(t)
	harness.Eventually(t, "Postgres gives up the dead replica's statement", func() bool { return held() == 0 })
	expect.Equal(t, "tables left behind", site.Count(t, "pg_tables WHERE schemaname = current_schema()"), 0)

	_, err = obstacle.Exec(t.Context(), "ROLLBACK")
	must.Succeed(t, err)
	servers := site.StartTogether(t, 2)
	servers[0].SignIn(t, servers[1].SignUp(t))
}

func TestPoolerIsRecognisedOrDeclared(t *testing.T) {
	t.Parallel()
	for setting, pooler := range map[string]string{
		"auto": "",
		// This pooler ignores the start-up parameters, so Latchkey cannot detect it.
		"on": "ignore_startup_parameters = " +
			"idle_in_transaction_session_timeout,plan_cache_mode,enable_seqscan,enable_hashjoin,enable_mergejoin,jit",
	} {
		t.Run(setting, func(t *testing.T) {
			site := harness.EmptyPostgres(t)
			// Two replicas share one connection, so any prepared statement that is left on it causes a collision.
			site.Env["DATABASE_URL"] = testdb.PgBouncer(t, site.DB, "default_pool_size = 1", pooler)
			site.Env["LATCHKEY_DB_POOLER"] = setting
			app := site.CreateClient(t, "app", fixture.AllGrants)
			servers := site.StartTogether(t, 2)
			tokens := servers[0].SignIn(t, servers[1].SignUp(t))
			for _, server := range servers {
				tokens = server.Rotate(t, tokens.RefreshToken)
				server.Me(t, tokens.AccessToken).Want(t, http.StatusOK)
				expect.Equal(t, "active", server.Introspect(t, app, server.Grant(t, app.Credentials()).AccessToken).
					Active, true)
			}
		})
	}
}
