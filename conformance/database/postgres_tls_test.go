//go:build unix

package database_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func TestPostgresWithAPrivateCA(t *testing.T) {
	t.Parallel()
	postgres := testdb.DedicatedPostgres(t)
	ca, unrelated, garbage := postgres.ServeTLS(t), testdb.UnrelatedCA(t), filepath.Join(t.TempDir(), "garbage.pem")
	must.Succeed(t, os.WriteFile(garbage, []byte("no certificate"), 0o600))
	site := harness.On(t, postgres.Database)
	with := func(host, parameters string) harness.Env {
		return harness.Env{
			"DATABASE_URL": strings.NewReplacer("127.0.0.1", host, "sslmode=disable", parameters).Replace(postgres.URL),
		}
	}

	exercise(t,
		site.Start(t, with("127.0.0.1", "sslmode=verify-full&sslrootcert="+ca)),
		site.Start(t, with("localhost", "sslmode=verify-ca&sslrootcert="+ca)),
		site.Start(t, with("127.0.0.1", "sslmode=prefer")))
	expect.Equal(t, "encrypted", site.SQL(t, "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) "+
		"WHERE application_name = 'latchkey'"), []string{"true"})

	for name, row := range map[string]struct{ host, parameters, cause string }{
		"no CA":          {"127.0.0.1", "sslmode=verify-full", "unknown authority"},
		"another CA":     {"127.0.0.1", "sslmode=verify-full&sslrootcert=" + unrelated, "unknown authority"},
		"required":       {"127.0.0.1", "sslmode=require&sslrootcert=" + unrelated, "unknown authority"},
		"a missing file": {"127.0.0.1", "sslmode=verify-full&sslrootcert=absent.pem", "absent.pem: no such file"},
		"no certificate": {"127.0.0.1", "sslmode=verify-full&sslrootcert=" + garbage, "CA"},
	} {
		t.Run(name, func(t *testing.T) {
			result := fixture.FailedServe(t, site, with(row.host, row.parameters)).
				WantFailure(t, "sslrootcert", row.cause)
			expect.Omits(t, result.Stderr, "cannot be parsed")
		})
	}
	fixture.FailedServe(t, site, with("localhost", "sslmode=verify-full&sslrootcert="+ca)).
		WantFailure(t, "certificate", "localhost", "verify-ca")
}
