package accounts_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func deleteOwn(user harness.Person) harness.Request {
	return user.Request("DELETE /api/auth/me", object{"password": user.Password})
}

func newOrgOwnedBy(t *testing.T, admin harness.Person, slug string, owners ...harness.Person) {
	t.Helper()
	admin.Call(t, "POST /api/admin/orgs", object{"slug": slug, "name": "Org " + slug}).Want(t, http.StatusCreated)
	for _, owner := range owners {
		admin.Must(t, "PUT /api/admin/orgs/"+slug+"/members/"+owner.ID(), fixture.RolesBody("owner"))
	}
}

func TestUsersDeleteTheirAccounts(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		api := site.CreateClient(t, "orders", "--type api --api-keys --audience "+fixture.OrdersAPI)
		o := fixture.NewOpenID(t, site, harness.Env{"LATCHKEY_SELF_DELETE": "on", "LATCHKEY_MFA_REMEMBER": "30d"})

		t.Run("by API, with everything that they had", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			app := o.Obtain(t, visitor, o.App)
			key := user.Call(t, "POST /api/auth/api-keys", object{"api": api.ID, "password": user.Password}).
				Text(t, "data", "key")
			expect.Invalid(t, user.Call(t, "DELETE /api/auth/me", object{}))
			o.Do(t, deleteOwn(user).WithField(t, "password", "not the password")).Want(t, http.StatusUnauthorized)
			ofApp := deleteOwn(user)
			ofApp.Bearer = app.AccessToken
			o.Do(t, ofApp).Want(t, http.StatusUnauthorized)
			expect.Equal(t, "the key works", o.Introspect(t, api, key).Active, true)

			o.Do(t, deleteOwn(user)).Want(t, http.StatusOK)
			o.Refresh(t, user.RefreshToken).Want(t, http.StatusUnauthorized)
			o.Login(t, user.Email, user.Password).Want(t, http.StatusUnauthorized)
			o.WantEnded(t, o.App, app)
			expect.Equal(t, "the key works", o.Introspect(t, api, key).Active, false)
			expect.Equal(t, "signed in", o.SignedIn(t, visitor), false)
			expect.Equal(t, "who deleted the user", site.SQL(t,
				"SELECT actor_id FROM audit_events WHERE action = 'user.deleted' AND user_id = $1", user.User.ID),
				[]string{user.ID()})
			o.Register(t, user.Account).Want(t, http.StatusCreated)
		})

		t.Run("on the page", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			refused := visitor.Open(t, "/account").Follow(t, "Delete account").Submit(t, "password", "not the password")
			o.Me(t, user.AccessToken).Want(t, http.StatusOK)
			done := refused.Submit(t, "password", user.Password).WantPage(t, "/login")
			expect.Mentions(t, done.Words(t), "has been deleted")
			o.Admin.Call(t, "GET "+user.AdminPath(), nil).Want(t, http.StatusNotFound)
		})

		t.Run("the last admin and the last owner are told what to do", func(t *testing.T) {
			owner := o.NewPerson(t)
			newOrgOwnedBy(t, o.Admin, "acme", owner)
			for advice, user := range map[string]harness.Person{
				"Make someone else an administrator": o.Admin, "Org acme. Make another member an owner": owner,
			} {
				expect.Mentions(t, string(o.Do(t, deleteOwn(user)).Want(t, http.StatusConflict).Body), advice)
				expect.Mentions(t, o.SignedInVisitor(t, user.Account).Open(t, "/account/delete").Words(t), advice)
			}
			o.Admin.Must(t, "PUT /api/admin/orgs/acme/members/"+o.Admin.ID(), fixture.RolesBody("owner"))
			o.Do(t, deleteOwn(owner)).Want(t, http.StatusOK)
		})

		t.Run("a password alone does not remove a second factor", func(t *testing.T) {
			user := o.NewPerson(t)
			key := user.AddPasskey(t, "Laptop")
			o.Do(t, deleteOwn(o.PersonOf(t, user.Account))).Want(t, http.StatusForbidden)
			user.Tokens = harness.Data[harness.Tokens](t, o.PasskeyLogin(t, key), http.StatusOK)
			o.Do(t, deleteOwn(user)).Want(t, http.StatusOK)

			withApp := fixture.NewMFAUser(t, site, o.NewPerson(t))
			visitor := withApp.Remember(t, o.NewVisitor(t))
			visitor.Open(t, "/logout").Submit(t)
			visitor.Open(t, "/login").SignIn(t, withApp.Account)
			visitor.Open(t, "/account/delete").WantPage(t, "/login")
		})

		t.Run("a user without a password must have signed in recently", func(t *testing.T) {
			user := o.NewPerson(t)
			site.SQL(t, "UPDATE users SET password_hash = '' WHERE id = $1", user.User.ID)
			const age = "UPDATE sessions SET authenticated_at = -authenticated_at WHERE user_id = $1"
			site.SQL(t, age, user.User.ID)
			user.Call(t, "DELETE /api/auth/me", object{}).Want(t, http.StatusForbidden)
			site.SQL(t, age, user.User.ID)
			user.Must(t, "DELETE /api/auth/me", object{})
		})

		t.Run("an account that SCIM manages stays", func(t *testing.T) {
			account := harness.NewAccount()
			token := o.Admin.Call(t, "POST /api/admin/scim", object{"id": "okta"}).Text(t, "data", "token")
			o.Do(t, harness.Request{Path: "/scim/v2/Users", Bearer: token, JSON: object{
				"schemas": []string{"urn:ietf:params:scim:schemas:core:2.0:User"}, "userName": account.Email,
			}}).Want(t, http.StatusCreated)
			id := site.SQL(t, "SELECT id FROM users WHERE email = $1", account.Email)[0]
			o.Admin.Must(t, "PATCH /api/admin/users/"+id, object{"password": account.Password})
			refused := o.Do(t, deleteOwn(o.PersonOf(t, account))).Want(t, http.StatusForbidden)
			expect.Mentions(t, string(refused.Body), "manages this account")
		})

		t.Run("not without the setting", func(t *testing.T) {
			off := site.Start(t)
			user := off.NewPerson(t)
			off.Do(t, deleteOwn(user)).Want(t, http.StatusForbidden)
			page := off.SignedInVisitor(t, user.Account).Open(t, "/account/delete").WantPage(t, "/account")
			expect.Mentions(t, page.Words(t), "Ask an administrator")
			expect.Omits(t, page.Words(t), "Delete account")
		})
	})
}

func TestOneOfTwoAdminsOrOwnersWhoGoAtOnceStays(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_SELF_DELETE": "on"})
		admin := server.NewPerson(t)
		for range 3 {
			owners, second := []harness.Person{server.NewPerson(t), server.NewPerson(t)}, server.NewPerson(t)
			newOrgOwnedBy(t, admin, owners[0].Username, owners...)
			admin.Must(t, "PUT "+second.AdminPath()+"/roles", fixture.RolesBody("admin"))
			leavers := append(owners, admin, server.PersonOf(t, second.Account))
			responses := harness.Together(t, []*harness.Server{server}, len(leavers),
				func(i int) harness.Request { return deleteOwn(leavers[i]) })
			for advice, pair := range map[string][]*harness.Response{
				"Make another member an owner": responses[:2], "Make someone else an administrator": responses[2:],
			} {
				stayed := expect.Statuses(t, pair, map[int]int{http.StatusOK: 1, http.StatusConflict: 1})
				expect.Mentions(t, string(stayed[http.StatusConflict][0].Body), advice)
			}
			if responses[2].Status == http.StatusOK {
				admin = leavers[3]
			}
		}
	})
}
