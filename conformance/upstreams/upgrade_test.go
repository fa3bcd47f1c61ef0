package upstreams_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestAccountsOfSchema12GetTheirOwnership(t *testing.T) {
	harness.EachEmpty(t, func(t *testing.T, site *harness.Site) {
		release := harness.Release(t, 12)
		run := func(args ...string) harness.Result {
			return site.Exec(t, harness.Command{Args: args, Env: release}).WantSuccess(t)
		}
		site.Env["LATCHKEY_APP_REDIRECT_URIS"] = ownApp
		old := fixture.OpenID{Site: site, Server: site.Start(t, release)}
		old.Admin = old.NewPerson(t)
		add := func(id string, flags ...string) providerFixture {
			p := standin.Start(t)
			run(append(append([]string{"upstream", "add", "--id", id, "--type", "oidc", "--issuer", p.Issuer},
				p.Flags(t)...), flags...)...)
			return providerFixture{old, p, id}
		}
		social, corp := add("social"), add("corp", "--trust-email", "--map-role", "ops=admin")
		created := func(by harness.Person, verified bool) harness.Account {
			a := harness.NewAccount()
			by.Call(t, "POST /api/admin/users",
				object{"email": a.Email, "password": a.Password, "email_verified": verified}).
				Want(t, http.StatusCreated)
			return a
		}
		helpdesk, spare := fixture.NewUserWith(t, old.Server, old.Admin, "user:manage"), newVerifiedUser(t, old)
		byHelpdesk := created(helpdesk, true)
		spare.AddPasskey(t, "Laptop")
		helpdesk.Must(t, "PATCH "+spare.AdminPath(), object{"email": "colleague@example.com"})
		byAdmin, unverified, proved := created(old.Admin, true), created(old.Admin, false), newVerifiedUser(t, old)
		squatter, identity := old.NewPerson(t), standin.Person()
		asserted := old.PersonWith(social.logIn(t, identity))
		squatter.Enroll(t)
		asserted.Enroll(t)
		run("user", "invite", "bob@example.com", "--role", "operator")
		app := harness.Printed[harness.Client](t, run("client", "create", "--json", "--id", "wiki", "--type", "web",
			"--redirect-uri", fixture.AppCallback, "--claim", "login=username"))
		consenting, flow := old.SignedInVisitor(t, proved.Account), fixture.NewCodeFlow(app)
		flow.Code(t, consenting.Open(t, flow.Path()).Submit(t, "decision", "allow"))

		server := site.Start(t)
		social.Server, corp.Server, consenting.Server = server, server, server
		late := old.NewPerson(t) // The old release keeps writing during the upgrade.

		// The upgrade makes no further account linkable. An account that was already linkable keeps its password.
		wantRefused(t, corp.trySignIn(t, personWithEmail(unverified.Email)), http.StatusForbidden, "is not linked")
		for _, account := range []harness.Account{byAdmin, proved.Account} {
			expect.Equal(t, "user", corp.logIn(t, personWithEmail(account.Email, "ops")).User.ID,
				server.SignIn(t, account).User.ID)
		}
		for _, email := range []string{byHelpdesk.Email, squatter.Email, asserted.User.Email, late.Email} {
			wantRefused(t, corp.trySignIn(t, personWithEmail(email, "ops")), http.StatusOK, "Take over this account?")
		}
		takeOver(t, corp.trySignIn(t, personWithEmail("colleague@example.com", "ops")), "1 passkey")

		expect.Mentions(t, resetPage(t, corp, squatter.Email).Words(t), "removes the authenticator app")
		form, password := resetPage(t, corp, asserted.User.Email), harness.NewSecret()
		expect.Omits(t, form.Words(t), "removes")
		form.Submit(t, "password", password).Want(t, http.StatusOK)
		server.Login(t, asserted.User.Email, password).WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
		expect.Mentions(t, social.trySignIn(t, identity).Words(t), "Enter your code")

		flow.Code(t, consenting.Open(t, flow.Path())) // The consent covers the claim that the client already had.
		invitation := site.Inbox().Await(t, "bob@example.com", "invitation", 1)
		expect.Equal(t, "invited roles", harness.Data[harness.Tokens](t,
			server.Do(t, acceptRequest(t, invitation, harness.NewSecret())), http.StatusOK).User.Roles,
			[]string{"operator"})
	})
}
