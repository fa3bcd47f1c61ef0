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

// setChallenge adds the WWW-Authenticate header that a 401 must have (RFC 6750 §3).
func (c *Call) setChallenge(refused *refusal.Error) {
	challenge := `Bearer realm="latchkey"`
	if refused.Code == refusal.TokenInvalid || refused.Code == refusal.TokenExpired ||
		refused.Code == refusal.UserGone {
		challenge += `, error="invalid_token"`
	}
	c.Writer.Header().Set("WWW-Authenticate", challenge)
}

// ReadAccessToken reads a Bearer or DPoP token from the headers. The caller fills in the request's method and URL.
func ReadAccessToken(header http.Header) (presented dpopguard.Presentation, err error) {
	presented.Header = header
	scheme, token, _ := strings.Cut(header.Get("Authorization"), " ")
	if presented.AccessToken, err = Bearer(header); errors.Is(err, errNoToken) && strings.EqualFold(scheme, "DPoP") {
		presented.AccessToken, presented.AsDPoP, err = strings.TrimSpace(token), true, nil
	}
	return presented, err
}

// ChallengeDPoP turns an invalid DPoP proof into a refusal, and sets the challenge of RFC 9449 §7.1 if one is needed.
func (c *Call) ChallengeDPoP(presented dpopguard.Presentation, err error) error {
	code := "invalid_token"
	if wrong, ok := errors.AsType[dpop.Error](err); ok {
		if err = refusal.New(refusal.TokenInvalid, wrong.Error()); wrong != dpop.ErrOtherKey {
			code = "invalid_dpop_proof"
		}
	}
	if refused := refusal.From(err); refused != nil && Status(refused) == http.StatusUnauthorized {
		challenge := `DPoP error="` + code + `", algs="` + strings.Join(dpop.Algorithms(), " ") + `"`
		if errors.Is(err, dpopguard.ErrBound) { // Use one header line, because nginx forwards only one.
			c.Writer.Header().Set("WWW-Authenticate", `Bearer realm="latchkey", error="invalid_token", `+challenge)
		} else if presented.AsDPoP {
			c.Writer.Header().Set("WWW-Authenticate", challenge)
		}
	}
	return err
}
