package verifier

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// MultiFactor is the [Claims.ACR] of a sign-in with a second factor or a passkey. Other sign-ins have "sfa".
const MultiFactor = "mfa"

// RequireACR is like [Verifier.Authenticate], but responds with 401 unless the token's acr is one of the values. The
// challenge lists the values, so that the client can request step-up authentication (RFC 9470 §3).
//
// It panics if there are no values, or if a value is empty or contains a space or a quote.
func (v *Verifier) RequireACR(values ...string) func(http.Handler) http.Handler {
	if len(values) == 0 || slices.ContainsFunc(values, func(value string) bool { return !isScopeToken(value) }) {
		panic(fmt.Sprintf("verifier: %q is not a list of acr values", values))
	}
	values = slices.Clone(values)
	return v.require(func(c *Claims) bool { return slices.Contains(values, c.ACR) },
		stepUp("A stronger sign-in is required", fmt.Sprintf(`, acr_values=%q`, strings.Join(values, " "))))
}

// RequireMaxAge is like [Verifier.Authenticate], but responds with 401 and the challenge of RFC 9470 §3 unless the user
// signed in within maxAge. Refreshing a token does not count as signing in.
//
// It panics if maxAge is less than a second.
func (v *Verifier) RequireMaxAge(maxAge time.Duration) func(http.Handler) http.Handler {
	if maxAge < time.Second {
		panic(fmt.Sprintf("verifier: no sign-in is within %v", maxAge))
	}
	return v.require(func(c *Claims) bool { return !c.AuthTime.IsZero() && time.Since(c.AuthTime) <= maxAge },
		stepUp("A more recent sign-in is required", fmt.Sprintf(`, max_age="%d"`, maxAge/time.Second)))
}

func stepUp(description, parameters string) refusal {
	return refusal{
		status: http.StatusUnauthorized, Code: "insufficient_user_authentication", Description: description,
		parameters: parameters,
	}
}
