package conformance_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAStaleFormUndoesNothing(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	root := o.SignedInVisitor(t, o.admin.Account)
	stored := func(t *testing.T, query string, args ...any) string {
		return strings.Join(o.site.SQL(t, query, args...), ",")
	}

	t.Run("a user's", func(t *testing.T) {
		user := o.NewPerson(t)
		form := root.Open(t, "/admin/users/"+user.ID()+"/edit")
		o.admin.Must(t, "PATCH "+user.AdminPath(), object{"email": "new-" + user.Email, "phone": "1"})
		state := func() string {
			return stored(t, "SELECT email, name, phone, email_verified FROM users WHERE id = $1", user.User.ID)
		}
		form.Submit(t, "name", "Renamed").WantPage(t, "/admin/users/"+user.ID())
		equal(t, "user", state(), "new-"+user.Email+" Renamed 1 0")

		wantErrorPage(t, form.Submit(t, "email_verified", "on"), http.StatusConflict, "not the address")
		refused := form.Submit(t, "phone", "2")
		wantErrorPage(t, refused, http.StatusConflict, `meanwhile become "1"`)
		equal(t, "user", state(), "new-"+user.Email+" Renamed 1 0")
		refused.Submit(t, "phone", "2").WantPage(t, "/admin/users/"+user.ID())
		equal(t, "user", state(), "new-"+user.Email+" Renamed 2 0")
	})

	t.Run("their own", func(t *testing.T) {
		user, visitor := o.arrive(t)
		form := visitor.Open(t, "/account")
		user.Must(t, "PATCH /api/auth/me", object{"phone": "1"})
		form.Submit(t, "name", "Renamed").WantPage(t, "/account")
		equal(t, "user", stored(t, "SELECT name, phone FROM users WHERE id = $1", user.User.ID), "Renamed 1")
	})

	t.Run("their roles", func(t *testing.T) {
		user := o.NewPerson(t)
		o.admin.Must(t, "PUT "+user.AdminPath()+"/roles", holding("admin"))
		form := root.Open(t, "/admin/users/"+user.ID()+"/roles")
		o.admin.Must(t, "PUT "+user.AdminPath()+"/roles", holding("guest"))
		wantErrorPage(t, form.Submit(t, "roles", "admin", "roles", "viewer"), http.StatusConflict, "nothing was saved")
		form.Submit(t, "roles", "admin").WantPage(t, "/admin/users/"+user.ID())
		equal(t, "roles", stored(t, "SELECT role FROM user_roles WHERE user_id = $1", user.User.ID), "guest")
	})

	t.Run("a role's", func(t *testing.T) {
		o.admin.Must(t, "PUT /api/admin/roles/editor", permitting("user:read", "post:read", "post:write"))
		form := root.Open(t, "/admin/roles/editor/edit")
		o.admin.Must(t, "PUT /api/admin/roles/editor", permitting("user:read", "post:read"))
		form.Submit(t, "server_permissions", "audit:read").WantPage(t, "/admin/roles")
		equal(t, "permissions", stored(t, "SELECT permissions FROM roles WHERE name = 'editor'"), "audit:read post:read")
	})

	t.Run("a client's", func(t *testing.T) {
		o.site.CreateClient(t, "wiki", "--type web --trusted --redirect-uri "+appCallback+" --redirect-uri https://old.test/callback")
		form := root.Open(t, "/admin/clients/wiki/edit")
		o.site.Run(t, "client", "edit", "wiki", "--trusted=false", "--redirect-uri", appCallback, "--refresh-grace", "")
		form.Submit(t, "name", "Wiki").WantPage(t, "/admin/clients/wiki")
		equal(t, "client", stored(t, "SELECT name, type, trusted, redirect_uris, refresh_grace_ms IS NULL FROM clients WHERE id = 'wiki'"),
			"Wiki web 0 "+appCallback+" 1")
	})

	t.Run("two saves of a client at once", func(t *testing.T) {
		edits := [][]string{{"name", "Guest"}, {"scopes", "openid"}}
		form := root.Open(t, "/admin/clients/guest/edit")
		harness.Together(t, []*harness.Server{o.Server}, 2, func(i int) harness.Request { return form.Form(t, edits[i]...).With("Cookie", root.Cookies()) })
		equal(t, "client", stored(t, "SELECT name, scopes FROM clients WHERE id = 'guest'"), "Guest openid")
	})

	t.Run("a device's code survives a sign-in", func(t *testing.T) {
		user, visitor := o.arrive(t)
		codes := o.startDevice(t, o.app)
		form := visitor.Open(t, codes.Complete)
		visitor.Open(t, "/logout").Submit(t)
		equal(t, "code", form.Submit(t).SignIn(t, user.Account).Form(t).Form.Get("user_code"), codes.User)
	})

	t.Run("a replaced set-up of an app says so", func(t *testing.T) {
		user, visitor := o.arrive(t)
		first := visitor.Open(t, "/account/totp").Submit(t, "password", user.Password)
		visitor.Open(t, "/account/totp").Submit(t, "password", user.Password)
		code := harness.Authenticator{Secret: first.Form(t, "otp", "").Form.Get("secret")}.Code(t, 0)
		mentions(t, first.Submit(t, "otp", code).Words(t), "newer set-up")
	})

	t.Run("an old sign-in form leaves the next person's cookie alone", func(t *testing.T) {
		user, visitor := o.NewPerson(t), o.NewVisitor(t)
		code := user.Enroll(t).RecoveryCodes[0]
		form := visitor.Open(t, "/login").SignIn(t, user.Account).Form(t, "otp", code)
		visitor.Send(t, form).WantPage(t, "/")
		visitor.Open(t, "/login").SignIn(t, o.admin.Account)
		wantErrorPage(t, visitor.Send(t, form), http.StatusBadRequest, "has been used")
		mentions(t, visitor.Open(t, "/").Words(t), o.admin.Email)
	})

	t.Run("what is kept for a repeat is sealed", func(t *testing.T) {
		shown := root.Open(t, "/admin/clients/guest/rotate-secret").Submit(t, "overlap", "0")
		omits(t, o.site.Dump(t), secretPattern.FindStringSubmatch(string(shown.Body))[1])
		for _, cookie := range shown.SetCookies {
			if cookie.Value != "" {
				omits(t, o.site.Dump(t), cookie.Value)
			}
		}
	})

	t.Run("sessions and events are named in words", func(t *testing.T) {
		for _, path := range []string{"/admin/users/" + o.admin.ID(), "/admin/audit", "/admin", "/account/sessions"} {
			omits(t, root.Open(t, path).WantPage(t, path).Words(t), "latchkey-")
		}
	})
}

func TestALateFormForTheFirstAdminMakesNoAccount(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	form := server.NewVisitor(t).Open(t, "/register")
	server.SignUp(t)
	wantErrorPage(t, form.Submit(t, "name", "Late", "email", "late@example.com", "password", harness.NewSecret()), http.StatusForbidden, "meanwhile")
	equal(t, "users", site.Count(t, "users"), 1)
}
