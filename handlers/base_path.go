package handlers

import (
	"cmp"
	"net/http"
	"strings"
)

// underBase serves the routes under the issuer's path too, and the metadata where RFC 8414 §3.1
// puts it. A path that is a route as it stands stays that, since the proxy may have stripped it.
func underBase(base string, next http.Handler, isRoute func(*http.Request) bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		local, found := withoutBase(r.URL.Path, base)
		if found && !isRoute(r) {
			r = r.Clone(r.Context())
			r.URL.Path = local
			r.URL.RawPath, _ = withoutBase(r.URL.RawPath, base) // It counts only if it spells the Path.
		}
		next.ServeHTTP(w, r)
	}
}

func withoutBase(path, base string) (local string, found bool) {
	for _, document := range []string{"/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"} {
		if path == document+base {
			return document, true
		}
	}
	rest, found := strings.CutPrefix(path, base)
	if !found || rest != "" && rest[0] != '/' {
		return path, false
	}
	return cmp.Or(rest, "/"), true
}
