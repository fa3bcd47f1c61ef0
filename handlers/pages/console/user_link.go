package console

import (
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/storage"
)

var linkForm = loadForm("user_link.html")

func allowLink(v *visit, user *storage.User) (form, error) {
	return form{
		screen: screen{
			Title: "Link to an upstream",
			Lead: "The next time " + user.Email + " signs in at the upstream, that identity is linked to this " +
				"account and replaces any earlier link. They must sign in within 30 days.",
		},
		Template: linkForm, Button: "Allow the link",
		submit: func() (outcome, error) {
			_, err := v.console.Upstreams.AllowLink(v.Context(), v.actor(), user.ID,
				upstream.LinkRequest{UpstreamID: v.text("upstream"), Subject: v.text("subject")})
			return outcome{Path: userPath(user.ID), Notice: "The user's next upstream sign-in will be linked."}, err
		},
	}, nil
}
