package console

import (
	"net/url"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var (
	invitationsLink = link{"Invitations", home + "/invitations"}
	invitationsPage = load("invitations.html")
	invitationForm  = loadForm("invitation_form.html")
)

func listInvitations(v *visit) error {
	all, err := v.console.Invitations.List(v.Context())
	if err != nil {
		return err
	}
	return v.render(invitationsPage, screen{
		Title: "Invitations", Lead: "An invited person can create an account even when registration is closed.",
		Body: view.All(all, view.OfInvitation),
	})
}

func newInvitation(v *visit) (f form, err error) {
	const day = 24 * time.Hour
	var roles []option
	if v.may(role.ToManageRoles) {
		roles, err = v.roleOptions()
	}
	return form{
		screen: screen{Title: "Invite someone", Trail: []link{invitationsLink}}, Template: invitationForm,
		Fields:  roles,
		Initial: url.Values{"days": {strconv.Itoa(int(invitation.DefaultLife / day))}}, Button: "Send invitation",
		submit: func() (outcome, error) {
			days, _ := strconv.ParseInt(v.text("days"), 10, 16) // A non-number becomes 0, which is refused.
			row, token, err := v.console.Invitations.Invite(v.Context(), v.actor(), invitation.Request{
				Email: v.text("email"), Roles: v.Form["roles"], Life: time.Duration(days) * day,
			})
			if err != nil {
				return outcome{}, refusal.Rename(err, map[string]string{"expires_in": "days"})
			}
			return outcome{
				Path: invitationsLink.Path, Notice: "An invitation is on its way to " + row.Email + ".",
				Secret: invitation.Link(v.console.Issuer.String(), token),
			}, nil
		},
	}, err
}

func revokeInvitation(v *visit) (form, error) {
	row, err := v.console.Invitations.Get(v.Context(), v.PathValue("id"))
	if err != nil {
		return form{}, err
	}
	return form{
		screen: screen{
			Title: "Withdraw this invitation?", Lead: "The link that was mailed to " + row.Email + " stops working.",
			Trail: []link{invitationsLink},
		},
		Button: "Withdraw invitation", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: invitationsLink.Path, Notice: "The invitation was withdrawn."},
				v.console.Invitations.Revoke(v.Context(), v.actor(), row.ID)
		},
	}, nil
}
