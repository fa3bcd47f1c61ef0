package accounts_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestRegister(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)

		t.Run("answers the new user", func(t *testing.T) {
			account := harness.NewAccount()
			response := server.Register(t, account)
			user := harness.Data[harness.User](t, response, http.StatusCreated)
			expect.Equal(t, "message", expect.Message(t, response), "User registered successfully")
			expect.SameSet(t, "data", expect.DataMembers(t, response), "id", "name", "username", "email", "created_at",
				"updated_at")
			expect.Equal(t, "user", user, harness.User{
				ID: 1, Name: account.Name, Username: &account.Username, Email: account.Email,
				CreatedAt: user.CreatedAt.UTC(), UpdatedAt: user.CreatedAt.UTC(),
			})
			if time.Since(user.CreatedAt).Abs() > time.Hour {
				t.Errorf("created_at is %v", user.CreatedAt)
			}
			expect.Omits(t, site.Dump(t), account.Password)
		})

		t.Run("requires all four fields", func(t *testing.T) {
			for _, field := range []string{"name", "username", "email", "password"} {
				for _, missing := range []any{nil, ""} {
					body := object{
						"name": "Ann", "username": "ann", "email": "ann@example.com", "password": "long enough to pass",
					}
					if body[field] = missing; missing == nil {
						delete(body, field)
					}
					failure := expect.Invalid(t, server.Do(t, harness.Request{Path: "/api/auth/register", JSON: body}))
					expect.Equal(t, "message", failure.Message, "Name, username, email, and password are required")
					if len(failure.Fields) != 1 || failure.Fields[field] == "" {
						t.Errorf("without %s, error.fields is %v", field, failure.Fields)
					}
				}
			}
		})

		for _, row := range []struct {
			name, field string
			spoil       func(*harness.Account)
		}{
			{"blank name", "name", func(a *harness.Account) { a.Name = "   " }},
			{"long name", "name", func(a *harness.Account) { a.Name = strings.Repeat("n", 5000) }},
			{"@ in the username", "username", func(a *harness.Account) { a.Username = "ann@example.com" }},
			{"email without a domain", "email", func(a *harness.Account) { a.Email = "ann@" }},
			{"line break in the email", "email", func(a *harness.Account) { a.Email = "ann@example.com\r\nBcc: x" }},
			{"7 characters", "password", func(a *harness.Account) { a.Password = "seven77" }},
			{"7 characters in 14 bytes", "password", func(a *harness.Account) { a.Password = strings.Repeat("é", 7) }},
			{"1,025 bytes", "password", func(a *harness.Account) { a.Password = strings.Repeat("p", 1025) }},
		} {
			t.Run("refuses "+row.name, func(t *testing.T) {
				account := harness.NewAccount()
				row.spoil(&account)
				if fields := expect.Invalid(t, server.Register(t, account)).Fields; fields[row.field] == "" {
					t.Errorf("error.fields is %v, want %s in it", fields, row.field)
				}
			})
		}

		t.Run("refuses a duplicate in any spelling", func(t *testing.T) {
			taken := server.SignUp(t)
			for _, clash := range []func(*harness.Account){
				func(a *harness.Account) { a.Email = taken.Email },
				func(a *harness.Account) { a.Email = " " + strings.ToUpper(taken.Email) + " " },
				func(a *harness.Account) { a.Username = taken.Username },
				func(a *harness.Account) { a.Username = " " + strings.ToUpper(taken.Username) },
			} {
				account := harness.NewAccount()
				clash(&account)
				failure := server.Register(t, account).WantError(t, http.StatusConflict, "CONFLICT")
				expect.Equal(t, "message", failure.Message, "User with this email or username already exists")
			}
		})

		t.Run("one of parallel duplicates wins", func(t *testing.T) {
			email := harness.NewAccount().Email
			responses := harness.Together(t, []*harness.Server{server}, 8, func(i int) harness.Request {
				account := harness.NewAccount()
				account.Email = strings.ToUpper(email[:i]) + email[i:]
				return harness.Request{Path: "/api/auth/register", JSON: account}
			})
			expect.Statuses(t, responses, map[int]int{http.StatusCreated: 1, http.StatusConflict: 7})
		})

		t.Run("ignores unknown fields, also those that ask for a role", func(t *testing.T) {
			server.SignUp(t) // The next account must not be the first user.
			account := harness.NewAccount()
			server.Do(t, harness.Request{Path: "/api/auth/register", JSON: object{
				"name": account.Name, "username": account.Username, "email": account.Email,
				"password": account.Password,
				"role":     "admin", "roles": []string{"admin"}, "email_verified": true, "extra": object{"a": 1},
			}}).Want(t, http.StatusCreated)
			user := fixture.Me(t, server, account)
			expect.SameSet(t, "roles", user.Roles, "user")
			expect.Equal(t, "email_verified", user.EmailVerified, false)
		})

		t.Run("keeps quotes and placeholders as text", func(t *testing.T) {
			account := harness.NewAccount()
			account.Name, account.Username = `Zoë O'Neil \' "?" $1 -- 名前 🔑`, `o'neil\?`
			server.Register(t, account).Want(t, http.StatusCreated)
			expect.Equal(t, "name", fixture.Me(t, server, account).Name, account.Name)
			server.Login(t, account.Username, account.Password).Want(t, http.StatusOK)
		})
	})
}

func TestParallelFirstRegistrationsMakeOneAdmin(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		servers := site.StartTogether(t, 2)
		responses := harness.Together(t, servers, 20, func(int) harness.Request {
			return harness.Request{Path: "/api/auth/register", JSON: harness.NewAccount()}
		})
		expect.Statuses(t, responses, map[int]int{http.StatusCreated: 20})
		users := harness.Printed[[]harness.User](t, site.Run(t, "user", "list", "--json"))
		expect.Equal(t, "users", len(users), 20)
		admins := slices.DeleteFunc(users, func(user harness.User) bool {
			return !slices.Contains(user.Roles, "admin")
		})
		expect.Equal(t, "admins", len(admins), 1)
	})
}

func TestClosedRegistrationAdmitsOnlyTheFirstUser(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_REGISTRATION": "closed"})
		responses := harness.Together(t, []*harness.Server{server}, 6, func(int) harness.Request {
			return harness.Request{Path: "/api/auth/register", JSON: harness.NewAccount()}
		})
		groups := expect.Statuses(t, responses, map[int]int{http.StatusCreated: 1, http.StatusForbidden: 5})
		groups[http.StatusForbidden][0].WantError(t, http.StatusForbidden, "FORBIDDEN")
	})
}

func TestDefaultUser(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		settings := func(a harness.Account) harness.Env {
			return harness.Env{
				"DEFAULT_USER_NAME": a.Name, "DEFAULT_USER_USERNAME": a.Username,
				"DEFAULT_USER_EMAIL": a.Email, "DEFAULT_USER_PASSWORD": a.Password,
			}
		}
		first, second := harness.NewAccount(), harness.NewAccount()
		server := site.StartTogether(t, 2, settings(first))[0]
		expect.Equal(t, "user_setup_complete", status(t, server).UserSetupComplete, true)
		user := fixture.Me(t, server, first)
		expect.Equal(t, "role", user.Role, new("admin"))
		expect.Equal(t, "name", user.Name, first.Name)
		expect.Equal(t, "username", user.Username, &first.Username)

		server = server.Restart(t, settings(second))
		expect.Unauthorized(t, server.Login(t, second.Email, second.Password))
		expect.Equal(t, "users", site.Count(t, "users"), 1)
	})
}
