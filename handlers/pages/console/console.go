// Package console serves the admin console. Its pages call the same operations as the admin API, require the same
// permissions, and work without JavaScript.
package console

import (
	"embed"
	"slices"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/access/registration"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/passkey"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
)

//go:embed templates
var templates embed.FS

const home = "/admin"

// Console holds the services that the handlers use.
type Console struct {
	*page.Browsers
	Passkeys       *passkey.Service
	Audit          audit.Log
	Accounts       *account.Service
	Roles          *role.Manager
	Clients        *client.Registry
	Registrations  registration.Store
	Journal        *diagnosis.Journal
	Previewer      diagnosis.Previewer
	Webhooks       *webhook.Registry
	Hooks          *hook.Registry
	SCIM           *provisioning.Registry
	SAMLKeys       *keys.SAMLKeys
	Upstreams      *upstream.Registry
	Invitations    *invitation.Service
	Orgs           *org.Service
	OrgInvitations *org.Invitations
	// KeyRotation is the interval of automatic key rotation, or 0 if keys rotate only on request.
	KeyRotation time.Duration
	// DirectURL is where a proxy reaches the server.
	DirectURL string
}

func (k *Console) Routes() web.RouteGroup {
	return k.RouteGroup(slices.Concat(
		k.page("", role.ToAdminister, showOverview),
		k.page("/users", role.ToReadUsers, listUsers),
		k.page("/users/{id}", role.ToReadUsers, showUser),
		k.form("/new-user", role.ToManageUsers, newUser),
		k.form("/users/{id}/edit", role.ToManageUsers, withUser(editUser)),
		k.form("/users/{id}/impersonate", role.ToImpersonate, withUser(impersonateUser)),
		k.form("/users/{id}/attributes", role.ToManageUsers, withUser(editAttributes)),
		k.form("/users/{id}/password", role.ToManageUsers, withUser(setPassword)),
		k.form("/users/{id}/remove-password", role.ToManageUsers, withUser(removePassword)),
		k.form("/users/{id}/link", role.ToManageUpstreams, withUser(allowLink)),
		k.form("/users/{id}/roles", role.ToManageRoles, withUser(setRoles)),
		k.form("/users/{id}/disable", role.ToManageUsers, withUser(disableUser)),
		k.form("/users/{id}/enable", role.ToManageUsers, withUser(enableUser)),
		k.form("/users/{id}/delete", role.ToManageUsers, withUser(deleteUser)),
		k.form("/users/{id}/reset-factors", role.ToManageUsers, withUser(resetFactors)),
		k.form("/users/{id}/end-sessions", role.ToManageUsers, withUser(endSessions)),
		k.form("/users/{id}/sessions/{sid}/end", role.ToManageUsers, withUser(endSessions)),
		k.form("/users/{id}/identities/{identity}/unlink", role.ToManageUsers, withUser(unlinkIdentity)),

		k.page("/invitations", role.ToReadUsers, listInvitations),
		k.form("/new-invitation", role.ToManageUsers, newInvitation),
		k.form("/invitations/{id}/withdraw", role.ToManageUsers, revokeInvitation),

		k.page("/orgs", role.ToManageOrgs, listOrgs),
		k.page("/orgs/{org}", role.ToManageOrgs, showOrg),
		k.page("/orgs/{org}/invitations", role.ToManageOrgs, listOrgInvitations),
		k.page("/users/{id}/orgs", role.ToManageOrgs, listUserOrgs),
		k.form("/new-org", role.ToManageOrgs, newOrg),
		k.form("/orgs/{org}/edit", role.ToManageOrgs, withOrg(editOrg)),
		k.form("/orgs/{org}/delete", role.ToManageOrgs, withOrg(deleteOrg)),
		k.form("/orgs/{org}/setup-link", role.ToManageOrgs, withOrg(createSetupLink)),
		k.form("/orgs/{org}/revoke-setup-link", role.ToManageOrgs, withOrg(revokeSetupLink)),
		k.form("/orgs/{org}/add-member", role.ToManageOrgs, withOrg(addMember)),
		k.form("/orgs/{org}/members/{id}/roles", role.ToManageOrgs, withOrg(setMemberRoles)),
		k.form("/orgs/{org}/members/{id}/remove", role.ToManageOrgs, withOrg(removeMember)),
		k.form("/orgs/{org}/invite", role.ToManageOrgs, withOrg(inviteToOrg)),
		k.form("/orgs/{org}/invitations/{invitation}/withdraw", role.ToManageOrgs, withOrg(revokeOrgInvitation)),

		k.page("/org-roles", role.ToManageOrgs, listOrgRoles),
		k.form("/new-org-role", role.ToManageOrgs, newOrgRole),
		k.form("/org-roles/{name}/edit", role.ToManageOrgs, editOrgRole),
		k.form("/org-roles/{name}/delete", role.ToManageOrgs, deleteOrgRole),

		k.page("/upstreams", role.ToManageUpstreams, listUpstreams),
		k.page("/upstreams/{id}", role.ToManageUpstreams, showUpstream),
		k.page("/upstreams/{id}/test", role.ToManageUpstreams, testUpstream),
		withLargeBody(k.form("/new-upstream/{type}", role.ToManageUpstreams, newUpstream)),
		withLargeBody(k.form("/upstreams/{id}/edit", role.ToManageUpstreams, withUpstream(editUpstream))),
		k.form("/upstreams/{id}/delete", role.ToManageUpstreams, withUpstream(deleteUpstream)),

		// For the server's own connections, the registry requires every permission.
		k.page("/scim", role.ToManageOrgs, listSCIM),
		k.page("/scim/{id}", role.ToManageOrgs, showSCIM),
		k.form("/new-scim", role.ToManageOrgs, newSCIM),
		k.form("/scim/{id}/edit", role.ToManageOrgs, withSCIM(editSCIM)),
		k.form("/scim/{id}/rotate-secret", role.ToManageOrgs, withSCIM(rotateSCIMToken)),
		k.form("/scim/{id}/delete", role.ToManageOrgs, withSCIM(deleteSCIM)),

		k.page("/hooks", role.ToManageHooks, listHooks),
		k.page("/hooks/{id}", role.ToManageHooks, showHook),
		k.form("/new-hook", role.ToManageHooks, newHook),
		k.form("/hooks/{id}/edit", role.ToManageHooks, withHook(editHook)),
		k.form("/hooks/{id}/test", role.ToManageHooks, withHook(testHook)),
		k.form("/hooks/{id}/rotate-secret", role.ToManageHooks, withHook(rotateHookSecret)),
		k.form("/hooks/{id}/delete", role.ToManageHooks, withHook(deleteHook)),

		k.page("/webhooks", role.ToManageWebhooks, listWebhooks),
		k.page("/webhooks/{id}", role.ToManageWebhooks, showWebhook),
		k.form("/new-webhook", role.ToManageWebhooks, newWebhook),
		k.form("/webhooks/{id}/edit", role.ToManageWebhooks, withWebhook(editWebhook)),
		k.form("/webhooks/{id}/enable", role.ToManageWebhooks, withWebhook(enableWebhook)),
		k.form("/webhooks/{id}/test", role.ToManageWebhooks, withWebhook(testWebhook)),
		k.form("/webhooks/{id}/rotate-secret", role.ToManageWebhooks, withWebhook(rotateWebhookSecret)),
		k.form("/webhooks/{id}/retry", role.ToManageWebhooks, withWebhook(retryDeliveries)),
		k.form("/webhooks/{id}/deliveries/{delivery}/retry", role.ToManageWebhooks, withWebhook(retryDeliveries)),
		k.form("/webhooks/{id}/delete", role.ToManageWebhooks, withWebhook(deleteWebhook)),

		k.page("/roles", role.ToReadRoles, listRoles),
		k.form("/new-role", role.ToManageRoles, newRole),
		k.form("/roles/{name}/edit", role.ToManageRoles, editRole),
		k.form("/roles/{name}/delete", role.ToManageRoles, deleteRole),

		k.page("/clients", role.ToManageClients, listClients),
		k.page("/clients/{id}", role.ToManageClients, showClient),
		k.page("/clients/{id}/preview", role.ToManageClients, previewClaims),
		withLargeBody(k.form("/new-client", role.ToManageClients, newClient)),
		withLargeBody(k.form("/clients/{id}/edit", role.ToManageClients, withClient(editClient))),
		k.form("/clients/{id}/rotate-secret", role.ToManageClients, withClient(rotateSecret)),
		k.form("/clients/{id}/delete", role.ToManageClients, withClient(deleteClient)),
		k.form("/clients/{id}/refusals/{refusal}/allow", role.ToManageClients, addRefusedURI),

		k.page("/registrations", role.ToManageClients, listRegistrations),
		k.form("/registrations/{handle}/block", role.ToManageClients, withRegistration(blockRegistration)),
		k.form("/registrations/{handle}/unblock", role.ToManageClients, withRegistration(unblockRegistration)),
		k.form("/registrations/{handle}/delete", role.ToManageClients, withRegistration(deleteRegistration)),
		k.form("/new-initial-token", role.ToManageClients, newInitialToken),
		k.form("/revoke-initial-tokens", role.ToManageClients, revokeInitialTokens),

		k.page("/scopes", role.ToManageClients, listScopes),
		k.form("/new-scope", role.ToManageClients, newScope),
		k.form("/scopes/{name}/edit", role.ToManageClients, withScope(editScope)),
		k.form("/scopes/{name}/delete", role.ToManageClients, withScope(deleteScope)),

		k.page("/keys", role.ToManageKeys, listKeys),
		k.form("/keys/rotate", role.ToManageKeys, rotateKeys),
		k.form("/keys/{kid}/revoke", role.ToManageKeys, revokeKey),
		k.form("/saml/{role}/rotate", role.ToManageKeys, rotateSAML),

		k.page("/audit", role.ToReadAudit, listEvents),
	), home)
}

// withLargeBody is for the forms that take SAML metadata.
func withLargeBody(routes []web.Route) []web.Route { return view.Map(routes, web.Route.WithLargeBody) }

// request is one request by a signed-in user.
type request struct {
	*web.Call
	console *Console
	browser *session.BrowserSession
	// edits is set only for a POST.
	edits page.Edits
}

func (r *request) actor() actor.Actor { return r.browser.Actor() }

func (r *request) may(anyOf role.Requirement) bool { return role.Require(r.actor(), anyOf...) == nil }

func (k *Console) page(path string, anyOf role.Requirement, show func(*request) error) []web.Route {
	return []web.Route{page.Get(home+path, k.requirePermission(anyOf, show))}
}

// requirePermission checks the user's permissions as they are stored now, after any request body has been read.
func (k *Console) requirePermission(anyOf role.Requirement, handle func(*request) error) func(*web.Call) error {
	return k.RequireSession(home, func(c *web.Call, browser *session.BrowserSession) error {
		r := &request{Call: c, console: k, browser: browser}
		if !r.may(role.ToAdminister) {
			return refusal.New(refusal.Forbidden, "Your account has no access to the console")
		}
		err := role.Require(r.actor(), anyOf...)
		if err == nil {
			err = handle(r)
		}
		switch {
		case refusal.Is(err, refusal.Forbidden):
			return r.render(problemPage, pageData{Title: "Not allowed", Problem: refusal.From(err)})
		case refusal.Is(err, refusal.NotFound):
			return r.render(problemPage, pageData{Title: "Not found", Problem: refusal.From(err)})
		}
		return err
	})
}
