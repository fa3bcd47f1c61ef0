package provider

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/ory/fosite"
)

// failure carries one of our errors through fosite, which would turn an outage
// into invalid_client and any refusal into server_error.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

var errInvalidTarget = &fosite.RFC6749Error{ // RFC 8707 §2
	ErrorField: "invalid_target", DescriptionField: "The requested audience is not allowed.",
	CodeField: http.StatusBadRequest,
}

// Explain sorts an error from the provider into the protocol's own answer, or
// else the refusal or fault behind it.
func Explain(err error) (*fosite.RFC6749Error, error) {
	if ours, ok := errors.AsType[failure](err); ok {
		return nil, ours.error
	}
	if answer, ok := errors.AsType[*fosite.RFC6749Error](err); ok && answer.CodeField < http.StatusInternalServerError {
		return answer, nil
	}
	return nil, err
}

// Describe returns a protocol error's text for the client.
func Describe(answer *fosite.RFC6749Error) string {
	return PlainASCII(cmp.Or(answer.HintField, answer.DescriptionField))
}

// PlainASCII keeps a description short and within the characters of RFC 6749 §5.2.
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
