package browser_test

import (
	"slices"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestStartPageLeadsToTheFirstAdmin(t *testing.T) {
	server, admin := harness.SQLite(t).Start(t), harness.NewAccount()
	tab := browser.New(t)
	tab.Open(t, server.Issuer)
	tab.Inspect(t, "start-fresh")
	tab.Click(t, "Create the first admin")
	tab.Inspect(t, "register-first")
	register(t, tab, admin)
	tab.Want(t, "signed in as "+admin.Email)
	tab.Inspect(t, "start-signed-in")
	if roles := server.SignIn(t, admin).User.Roles; !slices.Contains(roles, "admin") {
		t.Errorf("the first user has the roles %v", roles)
	}

	tab.Click(t, "Sign out")
	tab.Want(t, "You are signed out")
	tab.Inspect(t, "signed-out")
	tab.Back(t)
	tab.WantNo(t, admin.Email)
	tab.WantNo(t, "first admin")
	tab.Inspect(t, "start")
	tab.Click(t, "Sign in")
	signIn(t, tab, admin)
	tab.Want(t, "signed in as "+admin.Email)
}

func register(t *testing.T, tab *browser.Tab, account harness.Account) {
	t.Helper()
	tab.Fill(t, "Name", account.Name)
	tab.Fill(t, "Email", account.Email)
	tab.Fill(t, "Password", account.Password)
	tab.Click(t, "Create account")
}
