package testdb

import (
	"crypto/rand"
	"net/url"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Role creates a plain role that lasts until the test ends, and returns the database as
// that role reaches it. Unlike the tests' own role, it is no superuser and no schema is named like it.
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
