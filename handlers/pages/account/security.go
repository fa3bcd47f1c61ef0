package account

import (
	"cmp"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/password"
)

var securityPage = load("security.html")

func showSecurity(v *visit) (err error) {
	shown := struct {
		mfa.Status
		Passkeys []view.Passkey
		// NoPasskeys says why none can be added.
		NoPasskeys error
		// Takeover is what a reset would remove, or nil.
		Takeover *account.Takeover
		account.Ownership
		Links []link
	}{NoPasskeys: v.pages.Passkeys.Usable()}
	if shown.Status, err = v.pages.Sessions.Factors.Status(v.Context(), v.User.ID); err != nil {
		return err
	}
	passkeys, err := v.pages.Passkeys.List(v.Context(), v.User.ID)
	if err != nil {
		return err
	}
	shown.Passkeys = view.All(passkeys, view.OfPasskey)
	if shown.Takeover, err = v.pages.Recovery.PlanReset(v.Context(), v.User); err != nil {
		return err
	}
	if shown.Ownership, err = v.pages.Accounts.Ownership(v.Context(), v.User); err != nil {
		return err
	}
	if shown.Links, err = v.links(); err != nil {
		return err
	}
	return v.render(securityPage, "Security", nil, shown)
}

func changePassword(v *visit) (form, error) {
	current := passwordInput
	current.name = "current_password"
	f := form{
		Title: "Change your password", Lead: "This signs you out everywhere else.",
		Inputs: []input{
			current, {name: "new_password", label: "New password", kind: "password", autocomplete: "new-password",
				hint: "At least 8 characters. A few unrelated words work well."},
		},
		Button: "Change password", Notice: "Your password is changed, and your other sessions have ended.",
		submit: func() error {
			return v.pages.Accounts.ChangePassword(v.Context(), v.User, account.PasswordChange{
				Current: v.Form.Get("current_password"), New: v.Form.Get("new_password"), Rule: password.AnyCharacters,
				SessionID: v.Session.ID,
			})
		},
	}
	if v.User.PasswordHash == "" {
		f.Title, f.Button, f.Notice = "Set a password", "Set password",
			"Your password is set, and your other sessions have ended."
	}
	return f, v.requireUnmanaged()
}

func (v *visit) requireUnmanaged() error {
	own, err := v.pages.Accounts.Ownership(v.Context(), v.User)
	return cmp.Or(err, own.RequireUnmanaged())
}
