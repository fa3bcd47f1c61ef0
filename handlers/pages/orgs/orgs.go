// Package orgs serves /orgs, where users see their organisations and manage them. No page needs JavaScript.
package orgs

import (
	"embed"
	"slices"

	"github.com/latchkey/latchkey/handlers/pages"
	"github.com/latchkey/latchkey/handlers/pages/apikeys"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/i18n"
)

//go:embed templates
var templates embed.FS

const listPath = "/orgs"

// tab is one tab of an organisation's navigation.
type tab struct {
	// Suffix follows /orgs/SLUG in the tab's path.
	Suffix string
	Name   i18n.Text
	// level is what a member needs to see the tab.
	level org.Level
}

var (
	membersTab     = tab{"", i18n.T("orgs.members.title"), org.AsMember}
	invitationsTab = tab{"/invitations", i18n.T("orgs.invitations.title"), org.AsAdmin}
	ssoTab         = tab{"/sso", i18n.T("orgs.sso.title"), org.AsSSOAdmin}
	keysTab        = tab{apikeys.Suffix, apikeys.Title, org.AsAdmin}
	auditTab       = tab{"/audit", i18n.T("orgs.audit.title"), org.AsAdmin}
	settingsTab    = tab{"/settings", i18n.T("orgs.settings.title"), org.AsOwner}

	tabs = []tab{membersTab, invitationsTab, ssoTab, keysTab, auditTab, settingsTab}
)

// Pages holds the services that the handlers use.
type Pages struct {
	*page.Browsers
	Orgs        *org.Service
	Creator     *org.Creator
	Invitations *org.Invitations
	Clients     *client.Registry
	APIKeys     *apikey.SelfService

	Domains     *org.DomainVerifier
	Connections *upstream.Registry
	SCIM        *provisioning.Registry
	// SignIn starts the sign-ins at an organisation's provider.
	SignIn *pages.Pages
}

func (p *Pages) Routes() web.RouteGroup {
	members, invitations, settings := p.in(membersTab), p.in(invitationsTab), p.in(settingsTab)
	admins, leaving := members, members
	admins.level, leaving.skipsRules = org.AsAdmin, true
	return p.RouteGroup(slices.Concat(
		[]web.Route{
			page.Get(listPath, p.signedIn(showList)), p.Post(listPath, p.signedIn(createOrg)),
			members.get("", showMembers), members.get("/app", openApp),
			invitations.get("/invitations", showInvitations), invitations.post("/invitations", invite),
			invitations.post("/invitations/{invitation}/revoke", revokeInvitation),
			p.in(auditTab).get("/audit", showAudit),
			settings.get("/settings", showSettings), settings.post("/settings", saveSettings),
		},
		admins.form("/members/{id}", changeRoles),
		admins.form("/members/{id}/remove", removeMember),
		leaving.form("/leave", leave),
		p.ssoRoutes(),
		p.scimRoutes(),
		p.apiKeyRoutes(),
	), listPath)
}
