package admin

import (
	"net/http"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
)

// tolerantRoutes lists the methods, by path, that were released accepting unknown fields. Existing programs rely on
// that. Do not add routes here.
var tolerantRoutes = map[string]string{
	"/audit":                            "GET",
	"/clients":                          "GET POST",
	"/clients/{id}":                     "GET PATCH DELETE",
	"/clients/{id}/refusals":            "GET",
	"/clients/{id}/rotate-secret":       "POST",
	"/initial-tokens":                   "POST DELETE",
	"/invitations":                      "GET POST",
	"/invitations/{id}":                 "DELETE",
	"/keys":                             "GET",
	"/keys/rotate":                      "POST",
	"/keys/{kid}":                       "DELETE",
	"/registrations":                    "GET",
	"/registrations/{handle}":           "GET DELETE",
	"/registrations/{handle}/block":     "POST",
	"/registrations/{handle}/unblock":   "POST",
	"/roles":                            "GET",
	"/roles/{name}":                     "PUT DELETE",
	"/scopes":                           "GET",
	"/scopes/{name}":                    "PUT DELETE",
	"/upstreams":                        "GET POST",
	"/upstreams/{id}":                   "GET PATCH DELETE",
	"/upstreams/{id}/test":              "POST",
	"/users":                            "GET POST",
	"/users/{id}":                       "GET PATCH DELETE",
	"/users/{id}/factors":               "DELETE",
	"/users/{id}/identities":            "GET",
	"/users/{id}/identities/{identity}": "DELETE",
	"/users/{id}/roles":                 "PUT",
	"/users/{id}/sessions":              "GET DELETE",
	"/users/{id}/sessions/{sid}":        "DELETE",
	"/webhooks":                         "GET POST",
	"/webhooks/{id}":                    "GET PATCH DELETE",
	"/webhooks/{id}/deliveries":         "GET",
	"/webhooks/{id}/retry":              "POST",
	"/webhooks/{id}/rotate-secret":      "POST",
	"/webhooks/{id}/test":               "POST",
}

// withFieldPolicy makes routes reject unknown fields. A route in tolerantRoutes instead ignores such fields, and names
// them in the response's ignored_fields.
func (a *API) withFieldPolicy(group web.RouteGroup) web.RouteGroup {
	// These hooks, by path, return the known fields that a request should ignore. A hook may also rewrite the body.
	unused := map[string]web.Unused{
		"/clients": a.echoedJWKSURI, "/clients/{id}": a.echoedJWKSURI, "/upstreams/{id}/test": a.userUnlessLDAP,
		"/users/{id}": lonePasswordNull,
	}
	for i, route := range group.Routes {
		path := strings.TrimPrefix(route.Path, "/api/admin")
		if slices.Contains(strings.Fields(tolerantRoutes[path]), route.Method) {
			group.Routes[i] = route.Tolerant(unused[path])
		} else {
			group.Routes[i] = route.Strict()
		}
	}
	return group
}

// echoedJWKSURI ignores a jwks_uri that was copied from a response of this or another Latchkey. In a response, that
// field points to the server's keys. In a request it is an alias of client_jwks_uri, so it would replace the client's
// secret with the server's keys.
func (a *API) echoedJWKSURI(_ *web.Call, sent web.Members) ([]string, error) {
	const name = "jwks_uri"
	if uri := sent.Text(name); uri == view.JWKSURI(a.Tokens.Issuer) || uri == view.JWKSURI(sent.Text("issuer")) {
		return []string{name}, nil
	}
	return nil, nil
}

// userUnlessLDAP ignores the user field unless the upstream is an LDAP directory. No other type can look users up.
func (a *API) userUnlessLDAP(c *web.Call, sent web.Members) ([]string, error) {
	const name = "user"
	if sent[name] == nil {
		return nil, nil
	}
	settings, err := a.Upstreams.Get(c.Context(), c.PathValue("id"))
	if err != nil || settings.Type == connector.TypeLDAP {
		return nil, err
	}
	return []string{name}, nil
}

// lonePasswordNull treats the exact body {"password": null} as no_password, since it can mean nothing else. With other
// fields, a null password is ignored, because many programs send null for every field that they do not change.
func lonePasswordNull(c *web.Call, sent web.Members) ([]string, error) {
	if c.Method == http.MethodPatch && len(sent) == 1 && sent["password"].Kind() == 'n' {
		clear(sent)
		sent["no_password"] = []byte("true")
	}
	return nil, nil
}
