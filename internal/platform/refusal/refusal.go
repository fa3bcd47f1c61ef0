// Package refusal is how the rules say no: an error with a stable code and a
// message fit for the caller. Handlers choose the status and the wire format.
// Any other error is a fault of the server, and is logged but not shown.
package refusal

import (
	"errors"
	"fmt"
	"time"
)

// Code names a reason for refusing.
type Code string

// The reasons. Logs and metrics use these texts.
const (
	Invalid          Code = "invalid"
	TooLarge         Code = "too_large"
	Conflict         Code = "conflict"
	NotFound         Code = "not_found"
	MethodNotAllowed Code = "method_not_allowed"
	Forbidden        Code = "forbidden"
	ForeignOrigin    Code = "foreign_origin"
	Closed           Code = "closed"

	BadCredentials Code = "invalid_credentials"
	Disabled       Code = "disabled"
	Unverified     Code = "unverified"
	MFARequired    Code = "mfa_required"
	MFAInvalid     Code = "mfa_invalid"
	// MFAUnenrolled refuses a user who must have a second factor and has none.
	MFAUnenrolled Code = "mfa_enrollment_required"
	// PasskeyRequired refuses a password alone from a user whose only second factor is a passkey.
	PasskeyRequired Code = "passkey_required"
	// SignInAgain refuses a sensitive change by a user without a password, whose sign-in is not fresh.
	SignInAgain Code = "reauthentication_required"
	// SSORequired refuses every way in but the upstream that enforces single sign-on for the address.
	SSORequired Code = "sso_required"
	// AccessDenied refuses a user whom a client's or an upstream's rules do not admit.
	AccessDenied Code = "access_denied"
	Throttled    Code = "throttled"
	Locked       Code = "locked"

	TokenMissing   Code = "token_missing"
	TokenInvalid   Code = "token_invalid"
	TokenExpired   Code = "token_expired"
	UserGone       Code = "user_gone"
	RefreshInvalid Code = "refresh_invalid"

	// Unavailable asks the caller to try again; it says nothing about their credentials.
	Unavailable Code = "unavailable"
	// Internal stands for a fault whose details stay in the log.
	Internal Code = "internal"
)

// Error is a refusal.
type Error struct {
	Code    Code
	Message string
	// Fields says what is wrong with which input.
	Fields Fields
	// Hint suggests what the caller may have meant.
	Hint       string
	RetryAfter time.Duration
	// EnrollmentToken lets a caller who was refused with MFAUnenrolled set up a second factor.
	EnrollmentToken string
}

func (e *Error) Error() string { return e.Message }

// New returns a refusal.
func New(code Code, message string) *Error { return &Error{Code: code, Message: message} }

// Newf returns a refusal with a formatted message.
func Newf(code Code, format string, args ...any) *Error {
	return New(code, fmt.Sprintf(format, args...))
}

// From returns the refusal in err's chain, or nil.
func From(err error) *Error {
	found, _ := errors.AsType[*Error](err)
	return found
}

// Is reports whether err is a refusal with the given code.
func Is(err error, code Code) bool {
	found := From(err)
	return found != nil && found.Code == code
}

// Reword gives a refusal with the given code another message, and returns any other error as it is.
func Reword(err error, code Code, message string) error {
	if !Is(err, code) {
		return err
	}
	reworded := *From(err)
	reworded.Message = message
	return &reworded
}

// Quote makes a caller's text fit for a message: short, and without control characters.
func Quote(text string) string { return fmt.Sprintf("%.64q", text) }
