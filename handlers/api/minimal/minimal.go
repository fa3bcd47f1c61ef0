// Package minimal is the dialect that has only an email address, a password and a single token.
package minimal

import (
	"net/http"
	"reflect"
	"strconv"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

type dialect struct{ *api.Operations }

func Routes(operations api.Operations) web.RouteGroup {
	operations.AdaptClaims = func(claims *token.Access, u *storage.User) {
		claims.AppUserID = strconv.AppendInt(nil, u.ID, 10)
	}
	d := dialect{&operations}
	return web.RouteGroup{
		Name: "minimal", Compat: true, Prefixes: []string{"/api/v1"}, WriteError: writeError,
		ErrorBody: reflect.TypeFor[errorBody](),
		Routes: []web.Route{
			api.JSONWithCaptcha(d.Captcha, "POST /api/v1/auth/register", "Create an account and log in",
				http.StatusCreated, d.register).WithErrors(api.RegisterRefusals...),
			web.JSON("POST /api/v1/auth/login", "Log in", http.StatusOK, d.login).WithErrors(api.LoginRefusals...),
			web.JSON("GET /api/v1/auth/profile", "Get the current user", http.StatusOK, d.profile).
				Guarded(d.Authenticate),
		},
	}
}

type errorBody struct {
	Error string `json:"error"`
}

func writeError(c *web.Call, refused *refusal.Error) {
	text := refused.Message
	switch refused.Code {
	case refusal.Invalid:
		text = "Validation failed: " + text
		if refused.Fields.Has("accept_terms") { // This dialect lists no fields, and the message does not name this one.
			text += " (accept_terms must be true)"
		}
	case refusal.CaptchaRequired:
		text = api.CaptchaRequired + ": " + text
	case refusal.Conflict:
		text = "User already exists"
	case refusal.TokenMissing, refusal.TokenInvalid, refusal.TokenExpired, refusal.UserGone:
		text = "Invalid or expired token"
	default:
	}
	c.WriteRefusal(web.Status(refused), refused, errorBody{Error: text})
}

type user struct {
	ID    int64  `json:"id"`
	Email string `json:"email"`
}

type authResponse struct {
	User  user   `json:"user"`
	Token string `json:"token"`
}

func respond(tokens *api.Tokens, err error) (authResponse, error) {
	if err != nil {
		return authResponse{}, err
	}
	return authResponse{User: user{ID: tokens.User.ID, Email: tokens.User.Email}, Token: tokens.Access}, nil
}

type registerRequest struct {
	Email    string `json:"email"`
	Password string `json:"password" doc:"8 characters, with upper and lower case and a digit."`
	api.TermsAcceptance
}

func (d dialect) register(c *web.Call, in registerRequest) (authResponse, error) {
	return respond(d.Register(c.Context(), account.Signup{
		Profile: account.Profile{Email: in.Email}, Password: in.Password, Rule: password.MixedCaseAndDigit,
		AcceptTerms: bool(in.AcceptTerms),
	}))
}

func (d dialect) login(c *web.Call, in api.EmailLogin) (authResponse, error) {
	return respond(d.LoginByEmail(c.Context(), in))
}

type profile struct {
	user
	CreatedAt string `json:"created_at" form:"date-time"`
}

func (dialect) profile(c *web.Call, _ web.None) (profile, error) {
	u := c.Principal.User
	return profile{
		user: user{ID: u.ID, Email: u.Email}, CreatedAt: u.CreatedAt.Time().Format("2006-01-02T15:04:05.000Z"),
	}, nil
}
