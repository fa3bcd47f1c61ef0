package verifier

import (
	"context"
	"fmt"
	"net/http"
	"strings"
)

type claimsKey struct{}

// verifiedKey holds the claims that one Verifier found in one header. They say
// nothing to another, nor of a second request that inherits the context.
type verifiedKey struct {
	by                   *Verifier
	authorization, proof string
}

func (v *Verifier) keyFor(r *http.Request) verifiedKey {
	return verifiedKey{by: v, authorization: r.Header.Get("Authorization"), proof: r.Header.Get("DPoP")}
}

// FromContext returns the claims that the middleware put in a request's context.
func FromContext(ctx context.Context) (*Claims, bool) {
	claims, ok := ctx.Value(claimsKey{}).(*Claims)
	return claims, ok
}

// NewContext returns a context from which [FromContext] gets the claims. It is
// for tests of handlers, and for transports other than HTTP. The middleware
// does not trust it.
func NewContext(ctx context.Context, claims *Claims) context.Context {
	return context.WithValue(ctx, claimsKey{}, claims)
}

// Authenticate passes on the requests whose Authorization header has a good
// bearer token, with its claims for [FromContext]. It answers the others as RFC
// 6750 §3 says, or with 503 for [ErrUnavailable]. With [Config.Resource] it also
// takes a DPoP token with its proof.
func (v *Verifier) Authenticate(next http.Handler) http.Handler {
	return v.require(func(*Claims) bool { return true }, refusal{})(next)
}

// RequireScope is [Verifier.Authenticate] that also answers 403 unless the
// token has the scope. Requirements can be nested, and the token is verified once.
//
// It panics if no token could have the scope: if that is empty, or has a
// space, a quote or another character that RFC 6749 §3.3 excludes.
func (v *Verifier) RequireScope(scope string) func(http.Handler) http.Handler {
	if !isWord(scope) {
		panic(fmt.Sprintf("verifier: %q is not a scope; nest RequireScope to require several", scope))
	}
	lacking := forbidden("scope")
	lacking.scopes = []string{scope}
	return v.require(func(c *Claims) bool { return c.HasScope(scope) }, lacking)
}

func isWord(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool {
		return r <= ' ' || r > '~' || r == '"' || r == '\\'
	})
}

// RequirePermission is [Verifier.Authenticate] that also answers 403 unless the user has the permission.
func (v *Verifier) RequirePermission(permission string) func(http.Handler) http.Handler {
	return v.require(func(c *Claims) bool { return c.HasPermission(permission) }, forbidden("permission"))
}

// RequireRole is [Verifier.Authenticate] that also answers 403 unless the user holds the role.
func (v *Verifier) RequireRole(role string) func(http.Handler) http.Handler {
	return v.require(func(c *Claims) bool { return c.HasRole(role) }, forbidden("role"))
}

func (v *Verifier) require(allows func(*Claims) bool, otherwise refusal) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			claims, refused := v.presented(r)
			switch {
			case claims == nil:
				v.refuse(w, r, v.asking(refused, v.config.Scopes, otherwise.scopes))
			case !allows(claims):
				v.refuse(w, r, v.asking(otherwise, claims.Scopes, otherwise.scopes))
			default:
				ctx := context.WithValue(r.Context(), v.keyFor(r), claims)
				next.ServeHTTP(w, r.WithContext(NewContext(ctx, claims)))
			}
		})
	}
}

func schemeIs(r *http.Request, name string) bool {
	scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, name)
}

// presented returns a request's claims, or else the answer to it.
func (v *Verifier) presented(r *http.Request) (*Claims, refusal) {
	if claims, ok := r.Context().Value(v.keyFor(r)).(*Claims); ok {
		return claims, refusal{}
	}
	_, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimLeft(token, " ")
	isBearer, isDPoP := schemeIs(r, "Bearer") && !v.config.RequireDPoP, schemeIs(r, "DPoP") && v.config.Resource != ""
	var claims *Claims
	var err error
	switch {
	case len(r.Header.Values("Authorization")) > 1 || (isBearer || isDPoP) && token == "":
		return nil, refusal{
			status: http.StatusBadRequest, Code: "invalid_request", Description: "Send exactly one bearer token",
		}
	case isBearer:
		claims, err = v.Verify(r.Context(), token)
	case isDPoP:
		claims, err = v.verifyBound(r, token)
	case v.config.RequireDPoP:
		return nil, refusal{status: http.StatusUnauthorized, Description: "Send a DPoP token"}
	default:
		return nil, refusal{status: http.StatusUnauthorized, Description: "Send a bearer token"}
	}
	return claims, refusalOf(err)
}
