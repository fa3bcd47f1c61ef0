package web

import (
	"net/http"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var (
	errNoToken   = refusal.New(refusal.TokenMissing, "An Authorization header with a Bearer token is required")
	errTwoTokens = refusal.New(refusal.TokenInvalid, "The Authorization header is given more than once")
)

// Bearer returns the token of the Authorization header (RFC 6750 §2.1).
func Bearer(header http.Header) (string, error) {
	if len(header.Values("Authorization")) > 1 {
		return "", errTwoTokens
	}
	scheme, token, _ := strings.Cut(header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); token == "" || !strings.EqualFold(scheme, "Bearer") {
		return "", errNoToken
	}
	return token, nil
}

// Challenge adds the WWW-Authenticate header that a 401 must have (RFC 6750 §3).
func (c *Call) Challenge(refused *refusal.Error) {
	challenge := `Bearer realm="latchkey"`
	if refused.Code == refusal.TokenInvalid || refused.Code == refusal.TokenExpired ||
		refused.Code == refusal.UserGone {
		challenge += `, error="invalid_token"`
	}
	c.Writer.Header().Set("WWW-Authenticate", challenge)
}
