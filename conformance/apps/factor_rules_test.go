package apps_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestATokenLosesMFAStatusWhenTheUsersFactorIsRemoved(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		site.CreateClient(t, "wiki",
			"--type proxy --require-mfa --redirect-uri https://"+fixture.WikiHost+" --audience "+fixture.OrdersAPI)
		api := site.CreateClient(t, "orders",
			"--type api --grant token_exchange --audience "+fixture.OrdersAPI+" --exchange-to "+fixture.BillingAPI)
		user := o.NewPerson(t)
		token := o.Grant(t, o.App.Password(user.Account, "otp", user.Enroll(t).RecoveryCodes[0])).AccessToken
		want := func(acr string) {
			t.Helper()
			strong, plain := acr == "mfa", "/forward-auth?audience="+fixture.OrdersAPI
			o.Do(t, harness.Request{Path: plain, Bearer: token}).Want(t, http.StatusOK)
			o.Do(t, harness.Request{Path: plain + "&acr=mfa", Bearer: token}).Want(t, fixture.StatusFor(strong))
			o.Do(t, wikiAuthRequest().With("Authorization", "Bearer "+token)).Want(t, fixture.StatusFor(strong))
			for what, claims := range map[string]harness.Claims{
				"introspection": o.Introspect(t, api, token).Claims,
				"exchange":      harness.ParseJWT(t, o.Grant(t, exchangeBy(api, token)).AccessToken).Claims,
			} {
				expect.Equal(t, "acr by "+what, claims.ACR, acr)
				expect.Equal(t, "mfa in the amr by "+what, slices.Contains(claims.Methods, "mfa"), strong)
			}
		}
		want("mfa")
		user.Must(t, "POST /api/auth/mfa/totp/remove", object{"password": user.Password})
		want("sfa")
	})
}

func TestAPasswordAloneCannotChangeAPasskeyUsersFactors(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	registrar := o.NewPerson(t)
	password := object{"password": registrar.Password}
	// A factor setup that began before the passkey was added must not bypass the passkey.
	early := o.PersonOf(t, registrar.Account)
	begun := harness.Data[harness.Authenticator](t, early.Call(t, "POST /api/auth/mfa/totp", password), http.StatusOK)
	created := early.NewPasskey(t).Create(t, early.BeginPasskey(t, "Early"))
	key := registrar.AddPasskey(t, "Laptop")
	for _, late := range []*harness.Response{
		early.Call(t, "POST /api/auth/mfa/totp/confirm", object{"otp": begun.Code(t, 0)}),
		early.FinishPasskey(t, created),
	} {
		late.WantError(t, http.StatusForbidden, "PASSKEY_REQUIRED")
	}

	weak, weakBrowser := o.PersonOf(t, registrar.Account), o.SignedInVisitor(t, registrar.Account)
	strong, strongBrowser := registrar, o.NewVisitor(t)
	strong.Tokens = harness.Data[harness.Tokens](t, o.PasskeyLogin(t, key), http.StatusOK)
	page := strongBrowser.Open(t, "/login")
	page.Submit(t, "credential", string(key.Sign(t, fixture.ChallengeOn(t, page)).Credential)).WantPage(t, "/")

	wantSentToSignIn := func(path string) {
		t.Helper()
		page := weakBrowser.Open(t, path).Submit(t, "password", weak.Password).WantPage(t, "/login")
		expect.Mentions(t, page.Words(t), "sign in with your passkey before you change")
	}
	for route, path := range map[string]string{
		"POST /api/auth/mfa/totp": "/account/totp", "POST /api/auth/passkeys/register/begin": "/account/passkeys/new",
	} {
		weak.Call(t, route, password).WantError(t, http.StatusForbidden, "PASSKEY_REQUIRED")
		wantSentToSignIn(path)
		registrar.Must(t, route, password)
		strong.Must(t, route, password)
		strongBrowser.Open(t, path).Submit(t, "password", weak.Password).WantPage(t, path)
	}

	remove := func(key *harness.Passkey) string { return "/passkeys/" + key.ID + "/remove" }
	weak.Call(t, "POST /api/auth"+remove(key), password).WantError(t, http.StatusForbidden, "PASSKEY_REQUIRED")
	wantSentToSignIn("/account" + remove(key))
	strong.Must(t, "POST /api/auth"+remove(strong.AddPasskey(t, "Phone")), password)
	removed := strongBrowser.Open(t, "/account"+remove(registrar.AddPasskey(t, "Tablet"))).
		Submit(t, "password", weak.Password)
	expect.Mentions(t, removed.Words(t), "Your passkey is removed")
	registrar.Must(t, "POST /api/auth"+remove(key), password)
}

func TestADeviceCanAskForASecondFactor(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	user, visitor := o.NewSignedInUser(t)
	acrOf := func(device fixture.DeviceCodes) string {
		return harness.ParseJWT(t, o.Grant(t, device.Poll(o.App)).AccessToken).ACR
	}
	either := startDevice(t, o.Server, o.App, "acr_values", "mfa sfa")
	either.Decide(t, visitor, "allow")
	expect.Equal(t, "acr when either will do", acrOf(either), "sfa")

	device := startDevice(t, o.Server, o.App, "acr_values", "mfa")
	entry := visitor.Open(t, device.Complete)
	forced := entry.Form(t)
	forced.Form.Set("decision", "allow")
	forced.Form.Set("user", user.User.UUID)
	visitor.Send(t, forced).WantPage(t, "/login")
	signIn := visitor.Open(t, device.Complete).Submit(t).WantPage(t, "/login")
	page, _ := fixture.Enroll(t, signIn.SignIn(t, user.Account))
	page.Submit(t).Submit(t, "decision", "allow")
	expect.Equal(t, "acr", acrOf(device), "mfa")
}

func TestAJSONLoginCanSetUpARequiredFactor(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_MFA": "required"})
		begin := func(account harness.Account) harness.Request {
			return confirmEnrollment(t, server, enrollmentToken(t, server, account))
		}
		account := server.SignUp(t)
		token, rival := enrollmentToken(t, server, account), begin(account)
		server.Me(t, token).Want(t, http.StatusUnauthorized)
		confirm := confirmEnrollment(t, server, token)
		server.Do(t, harness.Request{Path: confirm.Path, JSON: object{"enrollment_token": token, "otp": "wrong"}}).
			WantError(t, http.StatusUnauthorized, "MFA_INVALID")
		done := server.Do(t, confirm)
		admin := harness.Person{Tokens: harness.Data[harness.Tokens](t, done, http.StatusOK)}
		expect.Equal(t, "acr", harness.ParseJWT(t, admin.AccessToken).ACR, "mfa")

		server.Do(t, confirm).Want(t, http.StatusConflict)
		expect.Mentions(t, server.Do(t, rival).Want(t, http.StatusConflict).Text(t, "error", "message"), "meanwhile")
		expect.Omits(t, string(server.Login(t, account.Email, account.Password).Body), "enrollment_token")
		code := harness.Data[harness.Authenticator](t, done, http.StatusOK).RecoveryCodes[0]
		server.Do(t, fixture.LoginWithCode(harness.Standard, account, code)).Want(t, http.StatusOK)

		other := server.SignUp(t)
		stale := begin(other)
		other.Password = harness.NewAccount().Password
		server.Do(t, admin.Request("PATCH /api/admin/users/"+other.Email, object{"password": other.Password})).
			Want(t, http.StatusOK)
		server.Do(t, stale).Want(t, http.StatusUnauthorized)
		confirm = begin(other)
		server.Do(t, confirm).Want(t, http.StatusOK)
		server.Do(t, admin.Request("DELETE /api/admin/users/"+other.Email+"/factors", nil)).Want(t, http.StatusOK)
		server.Do(t, confirm).Want(t, http.StatusUnauthorized)
	})
}
