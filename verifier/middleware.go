package verifier

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

type claimsKey struct{}

// verifiedKey holds the claims that one Verifier found in one header. They say
// nothing to another, nor of a second request that inherits the context.
type verifiedKey struct {
	by            *Verifier
	authorization string
}

func (v *Verifier) keyFor(r *http.Request) verifiedKey {
	return verifiedKey{by: v, authorization: r.Header.Get("Authorization")}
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
// 6750 §3 says, or with 503 for [ErrUnavailable].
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
	lacking.parameters = fmt.Sprintf(`, scope=%q`, scope)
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
			claims, refused := v.bearer(r)
			switch {
			case claims == nil:
				refused.write(w)
			case !allows(claims):
				otherwise.write(w)
			default:
				ctx := context.WithValue(r.Context(), v.keyFor(r), claims)
				next.ServeHTTP(w, r.WithContext(NewContext(ctx, claims)))
			}
		})
	}
}

// bearer returns a request's claims, or else the answer to it.
func (v *Verifier) bearer(r *http.Request) (*Claims, refusal) {
	if claims, ok := r.Context().Value(v.keyFor(r)).(*Claims); ok {
		return claims, refusal{}
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimLeft(token, " ")
	isBearer := strings.EqualFold(scheme, "Bearer")
	if len(r.Header.Values("Authorization")) > 1 || isBearer && token == "" {
		return nil, refusal{
			status: http.StatusBadRequest, Code: "invalid_request", Description: "Send exactly one bearer token",
		}
	}
	if !isBearer {
		return nil, refusal{status: http.StatusUnauthorized, Description: "Send a bearer token"}
	}
	claims, err := v.Verify(r.Context(), token)
	refused := refusal{
		status: http.StatusUnauthorized, Code: "invalid_token", Description: "The access token is invalid",
	}
	switch {
	case errors.Is(err, ErrExpired):
		refused.Description = "The access token has expired"
	case errors.Is(err, ErrRevoked):
		refused.Description = "The access token has been revoked"
	case errors.Is(err, ErrUnavailable):
		refused = refusal{
			status: http.StatusServiceUnavailable, Code: "temporarily_unavailable",
			Description: "The access token cannot be checked now",
		}
	}
	return claims, refused
}

// refusal is an error answer. Nothing in it comes from the request.
type refusal struct {
	Code        string `json:"error,omitempty"`
	Description string `json:"error_description"`

	status int
	// parameters end the challenge, each after a comma.
	parameters string
}

func forbidden(what string) refusal {
	return refusal{
		status: http.StatusForbidden, Code: "insufficient_scope",
		Description: "The access token lacks a required " + what,
	}
}

func (r refusal) write(w http.ResponseWriter) {
	if r.status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "2")
	} else {
		w.Header().Set("WWW-Authenticate", r.challenge())
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(r.status)
	_ = json.NewEncoder(w).Encode(r) // The caller may have hung up.
}

func (r refusal) challenge() string {
	challenge := `Bearer realm="api"`
	if r.Code != "" { // RFC 6750 §3.1: a request without a token gets no error code.
		challenge += fmt.Sprintf(`, error=%q, error_description=%q`, r.Code, r.Description)
	}
	return challenge + r.parameters
}
