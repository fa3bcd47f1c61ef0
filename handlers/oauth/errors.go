package oauth

import (
	"net/http"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/provider"
)

// errorBody is the error response of RFC 6749 §5.2.
type errorBody struct {
	Error       string `json:"error"`
	Description string `json:"error_description"`
}

// writeProtocolError writes an OAuth error from fosite. It returns any other error to the caller.
func writeProtocolError(c *web.Call, err error) error {
	if err == nil {
		return nil
	}
	oauthErr, err := provider.SplitError(err)
	if oauthErr == nil {
		return err
	}
	if oauthErr.CodeField == http.StatusUnauthorized {
		c.Writer.Header().Set("WWW-Authenticate", `Basic realm="latchkey"`)
	}
	return c.WriteJSON(oauthErr.CodeField, errorBody{oauthErr.ErrorField, provider.ErrorDescription(oauthErr)})
}

func writeRefusal(c *web.Call, refused *refusal.Error) {
	status, code := web.Status(refused), "invalid_request"
	switch refused.Code {
	case refusal.BadCredentials, refusal.Disabled, refusal.Unverified, refusal.MFARequired, refusal.MFAInvalid,
		refusal.MFAUnenrolled, refusal.PasskeyRequired, refusal.AccessDenied, refusal.SSORequired,
		refusal.RefreshInvalid:
		status, code = http.StatusBadRequest, "invalid_grant"
	case refusal.TokenMissing, refusal.TokenInvalid, refusal.TokenExpired, refusal.UserGone:
		if code = "invalid_token"; strings.Contains(c.Writer.Header().Get("WWW-Authenticate"), "invalid_dpop_proof") {
			code = "invalid_dpop_proof"
		}
	case refusal.Closed:
		code = "access_denied"
	case refusal.Forbidden:
		code = "insufficient_scope"
		c.Writer.Header().Set("WWW-Authenticate", `Bearer realm="latchkey", error="insufficient_scope"`)
	case refusal.Unavailable, refusal.Throttled, refusal.Locked:
		code = "temporarily_unavailable"
	case refusal.Internal:
		code = "server_error"
	default:
	}
	c.WriteRefusal(status, refused, errorBody{Error: code, Description: provider.PlainASCII(refused.Message)})
}
