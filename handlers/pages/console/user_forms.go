package console

import (
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	profileForm  = loadForm("user_form.html")
	passwordForm = loadForm("user_password.html")
	rolesForm    = loadForm("user_roles.html")
)

type profileFields struct {
	New   bool
	Roles []option
}

func (v *visit) profile() account.Profile {
	return account.Profile{
		Email: v.text("email"), Username: v.text("username"), Name: v.text("name"), GivenName: v.text("given_name"),
		FamilyName: v.text("family_name"), Phone: v.text("phone"), Avatar: v.text("avatar"),
	}
}

func newUser(v *visit) (f form, err error) {
	fields := profileFields{New: true}
	if v.may(role.ToManageRoles) {
		fields.Roles, err = v.roleOptions()
	}
	return form{
		screen: screen{Title: "New user", Trail: []link{usersLink}}, Template: profileForm, Fields: fields,
		Button: "Create user",
		submit: func() (outcome, error) {
			user, err := v.console.Accounts.Create(v.Context(), v.actor(),
				account.Signup{Profile: v.profile(), Password: v.Form.Get("password")},
				account.Terms{Roles: v.Form["roles"], EmailVerified: v.checked("email_verified")})
			if err != nil {
				return outcome{}, err
			}
			return outcome{Path: userPath(user.ID), Notice: "The user was created."}, nil
		},
	}, err
}

func (v *visit) updateUser(
	user *storage.User, change account.Change, roles *account.RoleChange, notice string,
) (outcome, error) {
	_, err := v.console.Accounts.Update(v.Context(), v.actor(), user.ID, change, roles)
	return outcome{Path: userPath(user.ID), Notice: notice}, err
}

func editUser(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{Title: "Edit profile"}, Template: profileForm, Fields: profileFields{}, Button: "Save",
		Initial: url.Values{
			"email": {user.Email}, "username": {user.Username}, "name": {user.Name}, "given_name": {user.GivenName},
			"family_name": {user.FamilyName}, "phone": {user.Phone}, "avatar": {user.Avatar},
			"email_verified": checkboxValue(user.EmailVerified),
		},
		submit: func() (outcome, error) {
			change := account.Change{Email: v.edited("email"), Edits: account.Edits{
				Username: v.edited("username"), Name: v.edited("name"), GivenName: v.edited("given_name"),
				FamilyName: v.edited("family_name"), Phone: v.edited("phone"), Avatar: v.edited("avatar"),
			}}
			// An unchanged checkbox refers to the old email address, and must not mark a new one as verified.
			if verified := v.checked("email_verified"); verified != user.EmailVerified {
				change.EmailVerified = &verified
			}
			if change.EmailVerified != nil && v.edits.ChangedByOthers("email") {
				return outcome{}, page.EditConflict(refusal.Fields{
					{Name: "email", Problem: "The email address changed while the form was open"},
				})
			}
			return v.updateUser(user, change, nil, "The profile was saved.")
		},
	}, nil
}

func setPassword(v *visit, user *storage.User) (form, error) {
	return form{
		screen:   screen{Title: "Set password", Lead: "This signs " + user.Email + " out everywhere."},
		Template: passwordForm, Button: "Set password",
		submit: func() (outcome, error) {
			return v.updateUser(user, account.Change{Password: new(v.Form.Get("password"))}, nil,
				"The password was set.")
		},
	}, nil
}

func removePassword(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{
			Title: "Remove the password?",
			Lead:  user.Email + " is signed out everywhere, and has to sign in another way.",
		},
		Button: "Remove password", Danger: true,
		submit: func() (outcome, error) {
			return v.updateUser(user, account.Change{NoPassword: true}, nil, "The password was removed.")
		},
	}, nil
}

func setRoles(v *visit, user *storage.User) (form, error) {
	options, err := v.roleOptions()
	return form{
		screen: screen{
			Title: "Change roles", Lead: "Removing a role from " + user.Email +
				" invalidates the access tokens that contain that role.",
		},
		Template: rolesForm, Fields: options, Initial: url.Values{"roles": user.Roles}, Button: "Save",
		submit: func() (outcome, error) {
			return v.updateUser(user, account.Change{}, account.Exactly(v.Form["roles"]...), "The roles were saved.")
		},
	}, err
}

func (v *visit) roleOptions() ([]option, error) {
	roles, err := v.console.Roles.List(v.Context())
	return view.All(roles, func(def role.Definition) option {
		help := strings.Join(def.Permissions, ", ")
		if def.Name == role.Admin {
			help = "Every permission"
		}
		return option{Value: def.Name, Help: help, Disabled: role.RequireAll(v.actor(), def.Permissions) != nil}
	}), err
}

func disableUser(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{
			Title: "Disable this user?",
			Lead:  user.Email + " is signed out everywhere, and cannot sign in until you enable them again.",
		},
		Button: "Disable user", Danger: true,
		submit: func() (outcome, error) {
			return v.updateUser(user, account.Change{Disabled: new(true)}, nil, "The user was disabled.")
		},
	}, nil
}

func enableUser(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{Title: "Enable this user?", Lead: user.Email + " can then sign in again."},
		Button: "Enable user",
		submit: func() (outcome, error) {
			return v.updateUser(user, account.Change{Disabled: new(false)}, nil, "The user was enabled.")
		},
	}, nil
}

func deleteUser(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{
			Title: "Delete this user?", Lead: user.Email +
				" is removed with their sessions and factors. This cannot be undone.",
		},
		Button: "Delete user", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: usersLink.Path, Notice: user.Email + " was deleted."},
				v.console.Accounts.Delete(v.Context(), v.actor(), user.ID)
		},
	}, nil
}

func resetFactors(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{Title: "Reset this user's factors?",
			Lead: user.Email + " loses their authenticator app, recovery codes and passkeys, " +
				"and is signed out everywhere. Their password alone will then sign them in, so confirm who is asking."},
		Button: "Reset factors", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: userPath(user.ID), Notice: "The factors were reset."},
				mfa.Reset(v.Context(), v.console.Accounts.Manager, v.actor(), user.ID)
		},
	}, nil
}

func unlinkIdentity(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{
			Title: "Unlink this account?",
			Lead: user.Email + " loses the sessions and roles that came from this linked account. " +
				"They can still set a password by email. To block them, disable the user.",
		},
		Button: "Unlink account", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: userPath(user.ID), Notice: "The account was unlinked."},
				v.console.Upstreams.UnlinkAsOperator(v.Context(), v.actor(), user.ID, v.PathValue("identity"))
		},
	}, nil
}

// endSessions ends the session named in the path, or all of the user's sessions if the path names none.
func endSessions(v *visit, user *storage.User) (form, error) {
	match := storage.SessionMatch{UserID: user.ID, ID: v.PathValue("sid")}
	f := form{
		screen: screen{Title: "End all sessions?", Lead: user.Email + " is signed out of every app and device."},
		Button: "End all sessions", Danger: true,
	}
	notice := "All sessions were ended."
	if match.ID != "" {
		f.Title, f.Lead, f.Button = "End this session?", user.Email+" has to sign in again in that app or browser.",
			"End session"
		notice = "The session was ended."
	}
	f.submit = func() (outcome, error) {
		_, err := session.EndAsOperator(v.Context(), v.console.Accounts.Manager, v.actor(), match)
		return outcome{Path: userPath(user.ID), Notice: notice}, err
	}
	return f, nil
}
