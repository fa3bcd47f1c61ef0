package testdb

import (
	"crypto/rand"
	"net/url"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Role creates a Postgres role that lasts until the test ends, and returns the database with that role's credentials.
// Unlike the tests' default role, the new role is not a superuser, and no schema has its name.
func (d Database) Role(t testing.TB) (name string, reached Database) {
	t.Helper()
	admin, err := url.Parse(d.URL)
	must.Succeed(t, err)
	name, password := "role_"+strings.ToLower(rand.Text()), rand.Text()
	must.Succeed(t, execute(admin, "CREATE ROLE "+name+" LOGIN PASSWORD '"+password+"'"))
	t.Cleanup(func() { must.Succeed(t, execute(admin, "DROP OWNED BY "+name+" CASCADE; DROP ROLE "+name)) })
	own := *admin
	own.User = url.UserPassword(name, password)
	d.URL = own.String()
	return name, d
}
