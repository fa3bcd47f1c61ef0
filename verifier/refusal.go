package verifier

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/verifier/dpop"
)

// refusal is an error response. It contains nothing from the request except the scopes of a verified token.
type refusal struct {
	Code        string `json:"error,omitempty"`
	Description string `json:"error_description"`

	status int
	// scopes are the scopes that the client should request.
	scopes []string
	// parameters is appended to the challenge. Each parameter starts with a comma.
	parameters string
}

func forbidden(what string) refusal {
	return refusal{
		status: http.StatusForbidden, Code: "insufficient_scope",
		Description: "The access token lacks a required " + what,
	}
}

func refusalOf(err error) refusal {
	refused := refusal{
		status: http.StatusUnauthorized, Code: "invalid_token", Description: "The access token is invalid",
	}
	var proofErr dpop.Error
	switch {
	case errors.Is(err, ErrExpired):
		refused.Description = "The access token has expired"
	case errors.Is(err, ErrRevoked):
		refused.Description = "The access token has been revoked"
	case errors.Is(err, errBound):
		refused.Description = "The access token is bound to a key, and is no bearer token"
	case errors.Is(err, ErrUnavailable):
		refused = refusal{
			status: http.StatusServiceUnavailable, Code: "temporarily_unavailable",
			Description: "The access token cannot be checked now",
		}
	case errors.As(err, &proofErr):
		refused.Code, refused.Description = "invalid_dpop_proof", proofErr.Error()
	}
	return refused
}

// withScopes lists the kept scopes in the challenge with the needed ones, because a client requests only those listed.
func (v *Verifier) withScopes(refused refusal, kept, needed []string) refusal {
	if v.config.Resource != "" && (refused.status == http.StatusUnauthorized || len(needed) > 0) {
		refused.scopes = slices.Compact(slices.Sorted(slices.Values(slices.Concat(kept, needed))))
	}
	return refused
}

func (v *Verifier) writeRefusal(w http.ResponseWriter, r *http.Request, refused refusal) {
	if refused.status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "2")
	} else {
		w.Header().Set("WWW-Authenticate", v.challenge(r, refused))
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(refused.status)
	_ = json.NewEncoder(w).Encode(refused) // The client may have disconnected.
}

// challenge offers only one scheme, because MCP clients ignore a second. The resource metadata advertises DPoP.
func (v *Verifier) challenge(r *http.Request, refused refusal) string {
	challenge := `Bearer realm="api"`
	if v.config.RequireDPoP || v.config.Resource != "" && schemeIs(r, "DPoP") {
		challenge = fmt.Sprintf(`DPoP realm="api", algs=%q`, strings.Join(dpop.Algorithms(), " "))
	}
	if refused.Code != "" { // RFC 6750 §3.1: a request without a token gets no error code.
		challenge += fmt.Sprintf(`, error=%q, error_description=%q`, refused.Code, refused.Description)
	}
	if len(refused.scopes) > 0 {
		challenge += fmt.Sprintf(`, scope=%q`, strings.Join(refused.scopes, " "))
	}
	if v.config.Resource != "" {
		challenge += fmt.Sprintf(`, resource_metadata=%q`, v.resource.origin+v.resource.metadataPath)
	}
	return challenge + refused.parameters
}
