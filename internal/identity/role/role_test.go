package role_test

import (
	"os"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

func TestPermissionsFollowTheStoredRoles(t *testing.T) {
	testdb.Each(t, func(t *testing.T, database testdb.Database) {
		db := opened.Migrated(t, database)
		resolver := new(role.Resolver)
		expect := func(want string, roles ...string) {
			t.Helper()
			name := uuid.NewString()
			if err := db.Users().Insert(t.Context(), &storage.User{
				UUID: name, EmailKey: name, Roles: roles,
			}); err != nil {
				t.Fatal(err)
			}
			user, err := db.Users().ByEmail(t.Context(), name)
			if err != nil {
				t.Fatal(err)
			}
			catalog, err := resolver.For(t.Context(), db.Handle, user)
			if err != nil {
				t.Fatal(err)
			}
			if got := catalog.Permissions(user.Roles...); got == nil || strings.Join(got, " ") != want {
				t.Errorf("%v: permissions = %#v, want %q", roles, got, want)
			}
		}
		expect("", role.Moderator, role.User, role.Viewer, role.Guest)
		expect("audit:read user:read", role.Operator)
		expect("audit:read client:manage key:manage role:manage user:manage user:read", role.Admin, role.Operator)

		opened.Exec(t, database, "UPDATE roles SET permissions = 'proxy:read' WHERE name = 'viewer'")
		opened.Exec(t, database, "UPDATE counters SET value = value + 1 WHERE name = 'rights'")
		expect("proxy:read", role.Viewer)
		expect("audit:read client:manage key:manage proxy:read role:manage user:manage user:read", role.Admin)
	})
}
