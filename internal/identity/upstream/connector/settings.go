package connector

import (
	"cmp"
	"crypto/x509"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/platform/option"
)

// Settings is all that an operator can say of an upstream.
type Settings struct {
	ID   string `json:"id,omitzero" flag:"id" is:"fixed" label:"Id" doc:"Up to 40 small letters, digits, dashes and underscores. It is part of the redirect URI."`
	Type string `json:"type,omitzero" flag:"type" is:"fixed" label:"Type" doc:"One of oidc, google, microsoft, github, gitlab, apple, oauth2, ldap."`
	Name string `json:"name,omitzero" flag:"name" label:"Name" doc:"Users see it on the button."`

	Issuer      string `json:"issuer,omitzero" flag:"issuer" for:"oidc gitlab google microsoft apple oauth2" label:"Issuer" doc:"The provider's issuer URL, exactly as it spells it. Presets have their own."`
	URL         string `json:"url,omitzero" flag:"url" for:"ldap github" label:"URL" doc:"A directory's ldaps:// URL, or ldap:// for StartTLS. For GitHub, that of an Enterprise Server."`
	AuthURL     string `json:"auth_url,omitzero" flag:"auth-url" for:"oauth2" label:"Authorization URL" doc:"Where the browser is sent."`
	TokenURL    string `json:"token_url,omitzero" flag:"token-url" for:"oauth2" label:"Token URL" doc:"Where the code is exchanged."`
	UserinfoURL string `json:"userinfo_url,omitzero" flag:"userinfo-url" for:"oauth2" label:"Userinfo URL" doc:"It answers with the user as JSON."`

	ClientID     string   `json:"client_id,omitzero" flag:"client-id" for:"oidc google microsoft github gitlab apple oauth2" label:"Client id" doc:"Latchkey's id at the provider. For Apple, the Services ID."`
	ClientSecret string   `json:"client_secret,omitzero" flag:"client-secret-file" is:"secret" for:"oidc google microsoft github gitlab apple oauth2" label:"Client secret" doc:"It is sealed, and never shown again. For Apple, the .p8 key."`
	TeamID       string   `json:"team_id,omitzero" flag:"team-id" for:"apple" label:"Team id" doc:"That of the Apple developer account."`
	KeyID        string   `json:"key_id,omitzero" flag:"key-id" for:"apple" label:"Key id" doc:"That of the .p8 key."`
	Tenants      []string `json:"tenants,omitzero" flag:"tenant" for:"microsoft" label:"Tenants" doc:"The ids of the tenants that may sign in. By default every Microsoft account may."`

	BaseDN       string `json:"base_dn,omitzero" flag:"base-dn" for:"ldap" label:"Base DN" doc:"Users are searched below it."`
	BindDN       string `json:"bind_dn,omitzero" flag:"bind-dn" for:"ldap" label:"Bind DN" doc:"The account that searches. Without one, searches are anonymous."`
	BindPassword string `json:"bind_password,omitzero" flag:"bind-password-file" is:"secret" for:"ldap" label:"Bind password" doc:"It is sealed, and never shown again."`

	Domains       []string `json:"domains,omitzero" flag:"domain" label:"Domains" doc:"Only people with an address there are admitted, and such an address is sent straight to the provider."`
	Enforce       bool     `json:"enforce,omitzero" flag:"enforce" label:"Enforce single sign-on" doc:"Addresses at its domains can sign in only through it. Their other sessions end."`
	EnforceExcept []string `json:"enforce_except,omitzero" flag:"enforce-except" label:"Users exempt from enforcement" doc:"A user who keeps their password and passkeys, as a way in for an admin: an id, UUID, email or username."`
	Hidden        bool     `json:"hidden,omitzero" flag:"hidden" label:"Hidden" doc:"It has no button, and is not listed. People reach it by typing their address, or by a link."`
	TrustEmail    bool     `json:"trust_email,omitzero" flag:"trust-email" label:"Trusted for addresses" doc:"A first sign-in joins the account with the same address, if both sides have verified it."`
	NoSignup      bool     `json:"no_signup,omitzero" flag:"no-signup" label:"No new accounts" doc:"Only people who have an account or an invitation."`
	MapRoles      []string `json:"map_roles,omitzero" flag:"map-role" for:"oidc microsoft github gitlab oauth2 ldap" label:"Role mappings" doc:"Each is GROUP=ROLE: members of the group have the role."`
	RoleClaim     string   `json:"role_claim,omitzero" flag:"role-claim" for:"oidc microsoft gitlab oauth2" label:"Claim with the groups" doc:"By default groups. A nested one is a path, such as realm_access.roles."`

	Scopes       []string `json:"scopes,omitzero" flag:"scope" for:"oidc google microsoft github gitlab oauth2" label:"Scopes" doc:"What to ask for, in place of the usual ones."`
	SubjectClaim string   `json:"subject_claim,omitzero" flag:"subject-claim" for:"oauth2" label:"Claim with the user's id" doc:"By default sub, or else id. It must never change or be reused."`
	EmailClaim   string   `json:"email_claim,omitzero" flag:"email-claim" for:"oidc oauth2" label:"Claim with the address" doc:"By default email."`

	UserFilter     string `json:"user_filter,omitzero" flag:"user-filter" for:"ldap" label:"User filter" doc:"{username} stands for what was typed. A filter without it narrows the usual one."`
	GroupBaseDN    string `json:"group_base_dn,omitzero" flag:"group-base-dn" for:"ldap" label:"Base DN of groups" doc:"By default the root above the base DN."`
	IDAttribute    string `json:"id_attribute,omitzero" flag:"id-attribute" for:"ldap" label:"Attribute with the user's id" doc:"By default entryUUID, or objectGUID. It must never change or be reused."`
	EmailAttribute string `json:"email_attribute,omitzero" flag:"email-attribute" for:"ldap" label:"Attribute with the address" doc:"By default mail."`

	CA string `json:"ca,omitzero" flag:"ca-file" label:"CA certificates" doc:"PEM certificates to trust, in place of the system's."`
}

// Parse reads settings as they are stored.
func Parse(stored string) (*Settings, error) {
	settings := new(Settings)
	return settings, json.Unmarshal([]byte(stored), settings)
}

// Options is the fields of Settings.
var Options = option.Of[Settings]()

// Secret points to the one secret that the type has.
func (s *Settings) Secret() *string {
	if s.Type == TypeLDAP {
		return &s.BindPassword
	}
	return &s.ClientSecret
}

// Title is the name that users see.
func (s *Settings) Title() string { return cmp.Or(s.Name, presets[s.Type].name, s.ID) }

// address is where the provider is.
func (s *Settings) address() string {
	return cmp.Or(s.Issuer, strings.TrimSuffix(s.URL, "/"), presets[s.Type].address)
}

// Authority names the space in which the upstream's subjects are unique. It outlasts
// the upstream, and no other provider can come to have it.
func (s *Settings) Authority() string {
	switch {
	case s.Type == TypeLDAP: // A directory moves between hosts, and its ids are random.
		return "ldap://" + s.ID
	case s.Type == TypeOAuth2 && s.Issuer == "":
		location, _, _ := strings.Cut(s.UserinfoURL, "?")
		return location
	}
	return s.address()
}

// IsPublicService reports whether it is a preset at the provider's own address.
func (s *Settings) IsPublicService() bool {
	return s.address() != "" && s.address() == presets[s.Type].address
}

// Governs reports whether it is an organisation's own, which decides who still has an account.
func (s *Settings) Governs() bool { return s.Type == TypeLDAP || len(s.Domains) > 0 }

// Proves reports whether its word for a person's address is as good as a mailed link.
func (s *Settings) Proves(person Person) bool {
	return person.EmailVerified && (s.TrustEmail || len(s.Domains) > 0 || s.IsPublicService())
}

// HasDomain reports whether a domain is one of the upstream's.
func (s *Settings) HasDomain(domain string) bool {
	return slices.Contains(s.Domains, tidyDomain(domain))
}

// SameDomain reports whether two spellings are of one domain.
func SameDomain(a, b string) bool { return tidyDomain(a) != "" && tidyDomain(a) == tidyDomain(b) }

// DomainOf returns what follows the @ of an address, or "".
func DomainOf(email string) string {
	if at := strings.LastIndexByte(email, '@'); at > 0 {
		return email[at+1:]
	}
	return ""
}

// cutMapping splits at the last sign, since a group may be a DN.
func cutMapping(mapping string) (group, role string) {
	at := strings.LastIndexByte(mapping, '=')
	return strings.TrimSpace(mapping[:max(at, 0)]), strings.TrimSpace(mapping[at+1:])
}

// MappedRoles returns every role that a mapping gives.
func (s *Settings) MappedRoles() (roles []string) {
	for _, mapping := range s.MapRoles {
		_, role := cutMapping(mapping)
		roles = append(roles, role)
	}
	return roles
}

// RolesOf returns the roles of someone in these groups.
func (s *Settings) RolesOf(groups []string) (roles []string) {
	for _, mapping := range s.MapRoles {
		group, role := cutMapping(mapping)
		if slices.ContainsFunc(groups, func(held string) bool { return s.sameGroup(group, held) }) {
			roles = append(roles, role)
		}
	}
	return roles
}

// sameGroup ignores case only where the upstream does, or two groups could pass for one.
func (s *Settings) sameGroup(mapped, held string) bool {
	switch s.Type {
	case TypeLDAP:
		return sameDirectoryGroup(mapped, held)
	case TypeGitHub, TypeGitLab:
		return strings.EqualFold(mapped, held)
	}
	return mapped == held
}

// roots returns the certificates to trust, or nil for the system's.
func (s *Settings) roots() *x509.CertPool {
	if s.CA == "" {
		return nil
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM([]byte(s.CA))
	return pool
}
