package verifier

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// MultiFactor is the [Claims.ACR] of a sign-in with a second factor or a passkey. Any other has "sfa".
const MultiFactor = "mfa"

// RequireACR is [Verifier.Authenticate] that also answers 401 unless the token's acr is one of
// the values. The challenge names them, so that the client can ask for a step-up (RFC 9470 §3).
//
// It panics without a value, or at one that is empty or has a space or a quote.
func (v *Verifier) RequireACR(values ...string) func(http.Handler) http.Handler {
	if len(values) == 0 || slices.ContainsFunc(values, func(value string) bool { return !isWord(value) }) {
		panic(fmt.Sprintf("verifier: %q is not a list of acr values", values))
	}
	values = slices.Clone(values)
	return v.require(func(c *Claims) bool { return slices.Contains(values, c.ACR) },
		stepUp("A stronger sign-in is required", fmt.Sprintf(`, acr_values=%q`, strings.Join(values, " "))))
}

// RequireMaxAge is [Verifier.Authenticate] that also answers 401 unless the user signed in
// within that time, with the challenge of RFC 9470 §3. A refresh does not count as signing in.
//
// It panics at less than a second.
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
