package pages_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestEveryPageRefusesWeakPasswords(t *testing.T) {
	site := harness.SQLite(t)
	o := fixture.NewOpenID(t, site)
	user, visitor := o.NewSignedInUser(t)
	user.Must(t, "PATCH /api/auth/me", object{"name": "Grace Hopper"})
	console, newcomer := o.SignedInVisitor(t, o.Admin.Account), "grace.hopper@navy.test"
	reset := "/reset-password?token=" + fixture.MailedReset(t, o.Server, site.Inbox(), user.Email, 1)
	forms := map[string]func(password string) *harness.Visit{
		"register": func(password string) *harness.Visit {
			return o.NewVisitor(t).Open(t, "/register").Submit(t, "name", "G", "email", newcomer, "password", password)
		},
		"reset": func(password string) *harness.Visit {
			return o.NewVisitor(t).Open(t, reset).Submit(t, "password", password)
		},
		"account": func(password string) *harness.Visit {
			return visitor.Open(t, "/account/password").Submit(t, "current_password", user.Password, "new_password",
				password)
		},
		"new user": func(password string) *harness.Visit {
			return console.Open(t, "/admin/new-user").Submit(t, "email", newcomer, "password", password)
		},
		"set password": func(password string) *harness.Visit {
			return console.Open(t, "/admin/users/"+user.ID()+"/password").Submit(t, "password", password)
		},
	}
	for _, submit := range forms {
		for password, why := range map[string]string{"Password": "most common", "GraceHopper1906": "name or email"} {
			page := submit(password)
			expect.ErrorPage(t, page, http.StatusBadRequest, why)
			expect.Mentions(t, page.Words(t), "a few unrelated words")
		}
	}
	forms["reset"]("grace under a violet kettle").WantPage(t, "/reset-password")
}

func TestASettingExtendsTheCheckToAPIsAndCommands(t *testing.T) {
	t.Parallel()
	for setting, status := range map[string]int{"": http.StatusCreated, "all": http.StatusBadRequest} {
		t.Run("LATCHKEY_PASSWORD_CHECK="+setting, func(t *testing.T) {
			site := harness.SQLite(t)
			site.Env["LATCHKEY_PASSWORD_CHECK"] = setting
			account := harness.NewAccount()
			account.Password = "password"
			created := site.Exec(t,
				harness.Command{Args: []string{"user", "create", "--email", "a@b.test"}, Stdin: "12345678"})
			expect.Equal(t, "the command succeeds", created.Code == 0, status == http.StatusCreated)
			site.Start(t).Register(t, account).Want(t, status)
		})
	}
}
