package api

import (
	"net/http"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/password"
)

type passwordRequest struct {
	Current string `json:"current_password,omitzero" doc:"Not for a user who has none."`
	New     string `json:"new_password"`
}

// PasswordRoute returns the route that changes a password. Two dialects share it, each with its own password rule.
func (o *Operations) PasswordRoute(rule password.Rule) web.Route {
	handle := func(c *web.Call, in passwordRequest) (Message, error) {
		return NewMessage("Password updated successfully"),
			o.Accounts.ChangePassword(c.Context(), c.Principal.User, account.PasswordChange{
				Current: in.Current, New: in.New, Rule: rule, SessionID: c.Principal.Claims.SessionID,
			})
	}
	return web.JSON("PUT /api/auth/password", "Change the password and end the other sessions", http.StatusOK, handle).
		Guarded(o.Authenticate).WithErrors(ConfirmRefusals...)
}

// ConfirmRefusals are the error statuses of a change that requires the password or a recent login.
var ConfirmRefusals = []int{http.StatusForbidden, http.StatusTooManyRequests}

var LoginRefusals = []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusTooManyRequests}

var RegisterRefusals = []int{http.StatusForbidden, http.StatusConflict, http.StatusTooManyRequests}
