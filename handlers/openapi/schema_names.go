package openapi

import (
	"go/token"
	"reflect"
	"regexp"
	"strconv"
	"strings"
)

// schemaNames names the Go types for which nameOf's rules give no name, a poor one, or that of another type. An empty
// name keeps a type inline.
var schemaNames = map[string]string{
	"api.failure[api.errorCode]":     "Error",
	"api.problem[api.errorCode]":     "ErrorDetail",
	"api.errorCode":                  "ErrorCode",
	"api.failure[rbac.errorCode]":    "RbacError",
	"rbac.errorCode":                 "RbacErrorCode",
	"api.failure[session.errorCode]": "SessionError",
	"session.errorCode":              "SessionErrorCode",
	"minimal.errorBody":              "MinimalError",
	"spring.errorBody":               "SpringError",
	"oauth.errorBody":                "OAuthError",
	"oauth.errorCode":                "OAuthErrorCode",

	"standard.user":     "CurrentUser",
	"standard.pair":     "Tokens",
	"standard.loggedIn": "Login",
	"standard.provider": "Provider",
	"minimal.user":      "MinimalUser",
	"rbac.user":         "RbacUser",
	"session.user":      "SessionUser",
	"spring.userDto":    "SpringUser",

	"view.Delivery":             "WebhookDelivery",
	"view.Event":                "AuditEvent",
	"view.Key":                  "SigningKey",
	"view.OrgEvent":             "OrganizationAuditEvent",
	"view.OrgEventUser":         "OrganizationAuditUser",
	"view.UpstreamTest":         "UpstreamTestResult",
	"audit.Payload":             "WebhookEvent",
	"audit.PayloadData":         "WebhookEventData",
	"audit.PayloadType":         "WebhookEventType",
	"audit.PayloadUser":         "WebhookEventUser",
	"client.Scope":              "Scope",
	"connector.Finding":         "UpstreamFinding",
	"consent.App":               "Consent",
	"diagnosis.Entry":           "ClientRefusal",
	"diagnosis.Preview":         "ClientPreview",
	"diagnosis.SentClaims":      "SentClaims",
	"diagnosis.SignIn":          "ClientSignIn",
	"registration.InitialToken": "InitialToken",
	"role.Definition":           "Role",
	"roleusage.Usage":           "RoleUsage",
	"token.Withheld":            "WithheldClaim",

	"feed.Entry":                 "Revocation",
	"feed.Page":                  "RevocationPage",
	"oauth.keySet":               "JWKS",
	"oauth.metadata":             "ServerMetadata",
	"oauth.registrationResponse": "ClientRegistration",
	"provider.DeviceResponse":    "DeviceAuthorization",
	"provider.Introspection":     "Introspection",
	"provider.PushResponse":      "PushedAuthorization",
	"provider.TokenResponse":     "TokenResponse",
	"token.UserInfo":             "UserInfo",
	"proxycheck.RequestInfo":     "RequestInfo",

	"hook.TestResult": "HookTestResult", "view.UserEvent": "UserAuditEvent", "view.APIKeys": "",
	"api.Message": "", "view.Ended": "", "view.Identities": "", "view.Retried": "", "view.Sessions": "", "web.None": "",
}

var (
	importPath = regexp.MustCompile(`[\w.-]+/`)
	resource   = regexp.MustCompile(`^view\.Resource\[\w+\.(\w+),`)
	orgWord    = regexp.MustCompile(`Org(s?)([A-Z]|$)`)
)

// nameOf returns the name of a type's schema, or "" if the type is described inline. An exported type is named after
// its package and itself, such as PasskeyChallenge. Package view adds no prefix, and a view.Resource is named after
// what it stores.
func nameOf(t reflect.Type) string {
	qualified := importPath.ReplaceAllString(t.String(), "")
	if name, listed := schemaNames[qualified]; listed {
		return name
	}
	pkg, name, _ := strings.Cut(qualified, ".")
	if stored := resource.FindStringSubmatch(qualified); stored != nil {
		name = stored[1]
	} else if !token.IsExported(t.Name()) || strings.Contains(name, "[") {
		return ""
	}
	name = orgWord.ReplaceAllString(name, "Organization$1$2")
	if prefix := pascalCase(pkg); pkg != "view" && !strings.HasPrefix(name, prefix) {
		return prefix + name
	}
	return name
}

// unusedName returns the name, or else a numbered one such as User_2. A collision must not break the running server's
// document. The tests refuse a numbered name instead.
func unusedName[V any](name string, used map[string]V) string {
	for candidate, number := name, 2; ; number++ {
		if _, taken := used[candidate]; !taken {
			return candidate
		}
		candidate = name + "_" + strconv.Itoa(number)
	}
}
