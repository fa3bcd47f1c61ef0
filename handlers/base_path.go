package handlers

import (
	"cmp"
	"net/http"
	"strings"
)

// underBase serves the routes under the issuer's path too, and the metadata where RFC 8414 §3.1 puts it.
func underBase(base string, next http.Handler, resourceFor func(*http.Request) *resource) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if local, found := withoutBase(r.URL.Path, base); found {
			stripped := r.Clone(r.Context())
			stripped.URL.Path = local
			stripped.URL.RawPath, _ = withoutBase(r.URL.RawPath, base) // It counts only if it spells the Path.
			if !standsAsItIs(r, resourceFor(r), resourceFor(stripped)) {
				r = stripped
			}
		}
		next.ServeHTTP(w, r)
	}
}

// standsAsItIs decides for a path that starts like the issuer's, which the proxy may have stripped already.
// Under the issuer /auth, a POST to /auth/login is the sign-in form if a browser sends it, and else a dialect's route.
func standsAsItIs(r *http.Request, asItIs, stripped *resource) bool {
	if asItIs == nil || stripped == nil {
		return asItIs != nil
	}
	isForm := r.Header.Get("Cookie") != "" && strings.Contains(r.Header.Get("Content-Type"), "form-urlencoded")
	return !isForm || !stripped.ownOrigin || asItIs.ownOrigin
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
