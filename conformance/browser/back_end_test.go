package browser_test

import (
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAPIKeysImpersonationAndDeletionInABrowser(t *testing.T) {
	site := harness.SQLite(t)
	site.CreateClient(t, "orders",
		"--type api --name Orders --api-keys --scope orders:read --scope orders:write --audience "+fixture.OrdersAPI)
	server := site.Start(t, harness.Env{"LATCHKEY_SELF_DELETE": "on", "LATCHKEY_IMPERSONATION": "on"})
	admin, user, tab := server.NewPerson(t), server.NewPerson(t), browser.New(t)
	admin.Must(t, "PUT /api/admin/scopes/orders:read", map[string]string{"description": "See your orders"})

	tab.Open(t, server.Issuer+"/account/api-keys")
	signIn(t, tab, user.Account)
	tab.Click(t, "New key for Orders")
	tab.Inspect(t, "api-key-form")
	tab.Fill(t, "Name", "<mark>Nightly</mark> job")
	browser.Eval[bool](t, tab, `document.querySelectorAll("[name=scopes]").forEach(box => box.click()), true`)
	tab.Fill(t, "Current password", user.Password)
	tab.Click(t, "Create key")
	tab.Want(t, "Copy the key now", "lk_")
	tab.Inspect(t, "api-key-created")
	tab.Click(t, "Back to API keys")
	tab.Want(t, "<mark>Nightly</mark> job", "orders:read", "orders:write")
	tab.Inspect(t, "api-keys")

	staff := browser.New(t)
	staff.Open(t, server.Issuer+"/admin/users/"+user.ID()+"/impersonate")
	signIn(t, staff, admin.Account)
	staff.Fill(t, "Reason", "A support request")
	staff.Click(t, "Create link")
	staff.Inspect(t, "console-impersonation-link")
	staff.Open(t, browser.Eval[string](t, staff, `document.getElementById("secret").textContent`))
	staff.Want(t, "You are impersonating "+user.Email)
	staff.Inspect(t, "impersonation")

	tab.Activate(t)
	tab.Click(t, "Profile")
	tab.Click(t, "Delete account")
	tab.Inspect(t, "account-delete")
	tab.Fill(t, "Current password", user.Password)
	tab.Enter(t)
	tab.Want(t, "Your account has been deleted")
}
