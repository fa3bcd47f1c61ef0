package oauth

import "reflect"

// errorCode is the value of error in an OAuth error.
type errorCode string

// Values lists the codes, for the OpenAPI document. Some reach an app only at its redirect URI.
func (errorCode) Values() []string {
	return []string{
		// RFC 6749
		"invalid_request", "invalid_client", "invalid_grant", "invalid_scope", "unauthorized_client",
		"unsupported_grant_type", "unsupported_response_type", "access_denied", "server_error",
		"temporarily_unavailable",
		// RFC 6750, RFC 8707 and RFC 9449
		"invalid_token", "insufficient_scope", "invalid_target", "invalid_dpop_proof",
		// RFC 7591
		"invalid_client_metadata", "invalid_redirect_uri",
		// RFC 8628
		"authorization_pending", "slow_down", "expired_token",
		// OpenID Connect
		"login_required", "consent_required", "interaction_required", "unmet_authentication_requirements",
		"request_not_supported", "request_uri_not_supported", "registration_not_supported",
	}
}

// Shape gives the OpenAPI generator the list of codes.
func (errorBody) Shape() reflect.Type {
	return reflect.TypeFor[struct {
		Error       errorCode `json:"error"`
		Description string    `json:"error_description"`
	}]()
}
