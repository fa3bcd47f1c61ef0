package upstreams_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// directoryFixture is a server with an admin, and slapd as its upstream. The test can cut the connection to slapd.
type directoryFixture struct {
	fixture.OpenID
	*harness.Slapd
	link *harness.Link
}

func newDirectoryFixture(t *testing.T, site *harness.Site, flags ...string) directoryFixture {
	t.Helper()
	slapd := harness.StartSlapd(t)
	link := harness.NewLink(t, "ldaps://"+slapd.TLSAddr)
	addUpstream(t, site, "dir", slapd.Flags(t, link.URL), flags)
	return directoryFixture{newServer(t, site), slapd, link}
}

func (o directoryFixture) addEntry(t *testing.T) (harness.Account, string) {
	t.Helper()
	account := harness.StrongAccount()
	return account, o.AddPerson(t, account)
}

func TestDirectoryPasswordWorksAtEveryLoginEndpoint(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newDirectoryFixture(t, site)
		account, dn := o.addEntry(t)
		first := harness.Data[harness.Tokens](t, o.Login(t, strings.ToUpper(account.Username), account.Password),
			http.StatusOK)
		expect.Equal(t, "user", []any{first.User.Email, *first.User.Username, first.User.Name, first.User.Roles},
			[]any{account.Email, account.Username, account.Name, []string{"user"}})
		for _, dialect := range harness.Dialects {
			dialect.SignIn(t, o.Server, account)
			o.Do(t, dialect.Login(account.Mistyped())).Want(t, http.StatusUnauthorized)
		}
		o.SignedInVisitor(t, account)
		o.Grant(t, site.CreateClient(t, "legacy", "--grant password").Password(account))
		expect.Equal(t, "hashes", site.SQL(t, "SELECT password_hash FROM users WHERE id > 1"), []string{""})

		user := o.PersonOf(t, account)
		user.Call(t, "POST /api/auth/mfa/totp", object{"password": "not that one"}).Want(t, http.StatusUnauthorized)
		app := user.Enroll(t)
		o.Login(t, account.Email, account.Password).WantError(t, http.StatusUnauthorized, "MFA_REQUIRED")
		o.Do(t, fixture.ChangePassword(harness.Standard, user.AccessToken, account.Password, harness.NewSecret())).
			Want(t, http.StatusForbidden)
		o.Do(t, fixture.ForgotRequest(account.Email)).Want(t, http.StatusOK)
		site.AwaitEmptyQueue(t)
		expect.Equal(t, "reset mails", len(site.Inbox().Matching(t, account.Email, "reset")), 0)

		// The entry is renamed, and a new entry gets its old name.
		o.Set(t, dn, "mail", "moved@example.com")
		o.Rename(t, dn, "uid=moved")
		successor := harness.StrongAccount()
		successor.Username = account.Username
		o.AddPerson(t, successor)
		o.Login(t, account.Username, account.Password).Want(t, http.StatusUnauthorized)
		expect.Equal(t, "the heir", harness.Data[harness.Tokens](t, o.Login(t, successor.Username, successor.Password),
			http.StatusOK).User.Email, successor.Email)
		account.Email = "moved@example.com"
		moved := harness.Data[harness.Tokens](t,
			o.Do(t, fixture.LoginWithCode(harness.Standard, account, app.Code(t, 1))), http.StatusOK).User
		expect.Equal(t, "renamed", []any{moved.ID, moved.Email, *moved.Username},
			[]any{first.User.ID, account.Email, "moved"})
	})
}

func TestDirectoryLoginRejectsImpersonation(t *testing.T) {
	site := harness.SQLite(t)
	o := newDirectoryFixture(t, site)
	account, _ := o.addEntry(t)
	o.Login(t, account.Username, "").Want(t, http.StatusBadRequest)
	for _, name := range []string{
		"*", account.Username[:5] + "*", account.Username + ")(uid=*", "x)(|(uid=" + account.Username, `\2a`, "reader",
	} {
		o.Login(t, name, account.Password).Want(t, http.StatusUnauthorized)
	}
	twin := account
	twin.Username = "twin(1),x"
	o.AddPerson(t, twin)
	o.Login(t, account.Email, account.Password).Want(t, http.StatusUnauthorized)
	o.Add(t, "ou=away,"+harness.DirectoryPeople, "objectClass", "referral", "objectClass", "extensibleObject",
		"ref", "ldap://"+o.Addr+"/"+harness.DirectoryRoot)
	o.Login(t, "reader", o.ReaderPassword).Want(t, http.StatusUnauthorized)
	o.Login(t, twin.Username, twin.Password).Want(t, http.StatusOK)

	// An entry's email address takes over no local account, and a local username blocks no entry with the same name.
	local := newVerifiedUser(t, o.OpenID)
	namesake, squatted := local.Account, harness.StrongAccount()
	namesake.Username, namesake.Password, squatted.Username = "namesake", harness.NewSecret(), o.Admin.Username
	o.AddPerson(t, namesake)
	o.AddPerson(t, squatted)
	expect.Mentions(t,
		o.Login(t, namesake.Email, namesake.Password).WantError(t, http.StatusForbidden, "FORBIDDEN").Message, "link")
	expect.Equal(t, "user", harness.Data[harness.Tokens](t, o.Login(t, squatted.Username, squatted.Password),
		http.StatusOK).User.Email, squatted.Email)
	o.SignedInVisitor(t, local.Account).Open(t, "/account/link/dir").
		Submit(t, "password", local.Password, "identifier", "namesake", "directory_password", namesake.Password).
		WantPage(t, "/account/security")
	expect.Equal(t, "once linked", o.SignIn(t, namesake).User.ID, local.User.ID)
	o.SignIn(t, local.Account)
}

func TestFailedDirectoryLoginsShareOneRateLimit(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Env["LATCHKEY_RATE_ACCOUNT"] = "3/1h"
		o := newDirectoryFixture(t, site)
		account, _ := o.addEntry(t)
		o.link.Cut()
		for _, name := range []string{account.Username, account.Username, account.Email, account.Email, "nobody"} {
			o.Login(t, name, account.Password).WantError(t, http.StatusServiceUnavailable, "SERVICE_UNAVAILABLE")
		}
		o.SignIn(t, o.Admin.Account)
		o.Login(t, o.Admin.Email, "a wrong one").Want(t, http.StatusServiceUnavailable)
		o.link.Restore()
		for _, name := range []string{account.Username, account.Email, strings.ToUpper(account.Email)} {
			o.Login(t, name, "a wrong one").Want(t, http.StatusUnauthorized)
		}
		o.Login(t, account.Username, account.Password).Want(t, http.StatusTooManyRequests)
	})
}

func TestSharedUsernameDoesNotRaiseTheDirectoryRateLimit(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_RATE_ACCOUNT"] = "3/1h"
	o := newDirectoryFixture(t, site)
	victim := harness.StrongAccount()
	victim.Username = o.NewPerson(t).Username
	o.AddPerson(t, victim)
	for _, domain := range []string{"a", "b", "c"} {
		o.Login(t, victim.Username, "a wrong one").Want(t, http.StatusUnauthorized)
		o.Login(t, domain+`\nobody`, "a wrong one").Want(t, http.StatusUnauthorized)
	}
	o.Login(t, victim.Email, victim.Password).Want(t, http.StatusTooManyRequests)
	o.Login(t, "nobody", "a wrong one").Want(t, http.StatusTooManyRequests)
}

func TestADirectoryAndInvitations(t *testing.T) {
	site := harness.SQLite(t)
	o := newDirectoryFixture(t, site, "--map-role", "bosses=admin")
	posing, _ := o.addEntry(t)
	site.Run(t, "user", "invite", posing.Email, "--role", "admin")
	expect.Equal(t, "by an address that it does not prove", o.SignIn(t, posing).User.Roles, []string{"user"})

	leaver, dn := o.addEntry(t)
	o.Add(t, "cn=bosses,"+harness.DirectoryRoot, "objectClass", "groupOfNames", "member", dn)
	o.PersonOf(t, leaver).Call(t, "POST /api/admin/invitations",
		object{"email": "private@example.org", "roles": []string{"admin"}}).Want(t, http.StatusCreated)
	mail := site.Inbox().Await(t, "private@example.org", "invitation", 1)
	o.Delete(t, dn)
	o.Do(t, acceptRequest(t, mail, harness.NewSecret())).Want(t, http.StatusBadRequest)
}

func TestSessionsAndRolesFollowTheDirectory(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const ops, all = "cn=ops," + harness.DirectoryRoot, "cn=all," + harness.DirectoryRoot
		o := newDirectoryFixture(t, site, "--map-role", "CN=Ops, DC=example,DC=com=operator", "--map-role",
			"all=viewer",
			"--map-role", "unix=moderator", "--user-filter", "(!(title=left))")
		account, dn := o.addEntry(t)
		o.Add(t, ops, "objectClass", "groupOfNames", "member", dn, "member", all)
		o.Add(t, all, "objectClass", "groupOfUniqueNames", "uniqueMember", ops)
		o.Add(t, "cn=unix,"+harness.DirectoryRoot, "objectClass", "posixGroup", "gidNumber", "1", "memberUid",
			account.Username)
		user := o.PersonOf(t, account)
		expect.Equal(t, "roles", user.User.Roles, []string{"moderator", "operator", "user", "viewer"})
		key := user.AddPasskey(t, "Laptop")

		o.link.Cut()
		o.Refresh(t, user.RefreshToken).Want(t, http.StatusServiceUnavailable)
		o.Me(t, user.AccessToken).Want(t, http.StatusOK)
		o.link.Restore()
		o.Set(t, ops, "member", all)
		expect.Equal(t, "at a refresh", rolesOf(t, o.Server, o.Rotate(t, user.RefreshToken)),
			[]string{"moderator", "user"})

		for _, closure := range [][2]string{{"pwdAccountLockedTime", "000001010000Z"}, {"title", "left"}} {
			byPassword := o.SignIn(t, account)
			byPasskey := harness.Data[harness.Tokens](t, o.PasskeyLogin(t, key), http.StatusOK)
			o.Set(t, dn, closure[0], closure[1])
			o.Refresh(t, byPassword.RefreshToken).Want(t, http.StatusUnauthorized)
			o.Me(t, byPasskey.AccessToken).Want(t, http.StatusUnauthorized)
			o.PasskeyLogin(t, key).Want(t, http.StatusUnauthorized)
			o.Login(t, account.Email, account.Password).Want(t, http.StatusUnauthorized)
			o.Set(t, dn, closure[0])
		}

		o.Server = o.Restart(t, harness.Env{"LATCHKEY_ACCESS_TTL": "1s"})
		lasting := harness.Session.SignIn(t, o.Server, account)
		o.Delete(t, dn)
		harness.Eventually(t, "a token of seven days is refused", func() bool {
			return o.Do(t, harness.Session.WhoAmIRequest(lasting)).Status == http.StatusUnauthorized
		})
	})
}
