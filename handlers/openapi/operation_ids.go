package openapi

import (
	"net/http"
	"strings"
)

// operationIDs names the routes for which deriveID gives a poor name, or the same name as for another route.
var operationIDs = map[string]string{
	"POST /api/auth/exchange":                     "loginWithCode",
	"GET /api/auth/providers":                     "listProviders",
	"DELETE /api/auth/sessions":                   "deleteMyOtherSessions",
	"PUT /api/auth/password":                      "changePassword",
	"POST /api/auth/email-login/begin":            "beginEmailLogin",
	"POST /api/auth/email-login/finish":           "finishEmailLogin",
	"GET /api/auth/mfa":                           "getMFAStatus",
	"POST /api/auth/mfa/enroll":                   "beginMFAEnrollment",
	"POST /api/auth/mfa/enroll/confirm":           "confirmMFAEnrollment",
	"POST /api/auth/mfa/recovery-codes":           "renewRecoveryCodes",
	"POST /api/auth/mfa/totp":                     "beginTOTP",
	"POST /api/auth/mfa/totp/confirm":             "confirmTOTP",
	"POST /api/auth/mfa/totp/remove":              "removeTOTP",
	"POST /api/auth/passkeys/login/begin":         "beginPasskeyLogin",
	"POST /api/auth/passkeys/login/finish":        "finishPasskeyLogin",
	"POST /api/auth/passkeys/register/begin":      "beginPasskeyRegistration",
	"POST /api/auth/passkeys/register/finish":     "finishPasskeyRegistration",
	"POST /api/admin/orgs/{org}/setup-link":       "createOrganizationSetupLink",
	"POST /api/admin/saml/rotate":                 "rotateSAMLCertificate",
	"POST /api/admin/users/{id}/identities":       "allowUserLink",
	"POST /api/admin/webhooks/{id}/retry":         "retryWebhookDeliveries",
	"GET /api/status":                             "getStatus",
	"POST /oauth2/token":                          "createToken",
	"POST /oauth2/revoke":                         "revokeToken",
	"POST /oauth2/introspect":                     "introspectToken",
	"POST /oauth2/par":                            "pushAuthorization",
	"POST /oauth2/device":                         "startDeviceAuthorization",
	"GET /oauth2/userinfo":                        "getUserInfo",
	"POST /oauth2/userinfo":                       "postUserInfo",
	"POST /oauth2/register":                       "registerClient",
	"GET /oauth2/register/{id}":                   "getClientRegistration",
	"PUT /oauth2/register/{id}":                   "replaceClientRegistration",
	"DELETE /oauth2/register/{id}":                "deleteClientRegistration",
	"GET /.well-known/jwks.json":                  "getJWKS",
	"GET /.well-known/openid-configuration":       "getOpenIDConfiguration",
	"GET /.well-known/oauth-authorization-server": "getOAuthMetadata",
	"POST /login/{id}/logout":                     "receiveUpstreamLogout",
	"GET /login/{id}/metadata":                    "getUpstreamSAMLMetadata",
	"GET /forward-auth":                           "forwardAuth",
	"POST /forward-auth":                          "forwardAuthPost",
	"PUT /forward-auth":                           "forwardAuthPut",
	"PATCH /forward-auth":                         "forwardAuthPatch",
	"DELETE /forward-auth":                        "forwardAuthDelete",
	"OPTIONS /forward-auth":                       "forwardAuthOptions",
	"GET /doctor":                                 "getRequestInfo",
	"GET /healthz":                                "getHealth",
	"GET /readyz":                                 "getReadiness",
	"GET /metrics":                                "getMetrics",
	"GET /openapi.json":                           "getOpenAPIDocument",
}

// segmentNouns spells out the path segments that do not say what they hold.
var segmentNouns = map[string]string{"me": "current-user", "scim": "scim-connections", "audit": "audit-events"}

// name returns the operationId that the endpoint shares with its alias.
func (e endpoint) name() string {
	name, listed := operationIDs[e.Method+" "+e.declaredPath()]
	if !listed {
		name = deriveID(e.Method, e.declaredPath())
	}
	if e.group.Compat {
		return e.group.Name + upperFirst(name)
	}
	return name
}

func (e endpoint) operationID() string {
	if e.alias {
		return "compat" + upperFirst(e.name())
	}
	return e.name()
}

// deriveID names a route after its method and path. Those never change after a release, so neither does the name.
//
//	GET  /api/admin/users/{id}/sessions         listUserSessions
//	POST /api/admin/clients/{id}/rotate-secret  rotateClientSecret
//	GET  /api/auth/sessions                     listMySessions
func deriveID(method, path string) string {
	nouns, own := nounsOf(path)
	var last, suffix string
	if len(nouns) > 0 && !strings.HasSuffix(path, "}") {
		last = nouns[len(nouns)-1]
	}
	verb, plural := strings.ToLower(method), strings.HasSuffix(last, "s")
	switch {
	case method == http.MethodGet && plural:
		verb = "list"
	case method == http.MethodPut:
		verb = "set"
	case method == http.MethodPatch:
		verb = "update"
	case method == http.MethodPost && plural:
		verb, nouns[len(nouns)-1] = "create", singular(last)
	case method == http.MethodPost && last != "": // The last segment is an action.
		verb, suffix, _ = strings.Cut(last, "-")
		nouns = nouns[:len(nouns)-1]
	}
	if own && len(nouns) > 0 && nouns[0] != segmentNouns["me"] {
		verb += "My"
	}
	return verb + pascalCase(strings.Join(append(nouns, suffix), "-"))
}

// nounsOf returns the fixed segments of a path after its API's prefix. A noun before a parameter is made singular.
// own reports whether the path is about the caller's own account.
func nounsOf(path string) (nouns []string, own bool) {
	for _, prefix := range []string{"/api/admin/", "/api/auth/", "/api/v1/auth/", "/auth/", "/api/", "/oauth2/", "/"} {
		if rest, found := strings.CutPrefix(path, prefix); found {
			path, own = rest, strings.HasSuffix(prefix, "/auth/") || strings.HasPrefix(path, "/api/orgs")
			break
		}
	}
	for segment := range strings.SplitSeq(path, "/") {
		if noun, listed := segmentNouns[segment]; listed {
			segment = noun
		}
		if !strings.HasPrefix(segment, "{") {
			nouns = append(nouns, segment)
		} else if len(nouns) > 0 {
			nouns[len(nouns)-1] = singular(nouns[len(nouns)-1])
		}
	}
	return nouns, own
}
