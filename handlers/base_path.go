package handlers

import (
	"cmp"
	"net/http"
	"strings"
)

// withBasePath also serves the routes under the issuer's path, and the metadata where RFC 8414 §3.1 puts it.
func withBasePath(base string, next http.Handler, resourceFor func(*http.Request) *resource) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if local, found := withoutBase(r.URL.Path, base); found {
			stripped := r.Clone(r.Context())
			stripped.URL.Path = local
			stripped.URL.RawPath, _ = withoutBase(r.URL.RawPath, base) // ignored unless it encodes Path
			if !keepsOriginalPath(r, resourceFor(r), resourceFor(stripped)) {
				r = stripped
			}
		}
		next.ServeHTTP(w, r)
	}
}

// keepsOriginalPath reports whether to route a request by its whole path, without stripping the issuer's path. Both can
// match a route, because a proxy may have stripped the issuer's path already. Under the issuer path /auth, for example,
// POST /auth/login is the sign-in form if a browser posts a form, and a dialect's route otherwise.
func keepsOriginalPath(r *http.Request, original, stripped *resource) bool {
	if original == nil || stripped == nil {
		return original != nil
	}
	isForm := r.Header.Get("Cookie") != "" && strings.Contains(r.Header.Get("Content-Type"), "form-urlencoded")
	return !isForm || !stripped.sameOrigin || original.sameOrigin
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
