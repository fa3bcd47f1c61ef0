// Package pages serves the pages through which people sign in and out, and
// authorize apps. They are rendered on the server and work without JavaScript.
//
// Nothing is stored for an anonymous visitor until they are sent to an upstream. An authorization request is normally
// sealed into the return URL (the next parameter), so every tab has its own request:
//
//	/oauth2/authorize ─▶ /login?next=… ─▶ /oauth2/authorize/resume ─▶ the app
//	                       ↕ /register       (shows the consent form if needed)
package pages

import (
	"embed"
	"slices"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/access/handoff"
	"github.com/latchkey/latchkey/internal/access/samlidp"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/passkey"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/provider"
)

//go:embed templates
var templates embed.FS

// Pages holds the services that the handlers use.
type Pages struct {
	*page.Browsers
	Accounts *account.Service
	Recovery *recovery.Service
	Passkeys *passkey.Service
	Provider *provider.Provider

	Upstreams      *upstream.Service
	Invitations    *invitation.Service
	Orgs           *org.Service
	OrgInvitations *org.Invitations
	Handoffs       *handoff.Service
	ForwardAuth    *forwardauth.Service
	SAML           *samlidp.Service
}

func (p *Pages) Routes() web.RouteGroup {
	proxyPath, samlPath := forwardauth.Requests.Path, samlidp.Requests.Path
	return p.RouteGroup(slices.Concat(
		[]web.Route{
			page.Get("/", p.showStart), p.AssetRoute(), page.Get(session.ImpersonationPath, p.impersonate),
			page.Get(proxyPath, p.resumeAt(proxyPath)), p.PostWithCSRF(proxyPath, p.resumeAt(proxyPath)),
			page.Get(samlPath, p.resumeAt(samlPath)), p.PostWithCSRF(samlPath, p.resumeAt(samlPath)),
		},
		p.loginRoutes(), p.registerRoutes(), p.linkRequestRoutes(), p.linkRoutes(), p.authorizeRoutes(),
		p.deviceRoutes(), p.logoutRoutes(), p.upstreamRoutes(), p.emailLoginRoutes(), p.invitationRoutes(),
		p.handoffRoutes(), p.usernameRoutes(), p.termsRoutes(), p.orgInvitationRoutes(),
	))
}

// showRefusal calls show if err is a refusal that a form can show. Otherwise it returns err, which may be nil.
func showRefusal(c *web.Call, err error, show func(*web.Call, *refusal.Error) error) error {
	problem, err := page.SplitRefusal(err)
	if problem == nil {
		return err
	}
	return show(c, problem)
}

func withoutError(show func(*web.Call, *refusal.Error) error) func(*web.Call) error {
	return func(c *web.Call) error { return show(c, nil) }
}
