package console

import (
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/storage"
)

var impersonationForm = loadForm("user_impersonate.html")

func impersonateUser(r *request, user *storage.User) (form, error) {
	if err := role.Require(r.actor(), role.ToReadUsers...); err != nil { // Only the user's page can show the link.
		return form{}, err
	}
	return form{
		Title: "Sign in as this user?", Template: impersonationForm, Button: "Create link",
		Lead: "You get a link that signs a browser in as " + user.Email + " for an hour. The audit log records your " +
			"reason, and the user sees the session.",
		submit: func() (outcome, error) {
			link, err := r.console.Sessions.Impersonate(r.Context(), r.actor(),
				session.AuthMethodsOf(r.browser.Session), user, r.text("reason"))
			return outcome{Path: userPath(user.ID), Notice: "The link was created.", Secret: link.URL}, err
		},
	}, nil
}
