package admin_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const accountScope = "latchkey:account"

// accountApp returns the fields of a client that may have accountScope.
func accountApp() object {
	return object{
		"type": "web", "trusted": true, "redirect_uris": []string{fixture.AppCallback},
		"scopes":    []string{"openid", "offline_access", accountScope},
		"audiences": []string{fixture.OrdersAPI}, "exchange_to": []string{fixture.BillingAPI},
		"grants": []string{"authorization_code", "refresh_token", "password", "client_credentials", "token_exchange"},
	}
}

func TestTheAccountScope(t *testing.T) {
	site := harness.SQLite(t)
	b := newBackEnd(t, site, harness.Env{"LATCHKEY_FETCH_ALLOW": "127.0.0.1"})
	app := b.newClient(t, accountApp())
	through := func(t *testing.T, app harness.Client, account harness.Account) harness.Person {
		return b.PersonWith(b.Grant(t, app.Password(account, "scope", accountScope)))
	}

	inParallel(t, "opens the user's own routes", func(t *testing.T) {
		person := b.NewPerson(t)
		org, inApp := b.newOrg(t, person), through(t, app, person.Account)
		inApp.Must(t, "PATCH /api/auth/me", object{"name": "Changed"})
		expect.Equal(t, "name", b.Me(t, inApp.AccessToken).Text(t, "data", "name"), "Changed")
		inApp.Must(t, "GET /api/orgs/"+org+"/members", nil)
		inApp.Must(t, "PUT /api/auth/password",
			object{"current_password": person.Password, "new_password": harness.NewSecret()})
		expect.Unauthorized(t, b.Me(t, person.AccessToken))
		b.Logout(t, inApp.AccessToken, inApp.RefreshToken).Want(t, http.StatusOK)
		expect.Unauthorized(t, b.Me(t, inApp.AccessToken))
	})

	inParallel(t, "opens no admin route and no other dialect", func(t *testing.T) {
		admin := through(t, app, b.admin.Account)
		for _, route := range b.Operations(t, "/") {
			if route.TakesBearer && (strings.HasPrefix(route.Path, "/api/admin") ||
				strings.HasPrefix(route.Path, "/compat/") && !strings.HasPrefix(route.Path, harness.Standard.Base)) {
				b.Do(t, route.Request(admin.AccessToken, "999")).Want(t, http.StatusUnauthorized)
			}
		}
		admin.Call(t, "GET /api/orgs/"+b.newOrg(t)+"/members", nil).Want(t, http.StatusNotFound)
	})

	inParallel(t, "leaves the staff their exception from a customer's single sign-on", func(t *testing.T) {
		account := harness.StrongAccount()
		account.Email = account.Username + "@customer.test"
		b.Register(t, account).Want(t, http.StatusCreated)
		staff := b.PersonOf(t, account)
		b.admin.Must(t, "PUT "+staff.AdminPath()+"/roles", fixture.RolesBody("operator"))
		org := b.newOrg(t, staff)
		b.admin.Must(t, "PATCH /api/admin/orgs/"+org, object{"domains": []string{"customer.test"}})
		b.admin.Call(t, "POST /api/admin/upstreams", object{
			"id": "customer", "type": "oidc", "org": org, "enforce": true,
			"issuer": standin.Start(t).Issuer, "client_id": "latchkey",
		}).Want(t, http.StatusCreated)
		through(t, app, account).Must(t, "GET /api/orgs/"+org+"/members", nil)
	})

	inParallel(t, "needs a user's own token with the scope", func(t *testing.T) {
		person := b.NewPerson(t)
		for _, request := range []harness.Request{
			app.Password(person.Account, "scope", "openid"), app.Credentials("scope", accountScope),
			exchangeOf(app, through(t, app, person.Account).AccessToken),
		} {
			expect.Unauthorized(t, b.Me(t, b.Grant(t, request).AccessToken))
		}
	})

	inParallel(t, "needs the proof of a bound token", func(t *testing.T) {
		key := fixture.NewSigner(t)
		bound := b.Grant(t, key.Prove(t, b.Server, app.Password(b.SignUp(t), "scope", accountScope))).AccessToken
		b.Do(t, key.Get(t, b.Issuer, "/api/auth/me", bound)).Want(t, http.StatusOK)
		b.Me(t, bound).Want(t, http.StatusUnauthorized)
	})

	inParallel(t, "is only for a trusted client that still has it", func(t *testing.T) {
		own := b.newClient(t, accountApp())
		person := through(t, own, b.SignUp(t))
		expect.Invalid(t, b.admin.Call(t, "PATCH /api/admin/clients/"+own.ID, object{"trusted": false}))
		expect.Invalid(t, b.admin.Call(t, "POST /api/admin/clients",
			object{"client_id": newID(), "type": "api", "trusted": true, "scopes": []string{accountScope}}))
		person.Must(t, "GET /api/auth/me", nil)
		b.editClient(t, own, object{"scopes": []string{"openid"}})
		expect.Unauthorized(t, b.Me(t, person.AccessToken))
	})
}

func TestFirstPartyClaims(t *testing.T) {
	site := harness.SQLite(t)
	for _, bad := range []string{"sub=uuid", "org_id=uuid", "plan", "a=uuid,a=username", "a=password"} {
		fixture.FailedServe(t, site, harness.Env{"LATCHKEY_CLAIMS": bad}).WantFailure(t, "LATCHKEY_CLAIMS")
	}
	b := newBackEnd(t, site, harness.Env{
		"LATCHKEY_CLAIMS": "plan=attr.plan, seats=json:attr.seats,customer=external_id motto=text:one, two",
	})
	type custom struct {
		Plan, Customer, Motto string
		Seats                 int
	}
	claimsOf := func(token string) (claims custom) {
		must.Succeed(t, json.Unmarshal(harness.ParseJWT(t, token).Payload, &claims))
		return claims
	}
	person := b.NewPerson(t)
	expect.Equal(t, "without values", claimsOf(person.AccessToken), custom{Motto: "one, two"})
	b.admin.Must(t, "PATCH "+person.AdminPath(),
		object{"external_id": "cus_1", "attributes": object{"plan": "pro", "seats": "5"}})
	want := custom{Plan: "pro", Customer: "cus_1", Motto: "one, two", Seats: 5}
	expect.Equal(t, "in userinfo", harness.Decode[custom](t, b.Userinfo(t, person.AccessToken)), want)
	expect.Equal(t, "after a refresh", claimsOf(b.Rotate(t, person.RefreshToken).AccessToken), want)
	for _, d := range harness.Dialects {
		expect.Equal(t, d.Name, claimsOf(d.SignIn(t, b.Server, person.Account)), want)
	}
	app := b.newClient(t, accountApp())
	expect.Equal(t, "in a client's token", claimsOf(b.Grant(t, app.Password(person.Account)).AccessToken), custom{})
}
