package web

import (
	"errors"
	"net/http"
	"strings"

	"github.com/latchkey/latchkey/internal/access/dpopguard"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/verifier/dpop"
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

// Presented returns how an access token came, under either scheme. The caller adds the request's method and URL.
func Presented(header http.Header) (came dpopguard.Presentation, err error) {
	came.Header = header
	scheme, token, _ := strings.Cut(header.Get("Authorization"), " ")
	if came.AccessToken, err = Bearer(header); errors.Is(err, errNoToken) && strings.EqualFold(scheme, "DPoP") {
		came.AccessToken, came.AsDPoP, err = strings.TrimSpace(token), true, nil
	}
	return came, err
}

// ChallengeDPoP sets the challenge of RFC 9449 §7.1 where an error calls for it, and makes a bad proof a refusal.
func (c *Call) ChallengeDPoP(came dpopguard.Presentation, err error) error {
	code := "invalid_token"
	if wrong, ok := errors.AsType[dpop.Error](err); ok {
		if err = refusal.New(refusal.TokenInvalid, wrong.Error()); wrong != dpop.ErrOtherKey {
			code = "invalid_dpop_proof"
		}
	}
	if refused := refusal.From(err); refused != nil && Status(refused) == http.StatusUnauthorized {
		challenge := `DPoP error="` + code + `", algs="` + strings.Join(dpop.Algorithms(), " ") + `"`
		if errors.Is(err, dpopguard.ErrBound) { // in one line, since nginx passes on no more
			c.Writer.Header().Set("WWW-Authenticate", `Bearer realm="latchkey", error="invalid_token", `+challenge)
		} else if came.AsDPoP {
			c.Writer.Header().Set("WWW-Authenticate", challenge)
		}
	}
	return err
}
