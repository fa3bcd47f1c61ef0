package token

import (
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

const (
	// MaxBytes is the longest token that is accepted. No token that we issue is longer.
	MaxBytes = 8192
	// maxPayloadBytes fits in an 8 KB Authorization header together with a JOSE header and an RSA signature.
	maxPayloadBytes = 5800

	// The maximum sizes of the parts of a payload.
	fixedBytes    = 490  // the issuer, ids, times and member names
	nonceBytes    = 1040 // if JSON escapes all of it
	audienceBytes = 200  // LATCHKEY_AUDIENCE
	usernameBytes = 258
)

var scopeBytes = map[string]int{
	ScopeProfile: 2*maxNameBytes + usernameBytes + 32, ScopeEmail: 290, ScopePhone: 210,
	ScopeGroups: role.MaxAssignedBytes + 11, ScopeRoles: role.MaxAssignedBytes + role.MaxPermissionBytes + 26,
}

// BytesRemaining returns how many bytes a client's largest token may grow. It is negative if the token is too large.
func BytesRemaining(c *storage.Client) int {
	scopeAndAudience := len(c.Scopes.String()) + max(audienceBytes, len(strings.Join(c.Audiences, `","`)))
	// Only ID tokens have a nonce, and only access tokens have scopes and API audiences.
	size := fixedBytes + len(c.ID) + max(scopeAndAudience, nonceBytes)
	for _, scope := range c.Scopes {
		if scope != ScopeGroups || !slices.Contains(c.Scopes, ScopeRoles) { // see Identity.minimal
			size += scopeBytes[scope]
		}
	}
	for _, mapping := range c.Claims {
		size += Mapping(mapping).maxBytes()
	}
	return maxPayloadBytes - size
}
