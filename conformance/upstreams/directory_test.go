package upstreams_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// office is a server with an admin, and slapd as its upstream behind a link that can be cut.
type office struct {
	fixture.OpenID
	*harness.Slapd
	link *harness.Link
}

func newOffice(t *testing.T, site *harness.Site, flags ...string) office {
	t.Helper()
	slapd := harness.StartSlapd(t)
	link := harness.NewLink(t, "ldaps://"+slapd.TLSAddr)
	addUpstream(t, site, "dir", slapd.Flags(t, link.URL), flags)
	return office{newServer(t, site), slapd, link}
}

func (o office) hire(t *testing.T) (harness.Account, string) {
	t.Helper()
	account := harness.StrongAccount()
	return account, o.AddPerson(t, account)
}

func TestADirectorysPasswordWorksAtEveryDoor(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newOffice(t, site)
		account, dn := o.hire(t)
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

		// The entry is renamed, and its name goes to someone new.
		o.Set(t, dn, "mail", "moved@example.com")
		o.Rename(t, dn, "uid=moved")
		heir := harness.StrongAccount()
		heir.Username = account.Username
		o.AddPerson(t, heir)
		o.Login(t, account.Username, account.Password).Want(t, http.StatusUnauthorized)
		expect.Equal(t, "the heir", harness.Data[harness.Tokens](t, o.Login(t, heir.Username, heir.Password),
			http.StatusOK).User.Email, heir.Email)
		account.Email = "moved@example.com"
		moved := harness.Data[harness.Tokens](t,
			o.Do(t, fixture.LoginWithCode(harness.Standard, account, app.Code(t, 1))), http.StatusOK).User
		expect.Equal(t, "renamed", []any{moved.ID, moved.Email, *moved.Username},
			[]any{first.User.ID, account.Email, "moved"})
	})
}

func TestADirectoryIsNotFooled(t *testing.T) {
	site := harness.SQLite(t)
	o := newOffice(t, site)
	account, _ := o.hire(t)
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

	// A directory's address takes over no account here, and a name that is taken here bars nobody there.
	local := verified(t, o.OpenID)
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

func TestGuessesAtADirectoryCountOnce(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Env["LATCHKEY_RATE_ACCOUNT"] = "3/1h"
		o := newOffice(t, site)
		account, _ := o.hire(t)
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

func TestANamesakeBringsNoMoreGuessesAtAnEntry(t *testing.T) {
	site := harness.SQLite(t)
	site.Env["LATCHKEY_RATE_ACCOUNT"] = "3/1h"
	o := newOffice(t, site)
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
	o := newOffice(t, site, "--map-role", "bosses=admin")
	posing, _ := o.hire(t)
	site.Run(t, "user", "invite", posing.Email, "--role", "admin")
	expect.Equal(t, "by an address that it does not prove", o.SignIn(t, posing).User.Roles, []string{"user"})

	leaver, dn := o.hire(t)
	o.Add(t, "cn=bosses,"+harness.DirectoryRoot, "objectClass", "groupOfNames", "member", dn)
	o.PersonOf(t, leaver).Call(t, "POST /api/admin/invitations",
		object{"email": "private@example.org", "roles": []string{"admin"}}).Want(t, http.StatusCreated)
	mail := site.Inbox().Await(t, "private@example.org", "invitation", 1)
	o.Delete(t, dn)
	o.Do(t, accept(t, mail, harness.NewSecret())).Want(t, http.StatusBadRequest)
}

func TestSessionsAndRolesFollowTheDirectory(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const ops, all = "cn=ops," + harness.DirectoryRoot, "cn=all," + harness.DirectoryRoot
		o := newOffice(t, site, "--map-role", "CN=Ops, DC=example,DC=com=operator", "--map-role", "all=viewer",
			"--map-role", "unix=moderator", "--user-filter", "(!(title=left))")
		account, dn := o.hire(t)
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
			return o.Do(t, harness.Session.Ask(lasting)).Status == http.StatusUnauthorized
		})
	})
}
