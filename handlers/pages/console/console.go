// Package console is the admin console: pages over the operations of the admin
// API, behind the same permissions. They work without JavaScript.
package console

import (
	"embed"
	"slices"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

//go:embed templates
var templates embed.FS

const home = "/admin"

// Console is the services behind the pages.
type Console struct {
	*page.Browsers
	DB       *storage.DB
	Accounts *account.Service
	Roles    *role.Manager
	Clients  *client.Registry
	// KeyRotation is how long a key signs, or 0 if keys rotate only on request.
	KeyRotation time.Duration
}

// need is the permissions of which a page wants one.
type need []string

var (
	anyPermission = need(role.Root)
	readUsers     = need{role.UserRead}
	manageUsers   = need{role.UserManage}
	readRoles     = need{role.RoleManage, role.UserRead}
	manageRoles   = need{role.RoleManage}
	manageClients = need{role.ClientManage}
	manageKeys    = need{role.KeyManage}
	readAudit     = need{role.AuditRead}
)

// Surface returns the routes under /admin.
func (k *Console) Surface() web.Surface {
	return k.Site.Surface(slices.Concat(
		k.page("", anyPermission, showOverview),
		k.page("/users", readUsers, listUsers),
		k.page("/users/{id}", readUsers, showUser),
		k.form("/new-user", manageUsers, newUser),
		k.form("/users/{id}/edit", manageUsers, aboutUser(editUser)),
		k.form("/users/{id}/password", manageUsers, aboutUser(setPassword)),
		k.form("/users/{id}/roles", manageRoles, aboutUser(setRoles)),
		k.form("/users/{id}/disable", manageUsers, aboutUser(disableUser)),
		k.form("/users/{id}/enable", manageUsers, aboutUser(enableUser)),
		k.form("/users/{id}/delete", manageUsers, aboutUser(deleteUser)),
		k.form("/users/{id}/reset-factors", manageUsers, aboutUser(resetFactors)),
		k.form("/users/{id}/end-sessions", manageUsers, aboutUser(endSessions)),
		k.form("/users/{id}/sessions/{sid}/end", manageUsers, aboutUser(endSessions)),

		k.page("/roles", readRoles, listRoles),
		k.form("/new-role", manageRoles, newRole),
		k.form("/roles/{name}/edit", manageRoles, editRole),
		k.form("/roles/{name}/delete", manageRoles, deleteRole),

		k.page("/clients", manageClients, listClients),
		k.page("/clients/{id}", manageClients, showClient),
		k.form("/new-client", manageClients, newClient),
		k.form("/clients/{id}/edit", manageClients, aboutClient(editClient)),
		k.form("/clients/{id}/rotate-secret", manageClients, aboutClient(rotateSecret)),
		k.form("/clients/{id}/delete", manageClients, aboutClient(deleteClient)),

		k.page("/keys", manageKeys, listKeys),
		k.form("/keys/rotate", manageKeys, rotateKeys),
		k.form("/keys/{kid}/revoke", manageKeys, revokeKey),

		k.page("/audit", readAudit, listEvents),
	), home)
}

// visit is one request by a signed-in user.
type visit struct {
	*web.Call
	console *Console
	browser *session.Browser
	// edits is set while a form is submitted.
	edits page.Edits
}

func (v *visit) authority() role.Authority { return v.browser.Authority() }

func (v *visit) may(anyOf need) bool { return v.authority().Require(anyOf...) == nil }

func (v *visit) log() audit.Log { return audit.Log{DB: v.console.DB} }

func (k *Console) page(path string, anyOf need, show func(*visit) error) []web.Route {
	return []web.Route{page.Get(home+path, k.guarded(anyOf, show))}
}

// guarded checks the permissions as they are stored now. A form has been read by then.
func (k *Console) guarded(anyOf need, handle func(*visit) error) func(*web.Call) error {
	return k.SignedIn(home, func(c *web.Call, browser *session.Browser) error {
		v := &visit{Call: c, console: k, browser: browser}
		if !v.may(anyPermission) {
			return refusal.New(refusal.Forbidden, "Your account has no access to the console")
		}
		err := v.authority().Require(anyOf...)
		if err == nil {
			err = handle(v)
		}
		switch {
		case refusal.Is(err, refusal.Forbidden):
			return v.render(problemPage, screen{Title: "Not allowed", Problem: refusal.From(err)})
		case refusal.Is(err, refusal.NotFound):
			return v.render(problemPage, screen{Title: "Not found", Problem: refusal.From(err)})
		}
		return err
	})
}
