package browser_test

import (
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestRegistrationAndRecoveryPages(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "required"})
	taken, account := server.SignUp(t), harness.NewAccount()
	app, tab := newWebApp(t, site, server, "Orders", "--trusted"), browser.New(t)
	tab.DisableJavaScript(t)

	tab.Open(t, app.authorizeURL("new"))
	tab.Click(t, "Create an account")
	wantAutocomplete(t, tab, "name", "username", "new-password", "nickname")
	register(t, tab, harness.Account{Name: account.Name, Email: account.Email, Password: "tiny"})
	wantFocus(t, tab, "Password", "at least 8")
	if tab.Value(t, "Name") != account.Name || tab.Value(t, "Email") != account.Email {
		t.Error("the form has lost what was typed")
	}
	tab.Inspect(t, "register-error")
	register(t, tab, taken)
	tab.Want(t, "already exists")
	register(t, tab, account)
	tab.Want(t, "Check your mail", account.Email)
	tab.Inspect(t, "check-mail")
	tab.Click(t, "Sign in")
	signIn(t, tab, account)
	tab.Inspect(t, "login-unverified")
	tab.Click(t, "Send another link")
	tab.Inspect(t, "resend")
	tab.Fill(t, "Email", account.Email)
	tab.Click(t, "Send the link")
	tab.Click(t, "Back to sign in")

	mail := tab.NewTab(t)
	mail.DisableJavaScript(t)
	mail.Open(t, site.Inbox().Await(t, account.Email, "verif", 2).Link(t).String())
	mail.Inspect(t, "verify")
	mail.Click(t, "Confirm")
	mail.Want(t, "Email address confirmed")

	tab.Click(t, "Forgot your password?")
	tab.Inspect(t, "forgot")
	tab.Fill(t, "Email", account.Email)
	tab.Click(t, "Send the link")
	tab.Want(t, "Check your mail")

	link := site.Inbox().Await(t, account.Email, "reset", 1).Link(t).String()
	account.Password = harness.NewAccount().Password
	mail.Open(t, link)
	wantAutocomplete(t, mail, "username", "new-password")
	mail.Inspect(t, "reset")
	mail.Fill(t, "New password", "tiny")
	mail.Click(t, "Set password")
	wantFocus(t, mail, "New password", "at least 8")
	mail.Fill(t, "New password", account.Password)
	mail.Click(t, "Set password")
	mail.Want(t, "Password changed")
	mail.Open(t, link)
	mail.Want(t, "This link no longer works")
	mail.Inspect(t, "dead-link")
	mail.Click(t, "Ask for a new link")
	mail.Want(t, "Forgot your password?")

	// The first tab still has the app's authorization request.
	tab.Click(t, "Back to sign in")
	signIn(t, tab, account)
	app.wantSignedIn(t, tab, "GET", "new", account)
}
