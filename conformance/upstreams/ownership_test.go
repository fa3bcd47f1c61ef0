package upstreams_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
)

// takeOver requires the confirmation page of a takeover, checks that it lists the losses, and confirms.
func takeOver(t *testing.T, question *harness.Visit, losses ...string) *harness.Visit {
	t.Helper()
	wantRefused(t, question, http.StatusOK, "Take over this account?")
	for _, loss := range losses {
		expect.Mentions(t, question.Words(t), loss)
	}
	return question.Submit(t)
}

func personWithEmail(email string, groups ...string) claims {
	return standin.Person().With(claims{"email": email, "groups": groups})
}

// linkSocial links a new identity at a provider to a user's account.
func linkSocial(t *testing.T, social providerFixture, user harness.Account) claims {
	t.Helper()
	person, visitor := standin.Person(), social.SignedInVisitor(t, user)
	sent := visitor.Open(t, "/account/link/"+social.id).Submit(t, "password", user.Password)
	expect.Mentions(t, visitor.Open(t, social.callbackURL(t, sent, person)).Words(t), "The account is linked")
	return person
}

// attackerCredentials holds every kind of credential that someone with access to an account can add.
type attackerCredentials struct {
	harness.Person
	social   providerFixture
	identity claims
	key      *harness.Passkey
}

func addAttackerCredentials(t *testing.T, social providerFixture, account harness.Account) attackerCredentials {
	t.Helper()
	f := attackerCredentials{social: social, identity: linkSocial(t, social, account),
		Person: social.PersonOf(t, account)}
	f.key = f.AddPasskey(t, "Laptop")
	f.Enroll(t)
	f.Must(t, "PATCH /api/auth/me", object{"email": "elsewhere-" + account.Email, "password": account.Password})
	return f
}

var allRemovedCredentials = []string{"the password", "the authenticator app", "1 passkey", "the linked social account"}

func (f attackerCredentials) wantGone(t *testing.T) {
	t.Helper()
	s := f.social
	expect.Equal(t, "the old password's login",
		s.Login(t, f.Email, f.Password).Text(t, "error", "code"), "UNAUTHORIZED")
	expect.Unauthorized(t, s.Refresh(t, f.RefreshToken))
	expect.Unauthorized(t, s.PasskeyLogin(t, f.key))
	if s.logIn(t, f.identity).User.ID == f.User.ID {
		t.Error("the linked identity still opens the account")
	}
	s.Do(t, fixture.VerifyRequest(s.Site.Inbox().Await(t, "elsewhere-"+f.Email, "confirm", 1).Token(t))).
		Want(t, http.StatusBadRequest)
}

func TestTakeoverRemovesAllAccessOfWhoeverPreparedTheAccount(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		corp := newProviderFixture(t, site, "--trust-email", "--map-role", "ops=admin")
		social := withProvider(t, corp.OpenID, "social")
		helpdesk := fixture.NewUserWith(t, corp.Server, corp.Admin, "user:manage")
		for how, prepare := range map[string]func(a harness.Account){
			"created": func(a harness.Account) {
				helpdesk.Call(t, "POST /api/admin/users",
					object{"email": a.Email, "password": a.Password, "email_verified": true}).
					Want(t, http.StatusCreated)
			},
			"registered and then marked as verified": func(a harness.Account) {
				corp.Register(t, a).Want(t, http.StatusCreated)
				helpdesk.Must(t, "PATCH /api/admin/users/"+a.Email, object{"email_verified": true})
			},
			"moved to the address": func(a harness.Account) {
				own := newVerifiedUser(t, corp.OpenID)
				corp.Admin.Must(t, "PATCH "+own.AdminPath(), object{"password": a.Password})
				helpdesk.Must(t, "PATCH "+own.AdminPath(), object{"email": a.Email, "email_verified": true})
			},
			"given a new password": func(a harness.Account) {
				corp.Admin.Call(t, "POST /api/admin/users",
					object{"email": a.Email, "no_password": true, "email_verified": true}).
					Want(t, http.StatusCreated)
				helpdesk.Must(t, "PATCH /api/admin/users/"+a.Email, object{"password": a.Password})
			},
			"invited, and accepted by the sender": func(a harness.Account) {
				link := helpdesk.Call(t, "POST /api/admin/invitations", object{"email": a.Email}).Text(t, "data", "url")
				corp.NewVisitor(t).Open(t, link).Submit(t, "password", a.Password).WantPage(t, "/")
			},
		} {
			t.Log(how)
			account := harness.StrongAccount()
			prepare(account)
			held, member := addAttackerCredentials(t, social, account), personWithEmail(account.Email, "ops")
			takeOver(t, corp.trySignIn(t, member), allRemovedCredentials...).WantPage(t, "/")
			user := corp.logIn(t, member).User
			expect.Equal(t, "user", []any{user.ID, user.Roles}, []any{held.User.ID, []string{"admin", "user"}})
			held.wantGone(t)
		}
	})
}

func TestAccountCreatedByAnAdminIsLinkedWithoutTakeover(t *testing.T) {
	s, account := newProviderFixture(t, harness.SQLite(t), "--trust-email", "--map-role", "ops=admin"),
		harness.NewAccount()
	s.Admin.Call(t, "POST /api/admin/users",
		object{"email": account.Email, "password": account.Password, "email_verified": true}).
		Want(t, http.StatusCreated)
	expect.Equal(t, "roles", s.logIn(t, personWithEmail(account.Email, "ops")).User.Roles, []string{"admin", "user"})
	s.SignIn(t, account)
}

func TestAPreparedAccountGainsNoPermissionLater(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newProviderFixture(t, site, "--trust-email", "--map-role", "ops=admin", "--map-role", "ops=viewer")
		helpdesk, person := fixture.NewUserWith(t, s.Server, s.Admin, "user:manage"), standin.Person()
		owner := s.PersonWith(s.logIn(t, person))
		ownKey := owner.AddPasskey(t, "Laptop")
		thief := harness.Account{Email: owner.User.Email, Password: harness.NewSecret()}
		helpdesk.Must(t, "PATCH "+owner.AdminPath(), object{"password": thief.Password})

		tokens := s.logIn(t, person)
		person["groups"] = []string{"ops"}
		s.Put(person)
		s.Rotate(t, tokens.RefreshToken)
		expect.Equal(t, "roles after a recheck", s.SignIn(t, thief).User.Roles, []string{"user", "viewer"})

		question := s.trySignIn(t, person)
		expect.Omits(t, question.Words(t), "passkey")
		takeOver(t, question, "the password").WantPage(t, "/")
		expect.Unauthorized(t, s.Login(t, thief.Email, thief.Password))
		expect.Equal(t, "roles", harness.Data[harness.Tokens](t, s.PasskeyLogin(t, ownKey), http.StatusOK).User.Roles,
			[]string{"admin", "user", "viewer"})

		// The account now has the helpdesk's own email address, so removing its password would not lock the helpdesk
		// out.
		other := standin.Person()
		helpdesk.Must(t, "PATCH /api/admin/users/"+s.logIn(t, other).User.Email, object{"email": "own@example.org"})
		expect.Equal(t, "roles", s.logIn(t, other.With(claims{"groups": []string{"ops"}})).User.Roles,
			[]string{"user", "viewer"})
	})
}

func TestSquatterCannotBlockAFirstSignIn(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		corp := newProviderFixture(t, site, "--domain", "example.com")
		social := withProvider(t, corp.OpenID, "social")
		stranger := addAttackerCredentials(t, social, corp.SignUp(t))
		emma, flow := personWithEmail(stranger.Email), fixture.NewCodeFlow(corp.App, "upstream", "corp")
		visitor := corp.NewVisitor(t)
		question := corp.signInFrom(t, visitor, flow.Path(), emma)
		corp.Me(t, stranger.AccessToken).Want(t, http.StatusOK)

		// A credential that is added while the page is open is also listed before it is removed.
		stranger.AddPasskey(t, "Phone")
		flow.Code(t, takeOver(t, takeOver(t, question, allRemovedCredentials...), "2 passkeys"))
		user := corp.logIn(t, emma).User
		expect.Equal(t, "user", []any{user.ID, user.EmailVerified}, []any{stranger.User.ID, true})
		stranger.wantGone(t)
		site.Inbox().Await(t, user.Email, "earlier ways", 1)
		expect.Equal(t, "audited", site.SQL(t, `SELECT actor_type || ' ' || actor_name FROM audit_events
			WHERE action = 'user.taken_over'`), []string{"upstream corp"})

		// A user who really did register the account can keep its credentials.
		own := corp.NewPerson(t)
		corp.trySignIn(t, personWithEmail(own.Email)).Follow(t, "Keep them: sign in to the account and link corp").
			SignIn(t, own.Account).WantPage(t, "/login/link").Submit(t)
		expect.Equal(t, "verified by the link", corp.SignIn(t, own.Account).User.EmailVerified, true)

		// The first admin never verified their email address, but an untrusted provider cannot take that account over.
		wantRefused(t, corp.trySignIn(t, personWithEmail(corp.Admin.Email)), http.StatusForbidden, "is not linked")
	})
}

func TestSquatterCannotBlockADirectoryUser(t *testing.T) {
	o := newDirectoryFixture(t, harness.SQLite(t), "--domain", "example.com")
	for _, hasFactor := range []bool{false, true} {
		stranger := o.NewPerson(t)
		employee := harness.StrongAccount()
		employee.Email = stranger.Email
		o.AddPerson(t, employee)
		if hasFactor {
			stranger.Enroll(t)
			expect.Mentions(t, o.Login(t, employee.Email, employee.Password).
				WantError(t, http.StatusForbidden, "FORBIDDEN").Message, "authenticator app")
			takeOver(t, o.NewVisitor(t).Open(t, "/login").SignIn(t, employee), "authenticator app").WantPage(t, "/")
		}
		expect.Equal(t, "user", o.SignIn(t, employee).User.ID, stranger.User.ID)
		expect.Unauthorized(t, o.Login(t, stranger.Email, stranger.Password))
		expect.Unauthorized(t, o.Me(t, stranger.AccessToken))
	}
}

func resetPage(t *testing.T, s providerFixture, email string) *harness.Visit {
	t.Helper()
	return s.NewVisitor(t).Open(t, "/reset-password?token="+fixture.MailedReset(t, s.Server, s.Site.Inbox(), email, 1))
}

func TestAccountShownAsVerifiedKeepsItsFactors(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site)
	for _, confirmedOnAPhone := range []bool{true, false} {
		person := standin.Person()
		user := s.PersonWith(s.logIn(t, person))
		email, password := user.User.Email, harness.NewSecret()
		user.Enroll(t)
		if confirmedOnAPhone {
			s.Do(t, harness.Request{Path: "/api/auth/resend-verification", JSON: object{"email": email}}).
				Want(t, http.StatusOK)
			s.NewVisitor(t).Open(t, site.Inbox().Await(t, email, "email address", 1).Link(t).String()).Submit(t)
		}
		form := resetPage(t, s, email)
		expect.Omits(t, form.Words(t), "authenticator")
		links := site.Count(t, "identities")
		if confirmedOnAPhone {
			expect.Omits(t, form.Words(t), "removes")
		} else { // Only an untrusted provider has said that the email address is theirs.
			expect.Mentions(t, form.Words(t), "removes the linked corp account")
			links--
		}
		form.Submit(t, "password", password).Want(t, http.StatusOK)
		s.Login(t, email, password).WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
		expect.Equal(t, "identities", site.Count(t, "identities"), links)
	}
}

func TestTakeoverByMailRemovesOnlyListedCredentials(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_EMAIL_LOGIN"] = "on"
	s := withProvider(t, newServer(t, site), "social")

	byCode := addAttackerCredentials(t, s, s.SignUp(t))
	asked := s.NewVisitor(t).Open(t, "/login/email").Submit(t, "email", byCode.Email)
	mail := site.Inbox().Await(t, byCode.Email, "sign in to", 1)
	expect.Mentions(t, mail.Body, "also removes the password, the authenticator app")
	question := asked.Submit(t, "code", mail.Code(t))
	s.Me(t, byCode.AccessToken).Want(t, http.StatusOK)
	takeOver(t, question, allRemovedCredentials...).WantPage(t, "/")
	byCode.wantGone(t)

	// The page was shown before the passkey was added.
	byLink := s.NewPerson(t)
	_, mail = requestSignInMail(t, s.OpenID, byLink.Email, 1)
	old := s.NewVisitor(t).Open(t, mail.Link(t).String())
	key := byLink.AddPasskey(t, "Laptop")
	again := old.Submit(t)
	wantRefused(t, again, http.StatusConflict, "removes the password, 1 passkey")
	s.PasskeyLogin(t, key).Want(t, http.StatusOK)
	again.Submit(t).WantPage(t, "/")
	expect.Unauthorized(t, s.PasskeyLogin(t, key))

	withRole := addAttackerCredentials(t, s, s.SignUp(t))
	site.Run(t, "role", "grant", withRole.Email, "viewer")
	form := resetPage(t, s, withRole.Email)
	expect.Mentions(t, form.Words(t), "also removes the linked social account.")
	form.Submit(t, "password", harness.NewSecret()).Want(t, http.StatusOK)
	s.PasskeyLogin(t, withRole.key).Want(t, http.StatusOK)
}

func TestInvitationForAnEmailThatRegistersBeforeAccepting(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := withProvider(t, newServer(t, site), "social")
		corp := withProvider(t, s.OpenID, "corp", "--trust-email")
		invited := func() (harness.Account, harness.Mail) {
			account := harness.StrongAccount()
			s.Admin.Call(t, "POST /api/admin/invitations",
				object{"email": account.Email, "roles": []string{"operator"}}).
				Want(t, http.StatusCreated)
			s.Register(t, account).Want(t, http.StatusCreated)
			return account, site.Inbox().Await(t, account.Email, "invitation", 1)
		}
		wantAccepted := func(user *harness.User) {
			t.Helper()
			expect.Equal(t, "user", []any{user.EmailVerified, user.Roles}, []any{true, []string{"operator", "user"}})
			expect.Equal(t, "open invitations", site.Count(t, "invitations"), 0)
		}

		account, mail := invited()
		key := s.PersonOf(t, account).AddPasskey(t, "Laptop")
		s.NewVisitor(t).Open(t, mail.Link(t).String()).Submit(t, "password", account.Password).WantPage(t, "/")
		wantAccepted(harness.Data[harness.Tokens](t, s.PasskeyLogin(t, key), http.StatusOK).User)

		account, mail = invited()
		wantAccepted(harness.Data[harness.Tokens](t, s.Do(t, acceptRequest(t, mail, account.Password)), http.StatusOK).
			User)

		account, mail = invited()
		s.NewVisitor(t).Open(t, mail.Link(t).String()).Follow(t, "Sign in to it another way").SignIn(t, account).
			Submit(t).WantPage(t, "/")
		wantAccepted(s.SignIn(t, account).User)

		// An attacker registered the email address first.
		account, mail = invited()
		stranger := addAttackerCredentials(t, s, account)
		account.Password = harness.NewSecret()
		s.Do(t, acceptRequest(t, mail, account.Password)).Want(t, http.StatusForbidden)
		page := s.NewVisitor(t).Open(t, mail.Link(t).String())
		expect.Mentions(t, page.Words(t), "also removes the password, the authenticator app")
		expect.Mentions(t, page.Submit(t, "password", account.Password).Words(t), "The password is wrong")
		s.Me(t, stranger.AccessToken).Want(t, http.StatusOK)
		page.Submit(t, "password", account.Password, "take_over", "on").WantPage(t, "/")
		wantAccepted(s.SignIn(t, account).User)
		stranger.wantGone(t)

		account, _ = invited()
		person := personWithEmail(account.Email)
		takeOver(t, corp.trySignIn(t, person), "the password")
		wantAccepted(corp.logIn(t, person).User)

		// The invitation's sender has seen the link too, so the link alone opens no proved account.
		account, mail = invited()
		s.Do(t, fixture.VerifyRequest(site.Inbox().Await(t, account.Email, "verify", 1).Token(t))).
			Want(t, http.StatusOK)
		expect.Unauthorized(t, s.Do(t, acceptRequest(t, mail, harness.NewSecret())))
		wantRefused(t, s.SignedInVisitor(t, s.Admin.Account).Open(t, mail.Link(t).String()), http.StatusOK, "Password")
		expect.Equal(t, "roles", s.SignIn(t, account).User.Roles, []string{"user"})
	})
}

func TestAnOperatorRemovesAPassword(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site, "--domain", "example.com", "--trust-email")
	for _, remove := range []func(harness.Person){
		func(user harness.Person) { site.Run(t, "user", "edit", user.Username, "--no-password") },
		func(user harness.Person) { s.Admin.Must(t, "PATCH "+user.AdminPath(), object{"no_password": true}) },
		func(user harness.Person) { s.Admin.Must(t, "PATCH "+user.AdminPath(), object{"password": nil}) },
	} {
		user := newVerifiedUser(t, s.OpenID)
		person := personWithEmail(user.Email)
		s.logIn(t, person)
		expect.Mentions(t, s.Admin.Must(t, "PATCH "+user.AdminPath(), object{"name": "N", "password": nil}).String(),
			`"ignored_fields":["password"]`)
		s.SignIn(t, user.Account)
		remove(user)
		expect.Unauthorized(t, s.Login(t, user.Email, user.Password))
		expect.Unauthorized(t, s.Me(t, user.AccessToken))
		site.Inbox().Await(t, user.Email, "password was removed", 1)

		// The provider now manages the account, so a password reset is not possible either.
		s.Do(t, fixture.ForgotRequest(user.Email)).Want(t, http.StatusOK)
		site.AwaitEmptyQueue(t)
		expect.Equal(t, "reset mails", len(site.Inbox().Matching(t, user.Email, "reset")), 0)
		s.logIn(t, person)
	}
	expect.Equal(t, "who removed them", site.SQL(t,
		"SELECT actor_type FROM audit_events WHERE action = 'password.removed' ORDER BY id"),
		[]string{"command_line", "user", "user"})
}

func TestAnOperatorLinksAnAccount(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newProviderFixture(t, site)
		user := s.NewPerson(t)
		site.Exec(t, harness.Command{Args: []string{"user", "link", user.Email, "nowhere"}}).
			WantFailure(t, "no upstream")
		fixture.NewUserWith(t, s.Server, s.Admin, "user:manage").
			Call(t, "POST "+user.AdminPath()+"/identities", object{"upstream": "corp"}).Want(t, http.StatusForbidden)
		s.Admin.Call(t, "POST "+user.AdminPath()+"/identities", object{"upstream": "corp", "subjet": "x"}).
			Want(t, http.StatusBadRequest)
		site.Run(t, "user", "link", user.Email, "corp")
		if s.logIn(t, standin.Person()).User.ID == user.User.ID {
			t.Error("someone else's sign-in has joined the account")
		}
		wantRefused(t, s.trySignIn(t, personWithEmail(user.Email).With(claims{"email_verified": false})),
			http.StatusForbidden, "not linked")
		first := s.logIn(t, personWithEmail(user.Email))
		expect.Equal(t, "user", first.User.ID, user.User.ID)
		s.SignIn(t, user.Account)
		// The command `user link` allowed only one identity to be linked.
		wantRefused(t, s.trySignIn(t, personWithEmail(user.Email)), http.StatusForbidden, "not linked")

		elsewhere := standin.Person()
		s.Admin.Must(t, "POST "+user.AdminPath()+"/identities", object{"upstream": "corp", "subject": elsewhere["sub"]})
		expect.Equal(t, "user by subject", s.logIn(t, elsewhere).User.ID, user.User.ID)
		expect.Unauthorized(t, s.Me(t, first.AccessToken))
	})
}

func TestMistakenAccountLinkCanBeUndone(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		s := newProviderFixture(t, site, "--domain", "example.com")
		for name, takeBack := range map[string][]string{
			"by another link":    {"link", "corp", "--subject", "right"},
			"by an unlink":       {"unlink", "corp"},
			"by another address": {"edit", "--email", "moved@example.org"},
		} {
			user, wrong := s.NewPerson(t), standin.Person()
			site.Run(t, "user", "link", user.ID(), "corp", "--subject", wrong.Text("sub"))
			site.Run(t, append([]string{"user", takeBack[0], user.ID()}, takeBack[1:]...)...)
			if s.logIn(t, wrong).User.ID == user.User.ID {
				t.Errorf("a link that was taken back %s still joins the account", name)
			}
		}
		expect.Equal(t, "audited", site.Count(t, "audit_events WHERE action = 'identity.link_withdrawn'"), 1)
		site.Exec(t, harness.Command{Args: []string{"user", "unlink", "moved@example.org", "nowhere"}}).
			WantFailure(t, "")
		site.Exec(t, harness.Command{Args: []string{"user", "link", "moved@example.org", "corp"}}).
			WantFailure(t, "give the subject")
	})
}

func TestAnInvitationRemovesNoFactorFromAVerifiedAccount(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site)
	helpdesk := fixture.NewUserWith(t, s.Server, s.Admin, "user:manage")
	for _, roles := range [][]string{nil, {"admin"}} {
		account := harness.StrongAccount()
		s.Admin.Call(t, "POST /api/admin/invitations", object{"email": account.Email, "roles": roles}).
			Want(t, http.StatusCreated)
		helpdesk.Call(t, "POST /api/admin/users",
			object{"email": account.Email, "password": account.Password, "email_verified": true}).
			Want(t, http.StatusCreated)
		s.PersonOf(t, account).Enroll(t)
		link, password := site.Inbox().Await(t, account.Email, "invitation", 1).Link(t).String(), harness.NewSecret()
		accept := func() *harness.Visit {
			return s.NewVisitor(t).Open(t, link).Submit(t, "password", password, "take_over", "on")
		}
		if roles == nil {
			expect.Mentions(t, accept().Words(t), "Enter your code")
			continue
		}
		wantRefused(t, accept(), http.StatusForbidden, "reset its second factors")
		s.Admin.Must(t, "DELETE /api/admin/users/"+account.Email+"/factors", nil)
		accept().WantPage(t, "/")
		account.Password = password
		expect.Equal(t, "roles", s.SignIn(t, account).User.Roles, []string{"admin", "user"})
	}
}

func TestGrantingAdminToAPreparedAccountWarns(t *testing.T) {
	site := harness.SQLite(t)
	s := newProviderFixture(t, site)
	prepared, own := harness.NewAccount(), s.NewPerson(t)
	fixture.NewUserWith(t, s.Server, s.Admin, "user:manage").Call(t, "POST /api/admin/users",
		object{"email": prepared.Email, "password": prepared.Password}).Want(t, http.StatusCreated)
	expect.Mentions(t, site.Run(t, "role", "grant", prepared.Email, "admin").Stderr, "other than its owner")
	expect.Omits(t, site.Run(t, "role", "grant", own.Email, "admin").Stderr, "other than its owner")
	expect.Omits(t, site.Run(t, "role", "revoke", prepared.Email, "user").Stderr, "other than its owner")
}
