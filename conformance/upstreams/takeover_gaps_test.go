package upstreams_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

// twoProviders is a server with a trusted company provider that maps the group ops to admin, and an untrusted provider.
type twoProviders struct {
	providerFixture
	social providerFixture
}

func newTwoProviders(t *testing.T, socialFlags ...string) twoProviders {
	t.Helper()
	corp := newProviderFixture(t, harness.SQLite(t), "--trust-email", "--map-role", "ops=admin")
	return twoProviders{corp, withProvider(t, corp.OpenID, "social", socialFlags...)}
}

func (twoProviders) inOps(email string) claims {
	return standin.Person().With(claims{"email": email, "groups": []string{"ops"}})
}

// reset sets a new password through a mailed reset link.
func (s twoProviders) reset(t *testing.T, email string) {
	t.Helper()
	token := fixture.MailedReset(t, s.Server, s.Site.Inbox(), email, 1)
	s.Do(t, fixture.ResetRequest(token, harness.NewSecret())).Want(t, http.StatusOK)
}

func TestASquattersAuthenticatorDoesNotOutliveTheProvidersTakeover(t *testing.T) {
	s := newTwoProviders(t)
	squatter := s.Admin // This copy supplies only the server.
	squatter.Tokens = s.social.logIn(t, standin.Person())
	squatter.Enroll(t)
	s.reset(t, squatter.User.Email)

	question := s.trySignIn(t, s.inOps(squatter.User.Email)).WantPage(t, "/login/takeover")
	expect.Mentions(t, question.Words(t), "the authenticator app")
	question.Submit(t).WantPage(t, "/")
}

func TestMarkingAnEmailUnverifiedDoesNotProveTheAccount(t *testing.T) {
	s, person := newTwoProviders(t), standin.Person()
	squatter := harness.Person{Tokens: s.social.logIn(t, person)}
	s.Admin.Must(t, "PATCH "+squatter.AdminPath(), object{"email_verified": false})
	s.reset(t, squatter.User.Email)
	wantRefused(t, s.social.trySignIn(t, person), http.StatusForbidden, "not linked")
}

func TestTakeoverRemovesASquattersPasskeyOlderThanThePreparedMark(t *testing.T) {
	s := newTwoProviders(t)
	helpdesk, squatter := fixture.NewUserWith(t, s.Server, s.Admin, "user:manage"), s.NewPerson(t)
	key := squatter.AddPasskey(t, "mine")
	owner, person := harness.Account{Email: squatter.Email, Password: harness.NewSecret()}, s.inOps(squatter.Email)
	helpdesk.Must(t, "PATCH "+squatter.AdminPath(), object{"password": owner.Password})
	browser := s.SignedInVisitor(t, owner)
	browser.Open(t, s.callbackURL(t, browser.Open(t, "/account/link/corp").Submit(t, "password", owner.Password),
		person))

	s.trySignIn(t, person).WantPage(t, "/login/takeover").Submit(t).WantPage(t, "/")
	s.PasskeyLogin(t, key).Want(t, http.StatusUnauthorized)
}

func TestResetThroughTheHelpdesksMailboxKeepsThePreparedMark(t *testing.T) {
	s := newTwoProviders(t)
	helpdesk, owner := fixture.NewUserWith(t, s.Server, s.Admin, "user:manage"), newVerifiedUser(t, s.OpenID)
	key := owner.AddPasskey(t, "mine")
	password, mailbox := harness.NewSecret(), harness.NewAccount().Email
	helpdesk.Must(t, "PATCH "+owner.AdminPath(), object{"password": password})
	s.PersonOf(t, harness.Account{Email: owner.Email, Password: password}).
		Must(t, "PATCH /api/auth/me", object{"email": mailbox, "password": password})
	s.Do(t, fixture.VerifyRequest(s.Site.Inbox().Await(t, mailbox, "confirm", 1).Token(t))).Want(t, http.StatusOK)
	s.reset(t, mailbox)
	helpdesk.Must(t, "PATCH "+owner.AdminPath(), object{"no_password": true})

	browser := s.NewVisitor(t)
	login := browser.Open(t, "/login")
	login.Submit(t, "credential", string(key.Sign(t, fixture.ChallengeOn(t, login)).Credential))
	sent := browser.Open(t, "/account/link/corp").Submit(t, "user", owner.User.UUID)
	expect.Mentions(t, browser.Open(t, s.callbackURL(t, sent, s.inOps(owner.Email))).Words(t), "The account is linked")
	now := harness.Data[harness.User](t, s.Admin.Call(t, "GET "+owner.AdminPath(), nil), http.StatusOK)
	expect.Equal(t, "roles of the account at the helpdesk's mailbox", now.Roles, []string{"user"})
}

func TestUntrustedProviderKeepsThePreparedMark(t *testing.T) {
	s := newTwoProviders(t, "--map-role", "desk=viewer")
	helpdesk, owner := fixture.NewUserWith(t, s.Server, s.Admin, "user:manage"), newVerifiedUser(t, s.OpenID)
	s.Admin.Must(t, "PUT /api/admin/roles/viewer", fixture.PermissionsBody("user:read"))
	owner.Password = harness.NewSecret()
	helpdesk.Must(t, "PATCH "+owner.AdminPath(), object{"password": owner.Password})
	browser := s.SignedInVisitor(t, owner.Account)
	posing := standin.Person().With(claims{"email": owner.Email, "groups": []string{"desk"}})
	sent := browser.Open(t, "/account/link/social").Submit(t, "password", owner.Password)
	browser.Open(t, s.social.callbackURL(t, sent, posing))
	if page := s.social.trySignIn(t, posing); page.Path == "/login/takeover" {
		page.Submit(t)
	}

	question := s.trySignIn(t, s.inOps(owner.Email)).WantPage(t, "/login/takeover")
	expect.Mentions(t, question.Words(t), "the linked social account")
}
