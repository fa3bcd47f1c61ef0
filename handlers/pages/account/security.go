package account

import (
	"cmp"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/password"
)

var securityPage = load("security.html")

func showSecurity(r *request) (err error) {
	shown := struct {
		mfa.Status
		Passkeys []view.Passkey
		// NoPasskeys is the reason why passkeys are unavailable, or nil.
		NoPasskeys error
		// Takeover is what a password reset would remove, or nil.
		Takeover *account.Takeover
		account.Ownership
		Links []linkRow
	}{NoPasskeys: r.pages.Passkeys.CheckEnabled()}
	if shown.Status, err = r.pages.Sessions.Factors.Status(r.Context(), r.User.ID); err != nil {
		return err
	}
	passkeys, err := r.pages.Passkeys.List(r.Context(), r.User.ID)
	if err != nil {
		return err
	}
	shown.Passkeys = view.Map(passkeys, view.OfPasskey)
	if shown.Takeover, err = r.pages.Recovery.PlanReset(r.Context(), r.User); err != nil {
		return err
	}
	if shown.Ownership, err = r.pages.Accounts.Ownership(r.Context(), r.User); err != nil {
		return err
	}
	if shown.Links, err = r.links(); err != nil {
		return err
	}
	return r.render(securityPage, "Security", nil, shown)
}

func changePassword(r *request) (form, error) {
	current := passwordInput
	current.name = "current_password"
	f := form{
		Title: "Change your password", Lead: "This signs you out everywhere else.",
		Inputs: []input{current, {
			name: "new_password", label: "New password", kind: "password", autocomplete: "new-password",
			hint: "At least 8 characters. A few unrelated words work well.",
		}},
		Button: "Change password", Notice: "Your password is changed, and your other sessions have ended.",
		submit: func() error {
			return r.pages.Accounts.ChangePassword(r.Context(), r.User, account.PasswordChange{
				Current: r.Form.Get("current_password"), New: r.Form.Get("new_password"), Rule: password.AnyCharacters,
				SessionID: r.Session.ID,
			})
		},
	}
	if r.User.PasswordHash == "" {
		f.Title, f.Button = "Set a password", "Set password"
		f.Notice = "Your password is set, and your other sessions have ended."
	}
	return f, r.requireUnmanaged()
}

func (r *request) requireUnmanaged() error {
	ownership, err := r.pages.Accounts.Ownership(r.Context(), r.User)
	return cmp.Or(err, ownership.RequireUnmanaged())
}
