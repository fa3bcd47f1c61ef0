package connector

import (
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// anyTenant stands in the issuers of Microsoft's multi-tenant discovery and keys.
const anyTenant = "{tenantid}"

func (s *Settings) microsoftIssuer(tenant string) string { return s.address() + "/" + tenant + "/v2.0" }

// microsoftDiscovery returns where discovery is, and the issuer that it must name.
func (s *Settings) microsoftDiscovery() (at, issuer string) {
	if len(s.Tenants) == 1 { // an app of one tenant is refused at the common endpoint
		return s.microsoftIssuer(s.Tenants[0]), s.microsoftIssuer(s.Tenants[0])
	}
	return s.microsoftIssuer("common"), s.microsoftIssuer(anyTenant)
}

// isMicrosoftIssuer requires that a token, its tenant and its key agree.
func (s *Settings) isMicrosoftIssuer(c claims, keyIssuer string) bool {
	tenant, issuer := c.text("tid"), c.text("iss")
	return tenant != "" && !strings.Contains(tenant, "/") && issuer == s.microsoftIssuer(tenant) &&
		(keyIssuer == "" || strings.Replace(keyIssuer, anyTenant, tenant, 1) == issuer)
}

func validateMicrosoft(s *Settings, problems *refusal.Fields, secretStored bool) {
	validateOAuth(s, problems, secretStored)
	if len(s.MapRoles) > 0 && len(s.Tenants) == 0 {
		problems.Add("tenants", "Role mappings need --tenant: any tenant's admin chooses their own users' roles")
	}
	if issuer, err := url.Parse(s.Issuer); err == nil && issuer.Path != "" {
		problems.Add("issuer", "For Microsoft the issuer is only the cloud's host, such as "+
			presets[TypeMicrosoft].address+"; name the tenant with --tenant")
	}
}

func amendMicrosoft(s *Settings, person *Person, c claims) error {
	tenant, object := c.text("tid"), c.text("oid")
	if len(s.Tenants) > 0 && !slices.Contains(s.Tenants, tenant) {
		return refusal.New(refusal.AccessDenied, "Accounts of your organisation cannot sign in here")
	}
	if object == "" {
		return faultf(Token, "the ID token has no oid: the scopes must include profile")
	}
	if len(s.MapRoles) > 0 &&
		(c.has("_claim_names."+s.roleClaim()) || s.roleClaim() == "groups" && c.has("hasgroups")) {
		return refusal.New(refusal.AccessDenied, "You are in more groups than Microsoft lists. "+
			"An administrator has to limit the groups claim to the groups that are assigned to the app")
	}
	// sub is another for each app registration, so it would not outlast a change of client id.
	person.Subject, person.Aliases = tenant+"/"+object, []string{object, person.Subject}
	// A tenant's admin can write any address into email.
	person.EmailVerified = person.Email != "" && (c.isTrue("xms_edov") || c.text("xms_edov") == "1")
	if person.Email == "" {
		person.Email = person.Username
	}
	if person.Username, person.Domain = "", ""; person.EmailVerified || len(s.Tenants) > 0 {
		person.Domain = DomainOf(person.Email)
	}
	return nil
}
