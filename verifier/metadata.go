package verifier

import (
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/latchkey/latchkey/verifier/dpop"
)

// resource holds the URL parts derived from Config.Resource. They are empty if it is not set.
type resource struct{ origin, metadataPath string }

func parseResource(location string) resource {
	parsed, err := url.Parse(location)
	if location == "" || err != nil {
		return resource{}
	}
	path := parsed.EscapedPath()
	if path == "/" { // RFC 9728 §3.1
		path = ""
	}
	return resource{parsed.Scheme + "://" + parsed.Host, "/.well-known/oauth-protected-resource" + path}
}

// resourceMetadata is the document of RFC 9728 §2.
type resourceMetadata struct {
	Resource       string   `json:"resource"`
	Issuers        []string `json:"authorization_servers"`
	Scopes         []string `json:"scopes_supported,omitempty"`
	BearerMethods  []string `json:"bearer_methods_supported"`
	DPoPAlgorithms []string `json:"dpop_signing_alg_values_supported"`
	DPoPRequired   bool     `json:"dpop_bound_access_tokens_required,omitempty"`
}

// Metadata returns the path and handler of the RFC 9728 metadata, which tells clients where to get a token:
//
//	mux.Handle(v.Metadata())
//
// It panics if [Config.Resource] is not set.
func (v *Verifier) Metadata() (path string, handler http.Handler) {
	if v.config.Resource == "" {
		panic("verifier: Metadata needs Config.Resource")
	}
	document := resourceMetadata{
		Resource: v.config.Resource, Issuers: []string{v.config.Issuer}, Scopes: v.config.Scopes,
		BearerMethods: []string{"header"}, DPoPAlgorithms: dpop.Algorithms(), DPoPRequired: v.config.RequireDPoP,
	}
	return v.resource.metadataPath, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Access-Control-Allow-Headers", "*")
		w.Header().Set("Allow", "GET, HEAD, OPTIONS")
		switch r.Method {
		case http.MethodGet, http.MethodHead:
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Cache-Control", "public, max-age=300")
			_ = json.NewEncoder(w).Encode(document) // The client may have disconnected.
		case http.MethodOptions:
			w.WriteHeader(http.StatusNoContent)
		default:
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
	})
}
