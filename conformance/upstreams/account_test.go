package upstreams_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

func TestUsersLinkAndUnlink(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s, person, theirs := newProviderFixture(t, site, "--map-role", "ops=operator"), standin.Person(),
			standin.Person()
		person["groups"] = []string{"ops"}
		s.logIn(t, theirs)
		user, visitor := s.NewSignedInUser(t)
		link := func(person claims) string {
			sent := visitor.Open(t, "/account/link/corp").Submit(t, "password", user.Password)
			return visitor.Open(t, s.callbackURL(t, sent, person)).WantPage(t, "/account/security").Words(t)
		}
		wantRefused(t, visitor.Open(t, "/account/link/corp").Submit(t, "password", "wrong one"), http.StatusBadRequest,
			"incorrect")
		expect.Mentions(t, link(theirs), "linked to another account")
		expect.Mentions(t, link(person), "The account is linked")
		expect.Mentions(t, link(standin.Person()), "linked already")
		elsewhere := s.logIn(t, person)
		expect.Equal(t, "user", []any{elsewhere.User.ID, elsewhere.User.Roles},
			[]any{user.User.ID, []string{"operator", "user"}})

		visitor.Open(t, "/account/security").Follow(t, "Unlink corp").Submit(t, "password", user.Password).
			WantPage(t, "/account/security")
		s.Me(t, elsewhere.AccessToken).Want(t, http.StatusUnauthorized)
		expect.Equal(t, "roles", rolesOf(t, s.Server, user.Tokens), []string{"user"})
		site.Inbox().Await(t, user.Email, "unlinked", 1)

		site.Run(t, "user", "unlink", theirs.Text("email"), "corp")
		expect.Equal(t, "identities", site.Count(t, "identities"), 0)
	})
}

func TestUsersWithoutAPasswordSignInAgain(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s, person := newProviderFixture(t, site), standin.Person()
		visitor, tokens := s.signedIn(t, person), s.logIn(t, person)
		call := func(route string, body any) *harness.Response {
			return s.Do(t, harness.Person{Tokens: tokens}.Request(route, body))
		}
		call("POST /api/auth/identities/corp/remove", object{}).WantError(t, http.StatusConflict, "CONFLICT")

		site.SQL(t, "UPDATE sessions SET authenticated_at = authenticated_at - 660000000")
		for _, route := range []string{
			"POST /api/auth/mfa/totp", "POST /api/auth/passkeys/register/begin",
			"POST /api/auth/identities/corp/remove",
			"PUT /api/auth/password", "PATCH /api/auth/me",
		} {
			call(route, object{"password": "a guess", "new_password": harness.NewSecret(), "email": "new@example.org"}).
				WantError(t, http.StatusForbidden, "REAUTHENTICATION_REQUIRED")
		}
		login := visitor.Open(t, "/account/password").WantPage(t, "/login")
		sent := login.Follow(t, "Continue with\u00a0")
		expect.Equal(t, "prompt", sent.Away.Query().Get("prompt"), "login")
		account := harness.Account{Email: person.Text("email"), Password: harness.NewSecret()}
		visitor.Open(t, s.callbackURL(t, sent, person)).WantPage(t, "/account/password").
			Submit(t, "new_password", account.Password).WantPage(t, "/account/security")

		visitor.Open(t, "/account/security").Follow(t, "Unlink corp").Submit(t, "password", account.Password).
			WantPage(t, "/account/security")
		s.Rotate(t, s.SignIn(t, account).RefreshToken)
	})
}

func TestManagedUsersCannotBypassTheirUpstream(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_EMAIL_LOGIN"] = "on"
	s, person := newProviderFixture(t, site, "--domain", "example.com"), standin.Person()
	user := harness.Person{Tokens: s.logIn(t, person)}
	s.Do(t, user.Request("PUT /api/auth/password", object{"new_password": harness.NewSecret()})).
		Want(t, http.StatusForbidden)
	s.Do(t, user.Request("PATCH /api/auth/me", object{"email": "own@example.org"})).Want(t, http.StatusForbidden)
	s.Admin.Call(t, "PATCH "+user.AdminPath(), object{"password": harness.NewSecret()}).Want(t, http.StatusForbidden)
	s.Do(t, fixture.ForgotRequest(user.User.Email)).Want(t, http.StatusOK)
	s.Do(t, mailRequest(user.User.Email)).Want(t, http.StatusOK)
	site.AwaitEmptyQueue(t)
	expect.Equal(t, "mails", len(site.Inbox().Matching(t, user.User.Email, "")), 0)

	social, private := withProvider(t, s.OpenID, "social"), standin.Person()
	visitor := s.signedIn(t, person)
	visitor.Open(t,
		social.callbackURL(t, visitor.Open(t, "/account/link/social").Submit(t, "user", user.User.UUID), private))
	s.Do(t, user.Request("POST /api/auth/identities/corp/remove", object{})).Want(t, http.StatusForbidden)

	renamed := s.logIn(t, person.With(claims{"name": "New Name", "email": "new@example.com"})).User
	expect.Equal(t, "profile", []any{renamed.Name, renamed.Email, renamed.EmailVerified},
		[]any{"New Name", "new@example.com", true})

	aside := social.logIn(t, private)
	s.Remove(person)
	s.Refresh(t, aside.RefreshToken).Want(t, http.StatusUnauthorized)
	wantRefused(t, social.trySignIn(t, private), http.StatusBadRequest, "no longer confirms")
}
