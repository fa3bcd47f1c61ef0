package provider

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/ory/fosite"
)

// passthroughError carries one of our errors through fosite. Otherwise fosite would turn an outage into invalid_client,
// and any refusal into server_error.
type passthroughError struct{ error }

func (e passthroughError) Unwrap() error { return e.error }

var errInvalidTarget = &fosite.RFC6749Error{ // RFC 8707 §2
	ErrorField: "invalid_target", DescriptionField: "The requested audience is not allowed.",
	CodeField: http.StatusBadRequest,
}

// SplitError returns either the OAuth error for the client or, if there is none, the underlying refusal or failure.
func SplitError(err error) (*fosite.RFC6749Error, error) {
	if own, ok := errors.AsType[passthroughError](err); ok {
		return nil, own.error
	}
	oauthErr, ok := errors.AsType[*fosite.RFC6749Error](err)
	if ok && oauthErr.CodeField < http.StatusInternalServerError {
		return oauthErr, nil
	}
	return nil, err
}

// ErrorDescription returns the error_description for an OAuth error.
func ErrorDescription(oauthErr *fosite.RFC6749Error) string {
	return PlainASCII(cmp.Or(oauthErr.HintField, oauthErr.DescriptionField))
}

// PlainASCII truncates a description and replaces the characters that RFC 6749 §5.2 forbids.
func PlainASCII(text string) string {
	const limit = 300
	return strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r < ' ' || r > '~' || r == '\\':
			return '?'
		}
		return r
	}, text[:min(len(text), limit)])
}
