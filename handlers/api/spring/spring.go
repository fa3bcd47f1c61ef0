// Package spring is the dialect with camel-case fields, UUIDs, two roles and
// Spring's error bodies.
package spring

import (
	"net/http"
	"reflect"
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

type dialect struct{ *api.Operations }

func Routes(operations api.Operations) web.RouteGroup {
	d := dialect{&operations}
	return web.RouteGroup{
		Name: "spring", Compat: true, Prefixes: []string{"/auth", "/users"}, WriteError: writeError,
		ErrorBody: reflect.TypeFor[errorBody](),
		Routes: []web.Route{
			api.JSONWithCaptcha(d.Captcha, "POST /auth/register", "Create an account and log in",
				http.StatusCreated, d.register).WithErrors(http.StatusForbidden, http.StatusTooManyRequests),
			web.JSON("POST /auth/login", "Log in", http.StatusOK, d.login).WithErrors(api.LoginRefusals...),
			web.JSON("GET /users", "List users", http.StatusOK, d.list).Guarded(d.RequirePermission(role.UserRead)).
				WithErrors(http.StatusForbidden),
			web.JSON("GET /users/{id}", "Get a user", http.StatusOK, d.get).Guarded(d.RequirePermission(role.UserRead)).
				WithErrors(http.StatusForbidden),
			web.JSON("PATCH /users/{id}", "Change a user's role or status", http.StatusOK, d.patch).
				Guarded(d.RequirePermission(role.UserManage, role.RoleManage)).
				WithErrors(http.StatusForbidden, http.StatusConflict),
		},
	}
}

// errorBody has either a message or, after a failed validation, the errors by field.
type errorBody struct {
	Timestamp time.Time         `json:"timestamp"`
	Status    int               `json:"status"`
	Error     string            `json:"error"`
	Message   string            `json:"message,omitzero"`
	Errors    map[string]string `json:"errors,omitempty"`
}

func writeError(c *web.Call, refused *refusal.Error) {
	status := web.Status(refused)
	body := errorBody{
		Timestamp: storage.Now().WholeSeconds(), Status: status, Error: http.StatusText(status),
		Message: refused.Message,
	}
	if refused.Code == refusal.CaptchaRequired {
		body.Message = api.CaptchaRequired + ": " + body.Message
	}
	if len(refused.Fields) > 0 {
		body.Error, body.Message, body.Errors = "Validation Failed", "", refused.Fields.ByName()
	}
	c.WriteRefusal(status, refused, body)
}

type authResponse struct {
	Token     string  `json:"token"`
	TokenType string  `json:"tokenType" enum:"Bearer"`
	User      userDto `json:"user"`
}

func respond(tokens *api.Tokens, err error) (authResponse, error) {
	if err != nil {
		return authResponse{}, err
	}
	return authResponse{Token: tokens.Access, TokenType: "Bearer", User: dtoOf(tokens.User)}, nil
}

type registerRequest struct {
	Email     string `json:"email"`
	Password  string `json:"password"`
	FirstName string `json:"firstName"`
	LastName  string `json:"lastName"`
	api.TermsAcceptance
}

func (d dialect) register(c *web.Call, in registerRequest) (authResponse, error) {
	signup := account.Signup{
		Profile:  account.Profile{Email: in.Email, GivenName: in.FirstName, FamilyName: in.LastName},
		Password: in.Password, AcceptTerms: bool(in.AcceptTerms),
	}
	signup.Problems.Require("given_name", "First name", in.FirstName)
	signup.Problems.Require("family_name", "Last name", in.LastName)
	tokens, err := d.Register(c.Context(), signup)
	if refusal.Is(err, refusal.Conflict) {
		err = refusal.New(refusal.Invalid, "Email already registered")
	}
	return respond(tokens,
		refusal.RenameFields(err, map[string]string{"given_name": "firstName", "family_name": "lastName"}))
}

func (d dialect) login(c *web.Call, in api.EmailLogin) (authResponse, error) {
	tokens, err := d.LoginByEmail(c.Context(), in)
	return respond(tokens, refusal.WithMessage(err, refusal.BadCredentials, "Invalid email or password"))
}
