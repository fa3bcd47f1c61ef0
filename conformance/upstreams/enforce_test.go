package upstreams_test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func wantSSO(t *testing.T, response *harness.Response) string {
	t.Helper()
	response.WantError(t, http.StatusForbidden, "SSO_REQUIRED")
	return string(response.Body)
}

func TestEnforcedSSOBlocksEveryOtherSignInMethod(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Env["LATCHKEY_EMAIL_LOGIN"] = "on"
		s := newProviderFixture(t, site, "--domain", "example.com")
		social, user := withProvider(t, s.OpenID, "social"), newVerifiedUser(t, s.OpenID)
		private, key := linkSocial(t, social, user.Account), user.AddPasskey(t, "Laptop")
		visitor, bySocial := s.SignedInVisitor(t, user.Account), social.logIn(t, private)
		reset := fixture.MailedReset(t, s.Server, site.Inbox(), user.Email, 1)
		_, signInMail := requestSignInMail(t, s.OpenID, user.Email, 1)
		user.Must(t, "PATCH /api/auth/me", object{"email": "own@example.org", "password": user.Password})
		site.Run(t, "user", "invite", "invited@example.com")
		colleague, outsider := s.logIn(t, standin.Person()), harness.NewAccount()
		outsider.Email = "outsider@sub.example.com"
		s.Register(t, outsider).Want(t, http.StatusCreated)

		site.Run(t, "upstream", "edit", "corp", "--enforce", "--enforce-except", s.Admin.Username)

		for _, tokens := range []harness.Tokens{user.Tokens, bySocial} {
			expect.Unauthorized(t, s.Me(t, tokens.AccessToken))
			expect.Unauthorized(t, s.Refresh(t, tokens.RefreshToken))
		}
		visitor.Open(t, "/account").WantPage(t, "/login")
		if !slices.ContainsFunc(s.Feed(t, s.App).Entries, func(entry harness.FeedEntry) bool {
			return entry.ID == harness.ParseJWT(t, user.AccessToken).SessionID
		}) {
			t.Error("offline verifiers are not told that the session has ended")
		}
		s.Do(t, fixture.ResetRequest(reset, harness.NewSecret())).Want(t, http.StatusBadRequest)
		s.Do(t, fixture.VerifyRequest(site.Inbox().Await(t, "own@example.org", "confirm", 1).Token(t))).
			Want(t, http.StatusBadRequest)
		wantSSO(t, s.Do(t, byMail(object{"token": signInMail.Token(t)})))
		wantSSO(t, s.PasskeyLogin(t, key))
		wantSSO(t, s.Login(t, user.Username, user.Password))
		expect.Unauthorized(t, s.Login(t, user.Username, "a wrong one"))
		wantSSO(t,
			s.Do(t, acceptRequest(t, site.Inbox().Await(t, "invited@example.com", "invitation", 1),
				harness.NewSecret())))
		wantSSO(t, s.PersonOf(t, outsider).Call(t, "PATCH /api/auth/me",
			object{"email": "mine@example.com", "password": outsider.Password}))
		wantSSO(t, s.Admin.Call(t, "PATCH "+user.AdminPath(), object{"password": harness.NewSecret()}))

		responses := func(email, password string) []string {
			return []string{
				wantSSO(t, s.Login(t, email, password)), wantSSO(t, s.Do(t, fixture.ForgotRequest(email))),
				wantSSO(t, s.Do(t, mailRequest(email))),
				wantSSO(t, s.Register(t, harness.Account{Name: "N", Username: "n", Email: email, Password: password})),
			}
		}
		unknown := responses(" Nobody@EXAMPLE.com", harness.NewSecret())
		expect.Equal(t, "answers about a user", responses(user.Email, user.Password), unknown)
		expect.Equal(t, "answers about the exempt user", responses(s.Admin.Email, harness.NewSecret()), unknown)

		// The hosted pages redirect to the provider.
		for name, end := range map[string]*harness.Visit{
			"a password": s.NewVisitor(t).Open(t, "/login").SignIn(t, user.Account),
			"a username": s.NewVisitor(t).Open(t, "/login").
				Submit(t, "identifier", user.Username, "password", user.Password),
			"a reset": s.NewVisitor(t).Open(t, "/forgot-password").Submit(t, "email", user.Email),
			"a registration": s.NewVisitor(t).Open(t, "/register").
				Submit(t, "name", "N", "email", "new@example.com", "password", harness.NewSecret()),
			"another provider":         social.trySignIn(t, private),
			"a sign-up at another one": social.trySignIn(t, standin.Person()),
		} {
			if end.Away == nil || !strings.HasPrefix(end.Away.String(), s.Provider.Issuer) {
				t.Errorf("%s led to %s, not to the provider", name, end.Path)
			}
		}

		// These sessions and sign-in methods still work.
		s.Rotate(t, colleague.RefreshToken)
		s.Rotate(t, s.Admin.RefreshToken)
		s.SignIn(t, s.Admin.Account)
		employee := personWithEmail(user.Email)
		tokens := s.logIn(t, employee)
		expect.Equal(t, "the account is joined", tokens.User.ID, user.User.ID)
		s.Grant(t, s.App.Refresh(s.Obtain(t, s.signedIn(t, employee), s.App).RefreshToken))
		own := s.PersonWith(tokens)
		own.Call(t, "POST /api/auth/identities/corp/remove", object{}).Want(t, http.StatusForbidden)

		// The purpose of enforcement: a user who is removed at the provider loses access.
		s.Remove(employee)
		expect.Unauthorized(t, s.Refresh(t, tokens.RefreshToken))
		wantSSO(t, s.Login(t, user.Email, user.Password))

		site.Run(t, "upstream", "edit", "corp", "--enforce=false")
		s.SignIn(t, user.Account)
		expect.Unauthorized(t, s.Refresh(t, user.RefreshToken))
	})
}

func TestAnEnforcedDirectoryIgnoresALocalPassword(t *testing.T) {
	site := harness.SQLite(t)
	o := newDirectoryFixture(t, site, "--domain", "example.com")
	local := newVerifiedUser(t, o.OpenID)
	employee := local.Account
	employee.Password = harness.NewSecret()
	dn := o.AddPerson(t, employee)
	site.Run(t, "upstream", "edit", "dir", "--enforce")

	expect.Unauthorized(t, o.Login(t, local.Email, local.Password))
	wantSSO(t, o.Do(t, fixture.ForgotRequest(local.Email)))
	user := o.PersonOf(t, employee)
	expect.Equal(t, "user", user.User.ID, local.User.ID)
	expect.Unauthorized(t, user.Call(t, "POST /api/auth/mfa/totp", object{"password": local.Password}))
	o.Delete(t, dn)
	expect.Unauthorized(t, o.Refresh(t, user.RefreshToken))
	for _, password := range []string{local.Password, employee.Password} {
		expect.Unauthorized(t, o.Login(t, local.Username, password))
	}
}

func TestEnforcementIsCheckedWhenItIsSaved(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site)
	edit := func(flags ...string) harness.Result {
		return site.Exec(t, harness.Command{Args: append([]string{"upstream", "edit", "corp"}, flags...)})
	}
	helpdesk := fixture.NewUserWith(t, s.Server, s.Admin, "user:manage")
	s.Admin.Must(t, "PATCH "+helpdesk.AdminPath(), object{"email": "helpdesk@example.org"})
	edit("--enforce").WantFailure(t, "domain")
	edit("--enforce", "--domain", "example.com", "--enforce-except", "typo@example.com").WantFailure(t, "no user")

	// A configuration file names users by email address, even before they exist. It is applied again at each start.
	file := filepath.Join(t.TempDir(), "latchkey.yaml")
	must.Succeed(t, os.WriteFile(file, []byte(strings.Replace(site.Run(t, "dump").Stdout, "type: oidc",
		"type: oidc\n    domains: [example.com]\n    enforce: true\n    enforce_except: ["+s.Admin.Email+
			", later@example.com]", 1)), 0o600))
	site.Run(t, "apply", file)
	expect.Mentions(t, site.Run(t, "dump").Stdout, s.Admin.User.UUID)
	site.Run(t, "apply", file)
	expect.Equal(t, "updates", site.Count(t, "audit_events WHERE action = 'upstream.updated'"), 1)
	later := harness.Account{Email: "later@example.com", Password: harness.NewSecret()}
	helpdesk.Call(t, "POST /api/admin/users", object{"email": later.Email, "password": later.Password}).
		Want(t, http.StatusForbidden)
	helpdesk.Call(t, "PATCH "+helpdesk.AdminPath(), object{"email": later.Email}).Want(t, http.StatusForbidden)
	site.Exec(t, harness.Command{Args: []string{"user", "create", "--email", later.Email}, Stdin: later.Password}).
		WantSuccess(t)
	s.SignIn(t, later)
	s.SignIn(t, s.Admin.Account)
}

func TestHiddenUpstreamIsChosenByEmailAddress(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site, "--name", "Acme", "--domain", "example.com", "--hidden")
	site.Run(t, "user", "invite", "guest@example.org")
	login := s.NewVisitor(t).Open(t, "/login")
	for _, text := range []string{
		string(login.Body), s.Get(t, "/api/auth/providers").String(),
		string(s.NewVisitor(t).
			Open(t, site.Inbox().Await(t, "guest@example.org", "invitation", 1).Link(t).String()).Body),
		string(s.SignedInVisitor(t, s.Admin.Account).Open(t, "/account/security").Body),
	} {
		expect.Omits(t, text, "Acme")
	}
	person := standin.Person()
	s.callbackURL(t, login.Submit(t, "identifier", person.Text("email"), "password", ""), person)
	s.logIn(t, person)
}

func TestOnlyAnAdminMovesAnAccountOutOfEnforcement(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site, "--domain", "example.com")
	helpdesk, user := fixture.NewUserWith(t, s.Server, s.Admin, "user:manage"), s.NewPerson(t)
	s.Admin.Must(t, "PATCH "+helpdesk.AdminPath(), object{"email": "helpdesk@example.org"})
	doctor := func() string { return site.Exec(t, harness.Command{Args: []string{"doctor"}}).Stdout }
	site.Run(t, "upstream", "edit", "corp", "--enforce")
	expect.Mentions(t, doctor(), "no admin can sign in")
	expect.Mentions(t, site.Run(t, "upstream", "edit", "corp", "--enforce-except", s.Admin.Email).Stdout,
		"Exempt users: 1")
	expect.Omits(t, doctor(), "no admin can sign in")

	helpdesk.Call(t, "PATCH "+user.AdminPath(), object{"email": "own@example.org"}).Want(t, http.StatusForbidden)
	expect.Mentions(t, wantSSO(t, helpdesk.Call(t, "PATCH "+user.AdminPath(), object{"password": harness.NewSecret()})),
		"Exempt them")
	helpdesk.Must(t, "PATCH "+user.AdminPath(), object{"email": "renamed@example.com"})
	site.Run(t, "user", "edit", user.ID(), "--email", "own@example.org")
	s.Login(t, "own@example.org", user.Password).Want(t, http.StatusOK)
}

func TestAPasskeyThatEnforcementRefusesIsNotAskedFor(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site, "--domain", "example.com")
	user := newVerifiedUser(t, s.OpenID)
	user.AddPasskey(t, "Laptop")
	site.Run(t, "upstream", "edit", "corp", "--enforce")
	s.Server = site.Start(t, harness.Env{"LATCHKEY_MFA": "required"})
	end, _ := fixture.Enroll(t, s.trySignIn(t, personWithEmail(user.Email)))
	end.WantPage(t, "/")
}
