package pages

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

const (
	decisionAllow = "allow"
	decisionDeny  = "deny"
)

var consentPage = page.Load(templates, "consent.html")

var scopeDescriptions = map[string]string{
	token.ScopeProfile: "See your name, username and picture",
	token.ScopeEmail:   "See your email address",
	token.ScopePhone:   "See your phone number",
	token.ScopeGroups:  "See which groups you belong to",
	token.ScopeRoles:   "See and use your roles and permissions",
	token.ScopeOffline: "Keep its access while you are away, even after you sign out",
}

// ScopeSummary is what scopes allow: in words, or for those that have none, by name.
type ScopeSummary struct{ Descriptions, Other []string }

// DescribeScopes explains scopes to the user who grants them to a client, in the operator's words where there are any.
func DescribeScopes(app *storage.Client, scopes []string, described []client.Scope) (summary ScopeSummary) {
	for _, scope := range client.Promised(app, scopes) {
		description := scopeDescriptions[scope]
		if at := slices.IndexFunc(described, func(s client.Scope) bool { return s.Name == scope }); at >= 0 {
			description = described[at].Description
		}
		if description != "" {
			summary.Descriptions = append(summary.Descriptions, description)
		} else if scope != token.ScopeOpenID {
			summary.Other = append(summary.Other, scope)
		}
	}
	var details []string
	for _, claim := range app.Claims {
		if mapping := token.Mapping(claim); mapping.AboutUser() {
			details = append(details, mapping.Name())
		}
	}
	if len(details) > 0 {
		summary.Descriptions = append(summary.Descriptions,
			"See these details of your account: "+strings.Join(details, ", "))
	}
	return summary
}

// consentPrompt is what the consent form asks, and where the answer goes.
type consentPrompt struct {
	Client          *storage.Client
	Scope, Audience []string
	// Destination is where an app is; UserCode is set for a device instead.
	Destination, UserCode string
	// OnDevice says that the destination is a program on the user's machine.
	OnDevice bool

	Action, Field, Value string
	// ReturnURL is the way back here after signing in as someone else.
	ReturnURL string
}

func (p *Pages) showConsent(c *web.Call, browser *session.Browser, q consentPrompt) error {
	described, err := p.Provider.Clients.Scopes(c.Context())
	if err != nil {
		return err
	}
	data := struct {
		consentPrompt
		User   *storage.User
		Switch string
		// FirstParty says that its tokens will pass wherever the operator's own apps' do.
		FirstParty bool
		// Host is that of the client's metadata document, if it has one.
		Host string
		ScopeSummary
	}{consentPrompt: q, User: browser.User, Switch: page.WithNext("/login", q.ReturnURL)}
	data.ScopeSummary = DescribeScopes(q.Client, q.Scope, described)
	data.Host = client.DocumentHost(q.Client.ID)
	data.FirstParty = slices.Contains(q.Audience, p.Provider.Audience)
	data.Audience = slices.DeleteFunc(p.Provider.APIs(q.Client.ID, q.Audience), func(audience string) bool {
		return audience == p.Provider.Audience
	})
	name := q.Client.Title()
	if q.Client.Registration != nil { // in quotes, as its own word
		name = "“" + cmp.Or(q.Client.Name, "an app without a name") + "”"
	}
	return p.Render(c, consentPage, page.Page{Title: "Allow " + name + " to use your account?", Data: data})
}

// consentGiven reports whether the form says yes for this user. Another tab may
// have signed in someone else since it was shown.
func consentGiven(c *web.Call, browser *session.Browser) bool {
	return c.PostForm.Get("decision") == decisionAllow && c.PostForm.Get("user") == browser.User.UUID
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
