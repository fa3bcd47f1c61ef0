package account

import (
	"github.com/latchkey/latchkey/handlers/pages"
	"github.com/latchkey/latchkey/internal/identity/passkey"
)

var passkeyPage = load("passkey.html")

func passkeyName(initial string) input {
	return input{
		name: "name", label: "Name", kind: "text", autocomplete: "off", initial: initial,
		hint: "To tell it from your other passkeys.",
	}
}

func beginPasskey(v *visit) (form, error) {
	return form{
		Title: "Add a passkey", Lead: "It will sign you in with your fingerprint, face or PIN.", Button: "Continue",
		Inputs: []input{passkeyName(passkey.DefaultName(v.Context())), passwordInput},
		submit: func() error {
			challenge, err := v.pages.Passkeys.BeginRegistration(v.Context(), v.User, v.Session.ID,
				passkey.Registration{
					Name: v.Form.Get("name"), Password: v.Form.Get("password"),
				})
			if err != nil {
				return err
			}
			return v.render(passkeyPage, "Add a passkey", nil, challenge)
		},
	}, v.pages.Passkeys.Usable()
}

func finishPasskey(v *visit) error {
	_, err := v.pages.Passkeys.FinishRegistration(v.Context(), v.User, v.Session.ID, pages.PasskeyResponse(v.Call))
	return v.finish("Your passkey is added. You can now sign in with it.", err)
}

func renamePasskey(v *visit) (form, error) {
	found, err := v.pages.Passkeys.Get(v.Context(), v.User.ID, v.PathValue("id"))
	if err != nil {
		return form{}, err
	}
	return form{
		Title: "Rename your passkey", Inputs: []input{passkeyName(found.Name)}, Button: "Rename",
		Notice: "Your passkey is renamed.",
		submit: func() error {
			_, err := v.pages.Passkeys.Rename(v.Context(), v.User.ID, found.ID, v.Form.Get("name"))
			return err
		},
	}, nil
}

func removePasskey(v *visit) (form, error) {
	found, err := v.pages.Passkeys.Get(v.Context(), v.User.ID, v.PathValue("id"))
	if err != nil {
		return form{}, err
	}
	return form{
		Title:  "Remove this passkey?",
		Lead:   "“" + found.Name + "” will no longer sign you in, and you are signed out wherever else you used it.",
		Inputs: []input{passwordInput}, Button: "Remove the passkey", Dangerous: true,
		Notice: "Your passkey is removed.",
		submit: func() error {
			return v.pages.Passkeys.Remove(v.Context(), v.User, v.Session.ID, found.ID, v.Form.Get("password"))
		},
	}, nil
}
