package api

import (
	"cmp"
	"maps"
	"net/http"
	"reflect"
	"slices"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// Envelope wraps a successful response.
type Envelope[T any] struct {
	Success bool   `json:"success"`
	Message string `json:"message,omitzero"`
	Data    T      `json:"data"`
}

// Reply returns a successful response. The message may be empty.
func Reply[T any](message string, data T) Envelope[T] {
	return Envelope[T]{Success: true, Message: message, Data: data}
}

// Done is a successful response whose data is null.
type Done = Envelope[*web.None]

func Succeeded(message string) Done { return Done{Success: true, Message: message} }

// Message is a successful response without a data field.
type Message struct {
	Success bool   `json:"success"`
	Message string `json:"message"`
}

func NewMessage(message string) Message { return Message{Success: true, Message: message} }

// failure is an error response.
type failure[Code ~string] struct {
	Success bool          `json:"success"`
	Error   problem[Code] `json:"error"`
}

type problem[Code ~string] struct {
	Code    Code              `json:"code"`
	Message string            `json:"message"`
	Fields  map[string]string `json:"fields,omitempty" doc:"What is wrong with each field."`
	Hint    string            `json:"hint,omitzero"`

	EnrollmentToken string `json:"enrollment_token,omitzero" doc:"With MFA_ENROLLMENT_REQUIRED: for /api/auth/mfa/enroll."`
}

var codesByReason = map[refusal.Code]string{
	refusal.Unverified: "EMAIL_NOT_VERIFIED", refusal.MFARequired: "MFA_REQUIRED", refusal.MFAInvalid: "MFA_INVALID",
	refusal.MFAUnenrolled: "MFA_ENROLLMENT_REQUIRED", refusal.PasskeyRequired: "PASSKEY_REQUIRED",
	refusal.ReauthenticationRequired: "REAUTHENTICATION_REQUIRED", refusal.SSORequired: "SSO_REQUIRED",
	refusal.CaptchaRequired: CaptchaRequired,
}

var codesByStatus = map[int]string{
	http.StatusBadRequest:            "VALIDATION_ERROR",
	http.StatusUnauthorized:          "UNAUTHORIZED",
	http.StatusForbidden:             "FORBIDDEN",
	http.StatusNotFound:              "NOT_FOUND",
	http.StatusMethodNotAllowed:      "METHOD_NOT_ALLOWED",
	http.StatusConflict:              "CONFLICT",
	http.StatusRequestEntityTooLarge: "PAYLOAD_TOO_LARGE",
	http.StatusTooManyRequests:       "RATE_LIMIT_EXCEEDED",
	http.StatusInternalServerError:   "INTERNAL_ERROR",
	http.StatusServiceUnavailable:    "SERVICE_UNAVAILABLE",
}

// errorCode is an error code of the standard API and the admin API.
type errorCode string

// Values lists the codes, for the OpenAPI document.
func (errorCode) Values() []string { return ErrorCodes(nil) }

// ErrorCodes lists the error codes of an API: the default ones, and those with which it overrides some of them.
func ErrorCodes(overrides map[refusal.Code]string) []string {
	codes := slices.Collect(maps.Values(codesByStatus))
	codes = slices.AppendSeq(slices.AppendSeq(codes, maps.Values(codesByReason)), maps.Values(overrides))
	slices.Sort(codes)
	return slices.Compact(codes)
}

// Enveloped returns a route group that writes errors in an envelope. The given codes override the default error codes.
// A group that has any needs EnvelopedWith, so that the OpenAPI document lists them.
func Enveloped(name string, codes map[refusal.Code]string, routes []web.Route, prefixes ...string) web.RouteGroup {
	return EnvelopedWith[errorCode](name, codes, routes, prefixes...)
}

// EnvelopedWith is Enveloped for a dialect with its own type of error code, whose method Values calls ErrorCodes.
func EnvelopedWith[Code ~string](
	name string, codes map[refusal.Code]string, routes []web.Route, prefixes ...string,
) web.RouteGroup {
	return web.RouteGroup{
		Name: name, Routes: routes, Prefixes: prefixes, ErrorBody: reflect.TypeFor[failure[Code]](),
		WriteError: func(c *web.Call, refused *refusal.Error) {
			status := web.Status(refused)
			c.WriteRefusal(status, refused, failure[Code]{Error: problem[Code]{
				Code:    Code(cmp.Or(codes[refused.Code], codesByReason[refused.Code], codesByStatus[status])),
				Message: refused.Message, Fields: refused.Fields.ByName(), Hint: refused.Hint,
				EnrollmentToken: refused.EnrollmentToken,
			}})
		},
	}
}
