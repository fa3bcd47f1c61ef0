package browser_test

import (
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestPagesOfAnAppWithAccessRules(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	callback := servePage(t, "Back at the app") + "/"
	app := o.Site.CreateClient(t, "wiki",
		"--type web --name Wiki --trusted --require-role viewer --redirect-uri "+callback)
	start := o.Issuer + fixture.NewCodeFlow(app, "redirect_uri", callback).Path()
	user, tab := o.NewPerson(t), browser.New(t)
	tab.Open(t, start)
	signIn(t, tab, user.Account)
	tab.Want(t, "You cannot use Wiki", "the role viewer", user.Email)
	tab.Inspect(t, "barred")
	tab.Click(t, "Back to the app")
	tab.Want(t, "Back at the app")

	o.Site.Run(t, "client", "edit", "wiki", "--require-role", "", "--require-mfa")
	tab.Open(t, start)
	tab.Want(t, "which needs a second factor")
	signIn(t, tab, user.Account)
	tab.Inspect(t, "enroll")
	key := strings.ReplaceAll(browser.Eval[string](t, tab, `document.querySelector(".key").innerText`), " ", "")
	tab.Fill(t, "Code from the app", harness.Authenticator{Secret: key}.Code(t, 0))
	tab.Click(t, "Turn on")
	tab.Inspect(t, "enroll-codes")
	tab.Click(t, "I have saved them")
	tab.Want(t, "Back at the app")
	if !tab.URL(t).Query().Has("code") {
		t.Errorf("came to %s, want a code", tab.URL(t))
	}
}
