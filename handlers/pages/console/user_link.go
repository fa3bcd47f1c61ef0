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
			Lead: "The next sign-in of " + user.Email + " there joins this account, in place of any earlier link. " +
				"It must come within 30 days.",
		},
		Template: linkForm, Button: "Allow the link",
		submit: func() (outcome, error) {
			_, err := v.console.Upstreams.AllowLink(v.Context(), v.actor(), user.ID,
				upstream.LinkRequest{UpstreamID: v.text("upstream"), Subject: v.text("subject")})
			return outcome{Path: userPath(user.ID), Notice: "The user's next sign-in there joins this account."}, err
		},
	}, nil
}
