package accounts_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestChangingFactorsCancelsAPendingEmailChange(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t, nil)
	for name, change := range map[string]func(*testing.T, harness.Person){
		"enrolment": func(t *testing.T, user harness.Person) { user.Enroll(t) },
		"reset": func(t *testing.T, user harness.Person) {
			site.Run(t, "user", "reset-factors", user.ID()).WantSuccess(t)
		},
	} {
		t.Run(name, func(t *testing.T) {
			user, thief := server.NewPerson(t), harness.NewAccount().Email
			user.Must(t, "PATCH /api/auth/me", harness.Account{Email: thief, Password: user.Password})
			link := site.Inbox().Await(t, thief, "Confirm", 1).Token(t)
			change(t, user)
			expect.Invalid(t, server.Do(t, harness.Request{
				Path: "/api/auth/verify-email", JSON: map[string]string{"token": link},
			}))
		})
	}
}

func TestARightPasswordWithoutItsCodeIsAudited(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t, nil)
	user := server.NewPerson(t)
	user.Enroll(t)
	server.Login(t, user.Email, user.Password).Want(t, http.StatusUnauthorized)
	expect.Equal(t, "challenged users",
		site.SQL(t, "SELECT user_id FROM audit_events WHERE action = 'login.challenged'"), []string{user.ID()})
}

func TestRemovingAClientsScopeInvalidatesItsCodes(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	app := o.Site.CreateClient(t, "shrinking", fixture.CodeFlags+"--trusted --grant device_code")
	_, visitor := o.NewSignedInUser(t)
	flow, device := fixture.NewCodeFlow(app), o.StartDevice(t, app)
	code := flow.Code(t, visitor.Open(t, flow.Path()))
	device.Decide(t, visitor, "allow")
	o.Site.Run(t, "client", "edit", app.ID, "--scope", "other").WantSuccess(t)
	expect.InvalidGrant(t, o.Do(t, flow.Redeem(code)))
	expect.InvalidGrant(t, o.Do(t, device.Poll(app)))
}

func TestAPrivilegedDefaultRoleLogsAWarning(t *testing.T) {
	site := harness.SQLite(t)
	for role, check := range map[string]func(harness.T, string, string){
		"operator": expect.Mentions, "viewer": expect.Omits,
	} {
		server := site.Start(t, harness.Env{"LATCHKEY_DEFAULT_ROLE": role})
		server.Stop(t)
		check(t, server.Log(), "LATCHKEY_DEFAULT_ROLE")
	}
}
