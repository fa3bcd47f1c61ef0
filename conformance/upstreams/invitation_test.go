package upstreams_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func acceptRequest(t *testing.T, mail harness.Mail, password string) harness.Request {
	return harness.Request{Path: "/api/auth/accept-invitation",
		JSON: object{"token": mail.Token(t), "password": password}}
}

func TestInvitedUsersChooseTheirSignInMethod(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := withProvider(t, newServer(t, site, harness.Env{"LATCHKEY_REGISTRATION": "closed"}), "corp", "--no-signup")
		invite := func() (harness.Account, harness.Mail) {
			account := harness.StrongAccount()
			site.Run(t, "user", "invite", account.Email, "--role", "operator")
			return account, site.Inbox().Await(t, account.Email, "invitation", 1)
		}
		want := func(user *harness.User, account harness.Account) {
			t.Helper()
			expect.Equal(t, "user", []any{user.Email, user.EmailVerified, user.Roles},
				[]any{account.Email, true, []string{"operator"}})
		}
		account, mail := invite()
		expect.Omits(t, site.Dump(t), mail.Token(t))
		page := s.NewVisitor(t).Open(t, mail.Link(t).String())
		page.Submit(t, "password", "short").Submit(t, "password", account.Password).WantPage(t, "/")
		want(s.SignIn(t, account).User, account)
		wantRefused(t, s.NewVisitor(t).Open(t, mail.Link(t).String()), http.StatusBadRequest, "no longer works")

		account, mail = invite()
		visitor, person := s.NewVisitor(t), standin.Person()
		visitor.Open(t, s.callbackURL(t, visitor.Open(t, mail.Link(t).String()).Submit(t, "upstream", "corp"), person)).
			WantPage(t, "/")
		want(s.logIn(t, person).User, account)

		account, mail = invite()
		taken := object{"token": mail.Token(t), "password": account.Password, "username": s.Admin.Username}
		expect.Mentions(t, string(s.Do(t, harness.Request{Path: "/api/auth/accept-invitation", JSON: taken}).Body),
			"username is taken")
		want(harness.Data[harness.Tokens](t, s.Do(t, acceptRequest(t, mail, account.Password)), http.StatusOK).User,
			account)
		s.Do(t, acceptRequest(t, mail, account.Password)).Want(t, http.StatusBadRequest)

		// A provider's email claim replaces the invitation link only if the provider is trusted.
		account, _ = invite()
		person = standin.Person().With(claims{"email": account.Email})
		wantRefused(t, s.trySignIn(t, person), http.StatusForbidden, "No account here")
		site.Run(t, "upstream", "edit", "corp", "--trust-email")
		want(s.logIn(t, person).User, account)
		expect.Equal(t, "open invitations", site.Count(t, "invitations"), 0)
	})
}

func TestAnInvitationGrantsNoMoreThanItsSenderCan(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newServer(t, site)
		const route = "POST /api/admin/invitations"
		sender := fixture.NewUserWith(t, o.Server, o.Admin, "user:manage", "role:manage")
		sender.Call(t, route, object{"email": "a@example.org", "roles": []string{"admin"}}).
			Want(t, http.StatusForbidden)
		sender.Call(t, route, object{"email": o.Admin.Email}).Want(t, http.StatusConflict)
		sender.Call(t, route, object{"email": "a@example.org", "expires_in": -1}).Want(t, http.StatusBadRequest)
		o.Admin.Call(t, route, object{"email": "boss@example.org", "roles": []string{"admin"}}).
			Want(t, http.StatusCreated)
		sender.Call(t, route, object{"email": "boss@example.org"}).Want(t, http.StatusForbidden)
		sender.Call(t, "DELETE /api/admin/invitations/boss@example.org", nil).Want(t, http.StatusForbidden)

		for _, undo := range []func(email string){
			func(email string) { sender.Call(t, route, object{"email": email}).Want(t, http.StatusCreated) },
			func(email string) { site.Run(t, "user", "uninvite", email) },
			func(email string) { site.SQL(t, "UPDATE invitations SET expires_at = 1 WHERE email = $1", email) },
			func(string) { o.Admin.Must(t, "PUT "+sender.AdminPath()+"/roles", fixture.RolesBody("user")) },
		} {
			account := harness.StrongAccount()
			sender.Call(t, route, object{"email": account.Email, "roles": []string{"viewer"}}).
				Want(t, http.StatusCreated)
			mail := site.Inbox().Await(t, account.Email, "invitation", 1)
			undo(account.Email)
			o.Do(t, acceptRequest(t, mail, account.Password)).Want(t, http.StatusBadRequest)
		}
	})
}
