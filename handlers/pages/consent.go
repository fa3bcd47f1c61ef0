package pages

import (
	"cmp"
	"net/url"
	"slices"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/provider"
	"github.com/latchkey/latchkey/storage"
)

const (
	decisionAllow = "allow"
	decisionDeny  = "deny"
)

var consentPage = page.Load(templates, "consent.html")

var scopeDescriptions = map[string]i18n.Text{
	token.ScopeProfile: i18n.T("scope.profile"),
	token.ScopeEmail:   i18n.T("scope.email"),
	token.ScopePhone:   i18n.T("scope.phone"),
	token.ScopeGroups:  i18n.T("scope.groups"),
	token.ScopeRoles:   i18n.T("scope.roles"),
	token.ScopeOffline: i18n.T("scope.offline_access"),
}

// ScopeSummary lists the descriptions of scopes. Other has the names of the scopes without a description.
type ScopeSummary struct {
	Descriptions []i18n.Text
	Other        []string
}

// DescribeScopes explains what a user grants to a client. The operator's descriptions override the built-in ones.
func DescribeScopes(app *storage.Client, scopes []string, described []client.Scope) (summary ScopeSummary) {
	for _, scope := range client.ConsentScopes(app, scopes) {
		description := scopeDescriptions[scope]
		if at := slices.IndexFunc(described, func(s client.Scope) bool { return s.Name == scope }); at >= 0 {
			description = i18n.Verbatim(described[at].Description)
		}
		if !description.IsZero() {
			summary.Descriptions = append(summary.Descriptions, description)
		} else if scope != token.ScopeOpenID {
			summary.Other = append(summary.Other, scope)
		}
	}
	var details []i18n.Text
	for _, claim := range app.Claims {
		if mapping := token.Mapping(claim); mapping.AboutUser() {
			details = append(details, i18n.Verbatim(mapping.Name()))
		}
	}
	if len(details) > 0 {
		summary.Descriptions = append(summary.Descriptions,
			i18n.T("scope.custom_claims").WithText("claims", i18n.List(details...)))
	}
	return summary
}

// consentPrompt is what the consent form asks for, and where the form is posted.
type consentPrompt struct {
	Client          *storage.Client
	Scope, Audience []string
	// Membership is the one that the tokens will be for, or nil.
	Membership *storage.Membership
	// Destination is the redirect URI's host or custom scheme. The device flow sets UserCode instead.
	Destination, UserCode string
	// OnDevice is set if the destination is a program on the user's machine.
	OnDevice bool

	Action, Field, Value string
	// ReturnURL leads back to this prompt after the user switches accounts.
	ReturnURL string
}

type consentData struct {
	consentPrompt
	User   *storage.User
	Switch string
	// FirstParty is set if the client's tokens will have the audience of the operator's own apps.
	FirstParty bool
	// Host is the host of the client's metadata document, if the client has one.
	Host string
	ScopeSummary
}

func (p *Pages) showConsent(c *web.Call, browser *session.BrowserSession, prompt consentPrompt) error {
	if isImpersonated(browser) { // consent.Grant would refuse the answer.
		return refusal.Of(refusal.Forbidden, i18n.T("error.impersonating_consent"))
	}
	described, err := p.Provider.Clients.Scopes(c.Context())
	if err != nil {
		return err
	}
	data := consentData{consentPrompt: prompt, User: browser.User, Switch: page.WithNext("/login", prompt.ReturnURL)}
	data.ScopeSummary = DescribeScopes(prompt.Client, prompt.Scope, described)
	data.Host = client.DocumentHost(prompt.Client.ID)
	data.FirstParty = slices.Contains(prompt.Audience, p.Provider.Audience)
	data.Audience = slices.DeleteFunc(p.Provider.APIs(prompt.Client.ID, prompt.Audience), func(audience string) bool {
		return audience == p.Provider.Audience
	})
	name := i18n.Verbatim(prompt.Client.Title())
	if prompt.Client.Registration != nil { // A self-registered client chose its own name, so quote it.
		if name = i18n.Verbatim(prompt.Client.Name); name.IsZero() {
			name = i18n.T("consent.unnamed_app")
		}
		name = i18n.Quoted(name)
	}
	shown := page.Page{Title: i18n.T("consent.title").WithText("app", name), Data: data}
	if prompt.UserCode != "" || prompt.Membership != nil { // This page may answer an earlier form.
		shown.Restart = prompt.ReturnURL
	}
	return p.Render(c, consentPage, shown)
}

// consentGiven reports whether the form grants consent and was rendered for the current user and organisation. Another
// tab may have signed in a different user since then. membership may be nil.
func consentGiven(c *web.Call, browser *session.BrowserSession, membership *storage.Membership) bool {
	return c.PostForm.Get("decision") == decisionAllow && c.PostForm.Get("user") == browser.User.UUID &&
		c.PostForm.Get(provider.OrgParameter) == membership.OrgIDs().String()
}

func destinationOf(redirectURI string) string {
	parsed, err := url.Parse(redirectURI)
	if err != nil {
		return redirectURI
	}
	if parsed.Scheme != "https" && parsed.Scheme != "http" {
		return parsed.Scheme
	}
	return cmp.Or(parsed.Host, redirectURI)
}
