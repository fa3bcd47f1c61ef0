package pages_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestStaleFormDoesNotOverwriteNewerChanges(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	root := o.SignedInVisitor(t, o.Admin.Account)
	stored := func(t *testing.T, query string, args ...any) string {
		return strings.Join(o.Site.SQL(t, query, args...), ",")
	}

	t.Run("a user's", func(t *testing.T) {
		user := o.NewPerson(t)
		form := root.Open(t, "/admin/users/"+user.ID()+"/edit")
		o.Admin.Must(t, "PATCH "+user.AdminPath(), object{"email": "new-" + user.Email, "phone": "1"})
		state := func() string {
			return stored(t, "SELECT email, name, phone, email_verified FROM users WHERE id = $1", user.User.ID)
		}
		form.Submit(t, "name", "Renamed").WantPage(t, "/admin/users/"+user.ID())
		expect.Equal(t, "user", state(), "new-"+user.Email+" Renamed 1 0")

		expect.ErrorPage(t, form.Submit(t, "email_verified", "on"), http.StatusConflict, "address changed")
		refused := form.Submit(t, "phone", "2")
		expect.ErrorPage(t, refused, http.StatusConflict, `changed this to "1"`)
		expect.Equal(t, "user", state(), "new-"+user.Email+" Renamed 1 0")
		refused.Submit(t, "phone", "2").WantPage(t, "/admin/users/"+user.ID())
		expect.Equal(t, "user", state(), "new-"+user.Email+" Renamed 2 0")
	})

	t.Run("their own", func(t *testing.T) {
		user, visitor := o.NewSignedInUser(t)
		form := visitor.Open(t, "/account")
		user.Must(t, "PATCH /api/auth/me", object{"phone": "1"})
		form.Submit(t, "name", "Renamed").WantPage(t, "/account")
		expect.Equal(t, "user", stored(t, "SELECT name, phone FROM users WHERE id = $1", user.User.ID), "Renamed 1")
	})

	t.Run("their roles", func(t *testing.T) {
		user := o.NewPerson(t)
		o.Admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody("admin"))
		form := root.Open(t, "/admin/users/"+user.ID()+"/roles")
		o.Admin.Must(t, "PUT "+user.AdminPath()+"/roles", fixture.RolesBody("guest"))
		expect.ErrorPage(t, form.Submit(t, "roles", "admin", "roles", "viewer"), http.StatusConflict,
			"nothing was saved")
		form.Submit(t, "roles", "admin").WantPage(t, "/admin/users/"+user.ID())
		expect.Equal(t, "roles", stored(t, "SELECT role FROM user_roles WHERE user_id = $1", user.User.ID), "guest")
	})

	t.Run("a role's", func(t *testing.T) {
		o.Admin.Must(t, "PUT /api/admin/roles/editor", fixture.PermissionsBody("user:read", "post:read", "post:write"))
		form := root.Open(t, "/admin/roles/editor/edit")
		o.Admin.Must(t, "PUT /api/admin/roles/editor", fixture.PermissionsBody("user:read", "post:read"))
		form.Submit(t, "server_permissions", "audit:read").WantPage(t, "/admin/roles")
		expect.Equal(t, "permissions", stored(t, "SELECT permissions FROM roles WHERE name = 'editor'"),
			"audit:read post:read")
	})

	t.Run("a client's", func(t *testing.T) {
		o.Site.CreateClient(t, "wiki",
			"--type web --trusted --redirect-uri "+fixture.AppCallback+" --redirect-uri https://old.test/callback")
		form := root.Open(t, "/admin/clients/wiki/edit")
		o.Site.Run(t, "client", "edit", "wiki", "--trusted=false", "--redirect-uri", fixture.AppCallback,
			"--refresh-grace", "")
		form.Submit(t, "name", "Wiki").WantPage(t, "/admin/clients/wiki")
		expect.Equal(t, "client", stored(t,
			"SELECT name, type, trusted, redirect_uris, refresh_grace_ms IS NULL FROM clients WHERE id = 'wiki'"),
			"Wiki web 0 "+fixture.AppCallback+" 1")
	})

	t.Run("two saves of a client at once", func(t *testing.T) {
		edits := [][]string{{"name", "Guest"}, {"scopes", "openid"}}
		form := root.Open(t, "/admin/clients/guest/edit")
		harness.Together(t, []*harness.Server{o.Server}, 2, func(i int) harness.Request {
			return form.Form(t, edits[i]...).With("Cookie", root.Cookies())
		})
		expect.Equal(t, "client", stored(t, "SELECT name, scopes FROM clients WHERE id = 'guest'"), "Guest openid")
	})

	t.Run("a device's code survives a sign-in", func(t *testing.T) {
		user, visitor := o.NewSignedInUser(t)
		codes := o.StartDevice(t, o.App)
		form := visitor.Open(t, codes.Complete)
		visitor.Open(t, "/logout").Submit(t)
		expect.Equal(t, "code", form.Submit(t).SignIn(t, user.Account).Form(t).Form.Get("user_code"), codes.User)
	})

	t.Run("a replaced set-up of an app says so", func(t *testing.T) {
		user, visitor := o.NewSignedInUser(t)
		first := visitor.Open(t, "/account/totp").Submit(t, "password", user.Password)
		visitor.Open(t, "/account/totp").Submit(t, "password", user.Password)
		code := harness.Authenticator{Secret: first.Form(t, "otp", "").Form.Get("secret")}.Code(t, 0)
		expect.Mentions(t, first.Submit(t, "otp", code).Words(t), "newer set-up")
	})

	t.Run("an old sign-in form leaves the next person's cookie alone", func(t *testing.T) {
		user, visitor := o.NewPerson(t), o.NewVisitor(t)
		code := user.Enroll(t).RecoveryCodes[0]
		form := visitor.Open(t, "/login").SignIn(t, user.Account).Form(t, "otp", code)
		visitor.Send(t, form).WantPage(t, "/")
		visitor.Open(t, "/login").SignIn(t, o.Admin.Account)
		expect.ErrorPage(t, visitor.Send(t, form), http.StatusBadRequest, "has been used")
		expect.Mentions(t, visitor.Open(t, "/").Words(t), o.Admin.Email)
	})

	t.Run("what is kept for a repeat is sealed", func(t *testing.T) {
		shown := root.Open(t, "/admin/clients/guest/rotate-secret").Submit(t, "overlap", "0")
		expect.Omits(t, o.Site.Dump(t), secretPattern.FindStringSubmatch(string(shown.Body))[1])
		for _, cookie := range shown.SetCookies {
			if cookie.Value != "" {
				expect.Omits(t, o.Site.Dump(t), cookie.Value)
			}
		}
	})

	t.Run("sessions and events are named in words", func(t *testing.T) {
		for _, path := range []string{"/admin/users/" + o.Admin.ID(), "/admin/audit", "/admin", "/account/sessions"} {
			expect.Omits(t, root.Open(t, path).WantPage(t, path).Words(t), "latchkey-")
		}
	})
}

func TestALateFormForTheFirstAdminMakesNoAccount(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	form := server.NewVisitor(t).Open(t, "/register")
	server.SignUp(t)
	expect.ErrorPage(t, form.Submit(t, "name", "Late", "email", "late@example.com", "password", harness.NewSecret()),
		http.StatusForbidden, "has just created")
	expect.Equal(t, "users", site.Count(t, "users"), 1)
}
