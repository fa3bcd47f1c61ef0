package accounts_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// These tests follow the table "What each sign-in and recovery method can do" in docs/factors.md. They try each method
// that starts a session or removes a factor on each kind of account.

// mfaAccount is an account with an authenticator app and a passkey.
type mfaAccount struct {
	harness.Account
	app harness.Authenticator
	key *harness.Passkey
	// owner is the session that added both factors.
	owner harness.Person
}

// accountKind creates one kind of account. The server must already have its first user.
type accountKind struct {
	// mayBeSquatted is true if the account is unproved, so that a password reset is a takeover.
	mayBeSquatted bool
	create        func(*testing.T, *harness.Site, *harness.Server) harness.Account
}

func registered(then ...string) func(*testing.T, *harness.Site, *harness.Server) harness.Account {
	return func(t *testing.T, site *harness.Site, server *harness.Server) harness.Account {
		account := server.SignUp(t)
		for _, command := range then {
			site.Run(t, strings.Fields(strings.ReplaceAll(command, "USER", account.Username))...)
		}
		return account
	}
}

var accountKinds = map[string]accountKind{
	"registered":             {true, registered()},
	"registered and renamed": {true, registered("user edit USER --name Other")},
	"given a role":           {false, registered("role grant USER viewer")},
	"made an admin":          {false, registered("role grant USER admin")},
	"vouched for":            {false, registered("user edit USER --verified")},
	"once verified":          {false, registered("user edit USER --verified", "user edit USER --verified=false")},
	"verified by mail": {false, func(t *testing.T, site *harness.Site, server *harness.Server) harness.Account {
		account := server.SignUp(t)
		server.Do(t, fixture.VerifyRequest(site.Inbox().Await(t, account.Email, "verify", 1).Token(t))).
			Want(t, http.StatusOK)
		return account
	}},
	"given an address by an operator": {false,
		func(t *testing.T, site *harness.Site, server *harness.Server) harness.Account {
			account := server.SignUp(t)
			account.Email = "new-" + account.Email
			site.Run(t, "user", "edit", account.Username, "--email", account.Email)
			return account
		}},
	"made by an operator": {false, func(t *testing.T, site *harness.Site, _ *harness.Server) harness.Account {
		account := harness.NewAccount()
		site.Exec(t, harness.Command{
			Args: []string{"user", "create", "--email", account.Email}, Stdin: account.Password,
		}).WantSuccess(t)
		return account
	}},
	"imported": {false, func(t *testing.T, site *harness.Site, _ *harness.Server) harness.Account {
		account := harness.NewAccount()
		hash, err := bcrypt.GenerateFromPassword([]byte(account.Password), bcrypt.MinCost)
		must.Succeed(t, err)
		fixture.ImportText(t, site, "email,password_hash\n"+account.Email+","+string(hash)+"\n").WantSuccess(t)
		return account
	}},
}

func addFactors(t *testing.T, server *harness.Server, account harness.Account) *mfaAccount {
	t.Helper()
	owner := server.PersonOf(t, account)
	return &mfaAccount{Account: account, owner: owner, key: owner.AddPasskey(t, "Laptop"), app: owner.Enroll(t)}
}

// wantFactors checks whether the account has kept its factors. If it has, the password alone is refused and the passkey
// works. If it has not, the password alone works and the passkey is refused.
func (g *mfaAccount) wantFactors(t *testing.T, server *harness.Server, kept bool) {
	t.Helper()
	if !kept {
		server.SignIn(t, g.Account)
		expect.Unauthorized(t, server.PasskeyLogin(t, g.key))
		return
	}
	server.Login(t, g.Email, g.Password).WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
	server.PasskeyLogin(t, g.key).Want(t, http.StatusOK)
}

// resetByMail resets the password as someone who controls only the mailbox. If wantTakeover is true, the reset must
// remove the factors.
func (g *mfaAccount) resetByMail(t *testing.T, site *harness.Site, server *harness.Server, wantTakeover bool) {
	t.Helper()
	inbox, visitor := site.Inbox(), server.NewVisitor(t)
	server.Do(t, fixture.ForgotRequest(g.Email)).Want(t, http.StatusOK)
	mail := inbox.Await(t, g.Email, "reset", 1)
	form := visitor.Open(t, mail.Link(t).String())
	g.Password = harness.NewSecret()
	form.Submit(t, "password", g.Password).WantPage(t, "/reset-password")
	visitor.Open(t, "/account").WantPage(t, "/login")
	g.wantFactors(t, server, !wantTakeover)

	site.AwaitEmptyQueue(t)
	expect.Equal(t, "warned by mail, warned on the page, audited and told", []bool{
		strings.Contains(mail.Body, "also removes"), strings.Contains(form.Words(t), "also removes"),
		len(site.SQL(t, "SELECT 1 FROM audit_events WHERE action = 'factor.reset' AND user_id = $1",
			g.owner.User.ID)) == 1,
		len(inbox.Matching(t, g.Email, "factors were removed")) == 1,
	}, slices.Repeat([]bool{wantTakeover}, 4))
}

func TestPasswordResetRemovesFactorsOnlyInATakeover(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		t.Run("the first admin", func(t *testing.T) {
			addFactors(t, server, server.SignUp(t)).resetByMail(t, site, server, false)
		})
		for name, kind := range accountKinds {
			t.Run(name, func(t *testing.T) {
				addFactors(t, server, kind.create(t, site, server)).resetByMail(t, site, server, kind.mayBeSquatted)
			})
		}
	})
}

func TestOnlyTheOwnerOrAnOperatorRemovesAFactor(t *testing.T) {
	site := harness.SQLite(t)
	server, inbox := site.Start(t), site.Inbox()
	admin := server.NewPerson(t)
	for name, kind := range accountKinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := addFactors(t, server, kind.create(t, site, server))
			step := func(what string, do func()) {
				t.Log(what)
				do()
				g.wantFactors(t, server, true)
			}
			step("a recovery code signs in once", func() {
				server.Do(t, fixture.LoginWithCode(harness.Standard, g.Account, g.app.RecoveryCodes[0])).
					Want(t, http.StatusOK)
				server.Do(t, fixture.LoginWithCode(harness.Standard, g.Account, g.app.RecoveryCodes[0])).
					Want(t, http.StatusUnauthorized)
				expect.Unauthorized(
					t, server.Do(t, fixture.LoginWithCode(harness.Standard, g.Mistyped(), g.app.RecoveryCodes[1])))
			})
			step("a session without the password", func() {
				for _, route := range []string{
					"mfa/totp/remove", "mfa/recovery-codes", "passkeys/register/begin",
					"passkeys/" + g.key.ID + "/remove",
				} {
					expect.Unauthorized(
						t, g.owner.Call(t, "POST /api/auth/"+route, object{"password": "not the password"}))
				}
				expect.Unauthorized(t, g.owner.Call(t, "PATCH /api/auth/me", object{
					"email": "thief@example.com", "password": "not the password",
				}))
			})
			step("registering or importing the address again", func() {
				server.Register(t, harness.Account{
					Name: "A", Username: harness.NewAccount().Username, Email: g.Email, Password: harness.NewSecret(),
				}).
					Want(t, http.StatusConflict)
				fixture.ImportText(t, site, "email,name\n"+g.Email+",A\n").WantFailure(t, "taken")
			})
			step("a new address", func() {
				g.Email = "moved-" + g.Email
				g.owner.Must(t, "PATCH /api/auth/me", object{"email": g.Email, "password": g.Password})
				visitor := server.NewVisitor(t)
				visitor.Open(t, inbox.Await(t, g.Email, "confirm", 1).Link(t).String()).Submit(t).
					WantPage(t, "/verify-email")
				visitor.Open(t, "/account").WantPage(t, "/login")
			})
			step("an operator's new password, address, disabling and enabling", func() {
				g.Email, g.Password = "again-"+g.Email, harness.NewSecret()
				admin.Must(t, "PATCH "+g.owner.AdminPath(), object{
					"email": g.Email, "password": g.Password, "disabled": true,
				})
				expect.Unauthorized(t, server.PasskeyLogin(t, g.key))
				admin.Must(t, "PATCH "+g.owner.AdminPath(), object{"disabled": false})
			})
			g.resetByMail(t, site, server, false) // The account has proved an email address by now.
			admin.Must(t, "DELETE "+g.owner.AdminPath()+"/factors", nil)
			g.wantFactors(t, server, false)
		})
	}
}

func TestEveryCredentialChangeMailsASecurityNotice(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server, inbox := site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "off"}), site.Inbox()
		admin := server.NewPerson(t)
		confirmed := func(p harness.Person) object { return object{"password": p.Password} }
		for name, c := range map[string]struct {
			subject string
			change  func(*testing.T, harness.Person)
		}{
			"own password": {"new password", func(t *testing.T, p harness.Person) {
				p.Must(t, "PUT /api/auth/password", object{
					"current_password": p.Password, "new_password": harness.NewSecret(),
				})
			}},
			"reset": {"new password", func(t *testing.T, p harness.Person) {
				server.Do(t, fixture.ResetRequest(fixture.MailedReset(t, server, inbox, p.Email, 1),
					harness.NewSecret())).Want(t, http.StatusOK)
			}},
			"password by command, without the secret": {"new password", func(t *testing.T, p harness.Person) {
				site.Exec(t, harness.Command{
					Args: []string{"user", "set-password", p.Email}, Stdin: harness.NewSecret(),
					Env: harness.Env{"LATCHKEY_SECRET": ""},
				}).WantSuccess(t)
			}},
			"own email": {"email address", func(t *testing.T, p harness.Person) {
				p.Must(t, "PATCH /api/auth/me", object{"email": "new-" + p.Email, "password": p.Password})
				server.Do(t, fixture.VerifyRequest(inbox.Await(t, "new-"+p.Email, "confirm", 1).Token(t))).
					Want(t, http.StatusOK)
			}},
			"email by an admin": {"email address", func(t *testing.T, p harness.Person) {
				admin.Must(t, "PATCH "+p.AdminPath(), object{"email": "new-" + p.Email})
			}},
			"username": {"new username", func(t *testing.T, p harness.Person) {
				p.Must(t, "PATCH /api/auth/me", object{"username": "new-" + p.Username})
			}},
			"app added": {"app was added", func(t *testing.T, p harness.Person) { p.Enroll(t) }},
			"app removed": {"app was removed", func(t *testing.T, p harness.Person) {
				p.Enroll(t)
				p.Must(t, "POST /api/auth/mfa/totp/remove", confirmed(p))
			}},
			"codes renewed": {"new recovery codes", func(t *testing.T, p harness.Person) {
				p.Enroll(t)
				p.Must(t, "POST /api/auth/mfa/recovery-codes", confirmed(p))
			}},
			"code used": {"code was used", func(t *testing.T, p harness.Person) {
				server.Do(t, fixture.LoginWithCode(harness.Standard, p.Account, p.Enroll(t).RecoveryCodes[0])).
					Want(t, http.StatusOK)
			}},
			"passkey added": {
				"passkey was added", func(t *testing.T, p harness.Person) { p.AddPasskey(t, "<b>Laptop") },
			},
			"passkey removed": {"passkey was removed", func(t *testing.T, p harness.Person) {
				p.Must(t, "POST /api/auth/passkeys/"+p.AddPasskey(t, "<b>Laptop").ID+"/remove", confirmed(p))
			}},
			"factors reset": {"factors were removed", func(t *testing.T, p harness.Person) {
				site.Run(t, "user", "reset-factors", p.Email)
			}},
		} {
			t.Run(name, func(t *testing.T) {
				person := server.NewPerson(t)
				c.change(t, person)
				site.AwaitEmptyQueue(t)
				mails := inbox.Matching(t, person.Email, c.subject)
				if len(mails) != 1 {
					t.Fatalf("%d mails about %q, want 1", len(mails), c.subject)
				}
				for _, typed := range []string{"Laptop", person.Username, "http"} {
					expect.Omits(t, mails[0].Body, typed)
				}
			})
		}

		t.Run("a stranger's address cannot be flooded", func(t *testing.T) {
			squatter := server.NewPerson(t)
			for i := range 12 {
				squatter.Must(t, "PATCH /api/auth/me", object{"username": fmt.Sprint(squatter.Username, i)})
			}
			squatter.Enroll(t)
			site.AwaitEmptyQueue(t)
			expect.Equal(t, "mails", []int{
				len(inbox.Matching(t, squatter.Email, "username")), len(inbox.Matching(t, squatter.Email, "app")),
			}, []int{10, 1})
		})
	})
}

func TestRequiredVerificationHoldsAtEachRefresh(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "required"})
		account := server.SignUp(t)
		site.Run(t, "user", "edit", account.Email, "--verified")
		tokens, renewable := server.SignIn(t, account), harness.Session.SignIn(t, server, account)
		site.Run(t, "user", "edit", account.Email, "--verified=false")
		expect.Unauthorized(t, server.Refresh(t, tokens.RefreshToken))
		server.Do(t, fixture.BearerPost(harness.Session.Base+"/api/auth/refresh", renewable)).
			Want(t, http.StatusUnauthorized)
		site.Run(t, "user", "edit", account.Email, "--verified")
		server.Rotate(t, tokens.RefreshToken) // The refused refresh did not consume the token.
	})
}
