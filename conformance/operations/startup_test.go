package operations_test

import (
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestServesWithNoSettingFromAnyFolder(t *testing.T) {
	site := harness.EmptySQLite(t)
	site.Env = harness.Env{"LATCHKEY_ADDR": "127.0.0.1:0"} // Port 8080 may be in use.
	server := site.Start(t)
	expect.Mentions(t, server.Stdout(), "curl")
	server.Get(t, "/healthz").Want(t, http.StatusOK)
	server.Get(t, "/readyz").Want(t, http.StatusOK)
	for _, name := range []string{"latchkey.db", "secret"} {
		info, err := os.Stat(filepath.Join(site.WorkDir(), "data", name))
		must.Succeed(t, err)
		expect.Equal(t, "mode of "+name, info.Mode().String(), "-rw-------")
	}
}

func TestBadSettings(t *testing.T) {
	site := harness.EmptySQLite(t)

	t.Run("are all reported at once", func(t *testing.T) {
		bad := harness.Env{
			"LATCHKEY_ADDR": "no port", "LATCHKEY_ISSUER": "not a URL", "LATCHKEY_SECRET": "far-too-short-to-use",
			"LATCHKEY_ACCESS_TTL": "soon", "LATCHKEY_REFRESH_TTL": "0", "LATCHKEY_REFRESH_GRACE": "-1s",
			"LATCHKEY_SESSION_MAX_AGE": "999999999999d", "LATCHKEY_CLEANUP_INTERVAL": "10ms",
			"LATCHKEY_SIGNING_ALG":  "none",
			"LATCHKEY_REGISTRATION": "ajar", "LATCHKEY_LOG_LEVEL": "loud", "LATCHKEY_LOG_FORMAT": "xml",
			"LATCHKEY_DB_MAX_CONNS": "many", "LATCHKEY_CORS_ORIGINS": "app.test/path",
			"LATCHKEY_STATUS_URL": "not a URL",
			"BCRYPT_ROUNDS":       "99", "DATABASE_URL": "mysql://127.0.0.1:0/latchkey",
		}
		result := fixture.FailedServe(t, site, bad)
		for name := range bad {
			result.WantFailure(t, name)
		}
	})

	for name, row := range map[string]struct {
		env      harness.Env
		mentions []string
	}{
		"part of a default user": {
			harness.Env{"DEFAULT_USER_NAME": "Root", "DEFAULT_USER_EMAIL": "root@example.com"},
			[]string{"DEFAULT_USER_USERNAME", "DEFAULT_USER_PASSWORD"},
		},
		"beyond loopback without an issuer": {harness.Env{"LATCHKEY_ADDR": "0.0.0.0:0"}, []string{"LATCHKEY_ISSUER"}},
		"Postgres without a secret": {
			harness.Env{"DATABASE_URL": "postgres://127.0.0.1:0/latchkey"}, []string{"LATCHKEY_SECRET", "openssl rand"},
		},
		"missing secret file": {
			harness.Env{"LATCHKEY_SECRET_FILE": "absent"}, []string{"LATCHKEY_SECRET_FILE"},
		},
		"unknown default role": {
			harness.Env{"LATCHKEY_DEFAULT_ROLE": "wizard"}, []string{"LATCHKEY_DEFAULT_ROLE"},
		},
	} {
		t.Run(name, func(t *testing.T) { fixture.FailedServe(t, site, row.env).WantFailure(t, row.mentions...) })
	}

	t.Run("taken port", func(t *testing.T) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must.Succeed(t, err)
		defer listener.Close()
		address := listener.Addr().String()
		fixture.FailedServe(t, site, harness.Env{"LATCHKEY_ADDR": address}).WantFailure(t, "LATCHKEY_ADDR", address)
	})

	t.Run("a misspelt name is a warning", func(t *testing.T) {
		server := site.Start(t, harness.Env{"LATCHKEY_ACESS_TTL": "1m"})
		server.Stop(t)
		expect.Mentions(t, server.Stdout()+server.Log(), "LATCHKEY_ACESS_TTL")
	})
}

func TestUnreachableDatabaseStopsStartUp(t *testing.T) {
	site := harness.EmptyPostgres(t)
	site.Link(t).Cut()
	fixture.FailedServe(t, site, nil).WantFailure(t, "DATABASE_URL", "127.0.0.1")
}

func TestUnsafeStringLiteralsAreNeverUsed(t *testing.T) {
	site := harness.EmptyPostgres(t)
	site.SQL(t, "ALTER DATABASE "+site.SQL(t, "SELECT current_database()")[0]+" SET standard_conforming_strings = off")
	// Refusing to start and overriding the setting are both safe.
	account := harness.NewAccount()
	const name = `back\' slash\n`
	result := site.Exec(t, harness.Command{
		Args: []string{"user", "create", "--email", account.Email, "--name", name}, Stdin: account.Password,
	})
	if result.Code != 0 {
		result.WantFailure(t, "standard_conforming_strings")
		return
	}
	expect.Equal(t, "stored name", site.SQL(t, "SELECT name FROM users"), []string{name})
}

func TestWrongSecretStopsStartUpAndMakesNoKeys(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		secret := harness.NewSecret()
		site.Start(t, harness.Env{"LATCHKEY_SECRET": secret}).Stop(t)
		before := site.State(t)
		expect.Omits(t, before, secret)

		fixture.FailedServe(t, site, harness.Env{"LATCHKEY_SECRET": harness.NewSecret()}).
			WantFailure(t, "LATCHKEY_SECRET")
		fixture.FailedServe(t, site, harness.Env{"LATCHKEY_SECRET": ""}).WantFailure(t, "LATCHKEY_SECRET")
		expect.Equal(t, "database", site.State(t), before)

		file := filepath.Join(t.TempDir(), "secret")
		must.Succeed(t, os.WriteFile(file, []byte(secret+"\n"), 0o600))
		site.Start(t, harness.Env{"LATCHKEY_SECRET": "", "LATCHKEY_SECRET_FILE": file}).Get(t, "/readyz").
			Want(t, http.StatusOK)
	})
}

func TestMigrateSaysWhyItBuiltNoSearchIndex(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		expect.Mentions(t, site.Run(t, "migrate", "--search-index").Stderr, "No search index was built")
	})
}

func TestNewerSchemaIsRefused(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		site.Run(t, "migrate")
		migrated := site.Dump(t)
		site.Run(t, "migrate")
		expect.Equal(t, "database after a second migrate", site.Dump(t), migrated)

		site.SQL(t, "INSERT INTO schema_migrations (version, name, applied_at) VALUES (9999, 'future', 0)")
		for _, command := range []string{"serve", "migrate", "user list"} {
			site.Exec(t, harness.Command{Args: strings.Fields(command)}).WantFailure(t, "9999", "newer", "upgrade")
		}
	})
}

func TestReplicasStartedTogetherShareTheirKeys(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		servers := site.StartTogether(t, 4)
		account := servers[0].SignUp(t)
		for i, server := range servers {
			server.Get(t, "/readyz").Want(t, http.StatusOK)
			expect.SameSet(t, "keys", fixture.KeyIDs(t, server), fixture.KeyIDs(t, servers[0])...)
			servers[(i+1)%len(servers)].Me(t, server.SignIn(t, account).AccessToken).Want(t, http.StatusOK)
		}
		expect.Equal(t, "active signing keys",
			len(site.SQL(t, "SELECT id FROM keys WHERE state = 'active' AND algorithm = 'ES256'")), 1)
	})
}
