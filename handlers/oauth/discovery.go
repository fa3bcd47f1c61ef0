package oauth

import (
	"net/http"
	"reflect"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/client"
	"github.com/latchkey/latchkey/provider"
)

// metadata is RFC 8414 §2 and OpenID Connect Discovery §3. It lists only what works.
type metadata struct {
	Issuer                   string   `json:"issuer"`
	TokenEndpoint            string   `json:"token_endpoint"`
	RevocationEndpoint       string   `json:"revocation_endpoint"`
	IntrospectionEndpoint    string   `json:"introspection_endpoint"`
	UserInfoEndpoint         string   `json:"userinfo_endpoint"`
	RevocationFeedEndpoint   string   `json:"revocation_feed_endpoint"`
	JWKSURI                  string   `json:"jwks_uri"`
	GrantTypes               []string `json:"grant_types_supported"`
	ResponseTypes            []string `json:"response_types_supported"`
	Scopes                   []string `json:"scopes_supported"`
	Claims                   []string `json:"claims_supported"`
	SubjectTypes             []string `json:"subject_types_supported"`
	TokenAuthMethods         []string `json:"token_endpoint_auth_methods_supported"`
	RevocationAuthMethods    []string `json:"revocation_endpoint_auth_methods_supported"`
	IntrospectionAuthMethods []string `json:"introspection_endpoint_auth_methods_supported"`
}

// keySet describes the JWKS for the OpenAPI document.
type keySet struct {
	Keys []struct {
		Type      string `json:"kty"`
		ID        string `json:"kid"`
		Algorithm string `json:"alg"`
		Use       string `json:"use"`
	} `json:"keys"`
}

func (e endpoints) discoveryRoutes() []web.Route {
	jwks := web.Raw("GET /.well-known/jwks.json", "Get the public keys", e.jwks)
	jwks.Answer, jwks.Bare = reflect.TypeFor[keySet](), []int{http.StatusNotModified}
	return []web.Route{
		jwks,
		web.JSON("GET /.well-known/openid-configuration", "Get the OpenID metadata", http.StatusOK, e.discover),
		web.JSON("GET /.well-known/oauth-authorization-server", "Get the OAuth metadata", http.StatusOK, e.discover),
	}
}

func (e endpoints) discover(c *web.Call, _ web.None) (metadata, error) {
	c.Writer.Header().Set("Cache-Control", "public, max-age=300")
	issuer := e.provider.Tokens.Issuer
	confidential := []string{"client_secret_basic", "client_secret_post"}
	anyClient := append([]string{"none"}, confidential...)
	return metadata{
		Issuer:                 issuer,
		TokenEndpoint:          issuer + "/oauth2/token",
		RevocationEndpoint:     issuer + "/oauth2/revoke",
		IntrospectionEndpoint:  issuer + "/oauth2/introspect",
		UserInfoEndpoint:       issuer + "/oauth2/userinfo",
		RevocationFeedEndpoint: issuer + "/oauth2/revocations",
		JWKSURI:                issuer + "/.well-known/jwks.json",
		GrantTypes:             client.Grants,
		Scopes:                 provider.ClaimScopes,
		Claims: []string{
			"sub", "name", "given_name", "family_name", "preferred_username", "picture", "updated_at",
			"email", "email_verified", "phone_number", "roles", "permissions",
		},
		SubjectTypes:     []string{"public"},
		TokenAuthMethods: anyClient, RevocationAuthMethods: anyClient, IntrospectionAuthMethods: confidential,
	}, nil
}

// jwks answers from memory, so that it outlasts a database outage.
func (e endpoints) jwks(c *web.Call) error {
	set := e.provider.Tokens.Ring.Last()
	c.Writer.Header().Set("Cache-Control", e.jwksCaching)
	if !c.NotModified(set.JWKSTag()) {
		c.WriteBody(http.StatusOK, "application/json", set.JWKS())
	}
	return nil
}
