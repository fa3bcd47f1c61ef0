// Package account serves /account, where users manage their own profile, factors, sessions and apps. Only adding a
// passkey needs JavaScript.
package account

import (
	"embed"
	"net/http"
	"slices"

	"github.com/latchkey/latchkey/handlers/pages/apikeys"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/userdata"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/passkey"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/provider"
)

//go:embed templates
var templates embed.FS

// Section is one tab of the navigation.
type Section struct {
	Path string
	Name i18n.Text
}

var (
	profileSection  = Section{"/account", i18n.T("account.profile.title")}
	securitySection = Section{"/account/security", i18n.T("account.security.title")}
	sessionsSection = Section{"/account/sessions", i18n.T("account.sessions.title")}
	appsSection     = Section{"/account/apps", i18n.T("account.apps.title")}
	keysSection     = Section{"/account" + apikeys.Suffix, apikeys.Title}
	// Package orgs serves this section.
	orgsSection = Section{"/orgs", i18n.T("orgs.title")}
)

// Navigation returns the tabs of the account's pages.
func Navigation(withKeys, withOrgs bool) []Section {
	sections := []Section{profileSection, securitySection, sessionsSection, appsSection}
	if withKeys {
		sections = append(sections, keysSection)
	}
	if withOrgs {
		return append(sections, orgsSection)
	}
	return sections
}

// Pages holds the services that the handlers use.
type Pages struct {
	*page.Browsers
	Accounts *account.Service
	Recovery *recovery.Service
	Consents *consent.Service
	Passkeys *passkey.Service
	Provider *provider.Provider

	Upstreams  *upstream.Service
	Identities *upstream.Registry
	OrgCreator *org.Creator
	APIKeys    *apikey.SelfService
	UserData   *userdata.Service
}

func (p *Pages) Routes() web.RouteGroup {
	profile, security := router{p, profileSection}, router{p, securitySection}
	sessions, apps := router{p, sessionsSection}, router{p, appsSection}
	return p.RouteGroup(slices.Concat(
		[]web.Route{
			profile.get("/account", showProfile),
			profile.post("/account", saveProfile),
			profile.get("/account/export", downloadData),
			profile.post("/account/email/verify", resendVerification),
			profile.post("/account/email/cancel", cancelEmailChange),

			security.get("/account/security", showSecurity),
			security.post("/account/totp/confirm", confirmTOTP),
			security.get(newCodesPath, showNewCodes),
			security.post("/account/passkeys/finish", finishPasskey),
			security.post("/account/browsers/forget", forgetAllBrowsers),
			security.post("/account/browsers/{id}/forget", forgetBrowser),

			sessions.get("/account/sessions", showSessions),
			sessions.post("/account/sessions/end", endOtherSessions),
			sessions.post("/account/sessions/{id}/end", endSession),

			apps.get("/account/apps", showApps),
			apps.post("/account/apps/withdraw", withdrawApp),
		},
		p.apiKeyRoutes(),
		profile.form("/account/delete", changesFactors(deleteAccount)),
		profile.form("/account/email", cancelsEmailChange(changeEmail)),
		security.form("/account/password", revokesAPIKeys(cancelsEmailChange(changePassword))),
		security.form("/account/totp", changesFactors(cancelsEmailChange(beginTOTP))),
		security.form("/account/totp/remove", changesFactors(removesTOTP(removeTOTP))),
		security.form("/account/recovery-codes", changesFactors(renewCodes)),
		security.form("/account/passkeys/new", changesFactors(beginPasskey)),
		security.form("/account/passkeys/{id}/rename", renamePasskey),
		security.form("/account/passkeys/{id}/remove",
			changesFactors(mayCancelEmailChange(removesFactor(removePasskey)))),
		security.form("/account/link/{upstream}", linkAccount),
		security.form("/account/unlink/{id}", mayCancelEmailChange(unlinkAccount)),
	), profileSection.Path)
}

// router declares the routes of one section. Every route requires a browser session.
type router struct {
	pages   *Pages
	section Section
}

func (rt router) get(path string, show func(*request) error) web.Route {
	return page.Get(path, rt.signedIn(show))
}

func (rt router) post(path string, handle func(*request) error) web.Route {
	return rt.pages.Post(path, rt.signedIn(handle))
}

func (rt router) signedIn(handle func(*request) error) func(*web.Call) error {
	return rt.pages.RequireSession(rt.section.Path, func(c *web.Call, browser *session.BrowserSession) error {
		r := &request{Call: c, BrowserSession: browser, pages: rt.pages, section: rt.section}
		// Another tab may have signed in someone else since the form was shown.
		if c.Method == http.MethodPost && c.Form.Get("user") != browser.User.UUID {
			return r.refuse(errOtherUser)
		}
		return handle(r)
	})
}
