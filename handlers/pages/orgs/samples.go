package orgs

import (
	"slices"

	"github.com/latchkey/latchkey/handlers/pages"
	"github.com/latchkey/latchkey/handlers/pages/apikeys"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/storage"
)

const sampleEmail = "grace@example.com"

var sampleOrg = storage.Org{Slug: "example", Name: "Example Ltd"}

// Samples returns every page of /orgs with made-up data. A test fails if no sample has some page's title.
func Samples() []page.Sample {
	at := storage.At(page.SampleTime)
	owner := storage.Member{Roles: []string{org.Owner}, CreatedAt: at}
	plain := storage.Member{Roles: []string{org.Member}, CreatedAt: at}
	roles := []roleChoice{{Name: org.Owner}, {Name: org.Admin}, {Name: org.Member, Checked: true}}
	formSample := func(name string, f form) page.Sample { return sample(name, membersTab, formPage, f.Title, f) }
	return append([]page.Sample{
		{Name: "organisations", Body: listPage, Page: page.Page{Title: i18n.T("orgs.title"), Data: sampleLayout(orgList{
			List:      page.List[*storage.Membership]{Items: []*storage.Membership{{Member: owner, Org: sampleOrg}}},
			CanCreate: true,
		})}},
		sample("members", membersTab, membersPage, membersTab.Name, page.List[memberRow]{Items: []memberRow{
			{org.ListedMember{Member: &owner, User: page.SampleUser}, true, true},
			{org.ListedMember{Member: &plain, User: &storage.User{Email: sampleEmail}}, false, true},
		}}),
		formSample("roles", rolesForm(sampleEmail, roles)),
		formSample("remove", removeForm(sampleEmail)),
		formSample("leave", leaveForm(sampleOrg.Name)),
		sample("invitations", invitationsTab, invitationsPage, invitationsTab.Name, invitationList{
			page.List[org.ListedInvitation]{Items: []org.ListedInvitation{
				{OrgInvitation: &storage.OrgInvitation{Email: sampleEmail, Roles: plain.Roles, ExpiresAt: at}},
			}}, roles,
		}),
		sample("audit", auditTab, auditPage, auditTab.Name, page.List[eventRow]{Items: []eventRow{
			{org.Event{
				Action: audit.OrgMemberRemoved, CreatedAt: at, ActorType: org.ByUser,
				Actor: &org.EventUser{Email: page.SampleUser.Email}, User: &org.EventUser{Email: sampleEmail},
			}},
			{org.Event{Action: audit.OrgCreated, CreatedAt: at, ActorType: org.ByOperator, Detail: sampleOrg.Slug}},
		}}),
		sample("settings", settingsTab, settingsPage, settingsTab.Name, settings{StepUp: "/login"}),
	}, slices.Concat(ssoSamples(), scimSamples(), keyPages.Samples(keySample))...)
}

func sampleLayout[View any](shown View) layoutData {
	return layoutData{
		BrowserSession: &session.BrowserSession{Subject: session.Subject{User: page.SampleUser}},
		App:            pages.AppLink{Name: page.SampleApp.Name, URL: "#"}, View: shown, withKeys: true,
	}
}

func keySample(name string, body page.Template, title i18n.Text, shown apikeys.View) page.Sample {
	shown.ForOrg = true
	return sample(name, keysTab, body, title, shown)
}

func sample[View any](name string, in tab, body page.Template, title i18n.Text, shown View) page.Sample {
	data := sampleLayout(shown)
	data.Access, data.Tab, data.Links = org.Access{Org: &sampleOrg, Level: org.AsOwner}, in, links{slug: sampleOrg.Slug}
	return page.Sample{Name: "organisation-" + name, Body: body, Page: page.Page{Title: title, Data: data}}
}
