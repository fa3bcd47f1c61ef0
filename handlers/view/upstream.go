package view

import (
	"reflect"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/storage"
)

// Upstream is a provider or a directory, without its secret.
type Upstream struct {
	connector.Settings
	RedirectURI string `json:"redirect_uri,omitzero" doc:"The redirect URI to register at the provider."`
	LogoutURI   string `json:"backchannel_logout_uri,omitzero" doc:"The URI to register at a provider that sends logout tokens."`
	EntityID    string `json:"entity_id,omitzero" doc:"Latchkey's entity ID at a SAML provider, and the URL of its metadata. The ACS URL is redirect_uri."`
	SLOURL      string `json:"logout_url,omitzero" doc:"The logout URL to register at a SAML provider."`
}

// Shape tells the OpenAPI generator that an upstream always has an ID and a type. Its other settings are optional.
func (Upstream) Shape() reflect.Type {
	return reflect.TypeFor[struct {
		Upstream
		ID   string `json:"id"`
		Type string `json:"type"`
	}]()
}

// OfUpstream returns a function that builds an upstream's view. The issuer is this server's.
func OfUpstream(issuer string) func(*connector.Settings) Upstream {
	return func(s *connector.Settings) Upstream {
		shown := Upstream{Settings: *s}
		if s.Type != connector.TypeLDAP {
			shown.RedirectURI = upstream.RedirectURI(issuer, s.ID)
		}
		if s.Type == connector.TypeOIDC {
			shown.LogoutURI = upstream.LogoutURI(issuer, s.ID)
		}
		if s.Type == connector.TypeSAML {
			shown.EntityID, shown.SLOURL = upstream.SAMLEntityID(issuer, s.ID), upstream.SAMLLogoutURL(issuer, s.ID)
		}
		return shown
	}
}

// ToRegister lists the values that the provider's settings ask for.
func (u Upstream) ToRegister() []Setting {
	settings := []Setting{{"Redirect URI", u.RedirectURI}, {"Back-channel logout URI", u.LogoutURI}}
	if u.Type == connector.TypeSAML {
		settings = []Setting{{"Entity ID, metadata URL", u.EntityID}, {"ACS URL", u.RedirectURI},
			{"Logout URL", u.SLOURL}}
	}
	return slices.DeleteFunc(settings, func(s Setting) bool { return s.Value == "" })
}

type UpstreamTest struct {
	OK       bool                `json:"ok"`
	Findings []connector.Finding `json:"findings"`
}

func OfFindings(findings []connector.Finding) UpstreamTest {
	return UpstreamTest{!slices.ContainsFunc(findings, func(f connector.Finding) bool { return !f.OK }), findings}
}

// Identity is a user's account at a provider or in a directory.
type Identity struct {
	ID          string     `json:"id"`
	Upstream    *string    `json:"upstream" doc:"Null until an imported identity signs in, and once its upstream is deleted."`
	Provider    string     `json:"provider"`
	Subject     string     `json:"subject"`
	Label       string     `json:"label" doc:"The user's email address or name at the provider."`
	MappedRoles []string   `json:"mapped_roles" doc:"The roles that the user has only through this identity's role mappings."`
	LastUsedAt  *time.Time `json:"last_used_at"`
}

type Identities struct {
	Identities []Identity `json:"identities"`
}

func OfIdentity(linked *storage.LinkedIdentity) Identity {
	shown := Identity{
		ID: upstream.IdentityID(linked), Provider: linked.Provider, Subject: linked.Subject, Label: linked.Label,
		MappedRoles: linked.MappedRoles, LastUsedAt: atOrNull(linked.LastUsedAt),
	}
	if linked.UpstreamID != "" {
		shown.Upstream = &linked.UpstreamID
	}
	return shown
}

// Invitation is an invitation that has not been accepted yet.
type Invitation struct {
	ID        string    `json:"id" form:"uuid"`
	Email     string    `json:"email"`
	Roles     []string  `json:"roles" doc:"If empty, the user gets the default role."`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at"`
	URL       string    `json:"url,omitzero" doc:"The link that is mailed. Shown only once."`
	Problem   string    `json:"problem,omitzero" doc:"Why the invitation cannot be accepted now. Absent if it can."`
}

// OfInvitations returns the views of invitations with their problems, which are keyed by the invitation's ID.
func OfInvitations(rows []*storage.Invitation, problems map[string]string) []Invitation {
	return Map(rows, func(row *storage.Invitation) Invitation {
		shown := OfInvitation(row)
		shown.Problem = problems[row.ID]
		return shown
	})
}

func OfInvitation(row *storage.Invitation) Invitation {
	return Invitation{
		ID: row.ID, Email: row.Email, Roles: row.Roles,
		CreatedAt: row.CreatedAt.WholeSeconds(), ExpiresAt: row.ExpiresAt.WholeSeconds(),
	}
}

// WithLink adds the link of a new invitation, if the issuer is known.
func (i Invitation) WithLink(issuer, token string) Invitation {
	if issuer != "" {
		i.URL = invitation.Link(issuer, token)
	}
	return i
}
