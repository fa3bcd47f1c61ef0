package account

import (
	"net/url"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var profilePage = load("profile.html")

type profile struct {
	PendingEmail string
	Shown        string
	account.Ownership
	inputs []input
}

// Fields returns the profile's inputs as a page shows them.
func (p profile) Fields(on page.Page) []page.Field { return fieldsOf(p.inputs, on) }

func showProfile(v *visit) error { return renderProfile(v, nil) }

func profileValues(user *storage.User) url.Values {
	return url.Values{"name": {user.Name}, "username": {user.Username}, "phone": {user.Phone}, "avatar": {user.Avatar}}
}

func renderProfile(v *visit, problem *refusal.Error) error {
	pending, err := v.pages.Recovery.PendingEmail(v.Context(), v.User.ID)
	if err != nil {
		return err
	}
	shown := profile{PendingEmail: pending, Shown: page.Fingerprints(profileValues(v.User))}
	if shown.Ownership, err = v.pages.Accounts.Ownership(v.Context(), v.User); err != nil {
		return err
	}
	shown.inputs = []input{
		{name: "name", label: "Name", kind: "text", autocomplete: "name", initial: v.User.Name, optional: true},
		{
			name: "username", label: "Username", kind: "text", autocomplete: "username", initial: v.User.Username,
			optional: true,
		},
		{name: "phone", label: "Phone", kind: "tel", autocomplete: "tel", initial: v.User.Phone, optional: true},
		{
			name: "avatar", label: "Picture URL", kind: "text", autocomplete: "photo", initial: v.User.Avatar,
			optional: true,
		},
	}
	return v.render(profilePage, "Profile", problem, shown)
}

func saveProfile(v *visit) error {
	edits, err := page.Merge(v.Call, profileValues(v.User))
	sent := func(name string) *string {
		if !v.Form.Has(name) || !edits.Edited(name) {
			return nil
		}
		return new(v.Form.Get(name))
	}
	if err == nil {
		_, _, err = v.pages.Recovery.ChangeProfile(v.Context(), v.User, recovery.ProfileChange{
			Edits: account.Edits{
				Name: sent("name"), Username: sent("username"), Phone: sent("phone"), Avatar: sent("avatar"),
			},
		})
	}
	if problem, _ := page.Refused(err); problem != nil {
		return renderProfile(v, problem)
	}
	return v.finish("Your profile is saved.", err)
}

func changeEmail(v *visit) (form, error) {
	return form{
		Title:  "Change your email",
		Lead:   "We will mail a link to the new address. Yours stays as it is until you open that link.",
		Inputs: []input{{name: "email", label: "New email", kind: "email", autocomplete: "email"}, passwordInput},
		Button: "Send the link", Notice: "A link is on its way to the new address.",
		submit: func() error {
			_, pending, err := v.pages.Recovery.ChangeProfile(v.Context(), v.User, recovery.ProfileChange{
				Email: new(v.Form.Get("email")), Password: v.Form.Get("password"),
			})
			if err == nil && pending == "" {
				return refusal.InvalidField("email", "This is your address already")
			}
			return err
		},
	}, v.requireUnmanaged()
}

func cancelEmailChange(v *visit) error {
	return v.finish("Your address stays as it is.", v.pages.Recovery.CancelEmailChange(v.Context(), v.User.ID))
}

func resendVerification(v *visit) error {
	own, err := v.pages.Accounts.Ownership(v.Context(), v.User)
	if err != nil || v.User.EmailVerified && !own.Unproved() {
		return v.finish("Your address is verified already.", err)
	}
	return v.finish("Another link is on its way.", v.pages.Recovery.RequestVerification(v.Context(), v.User.Email))
}
