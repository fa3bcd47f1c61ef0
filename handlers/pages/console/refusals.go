package console

import (
	"slices"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var allowForm = loadForm("client_allow.html")

// refusalRow is a refusal on a client's page.
type refusalRow struct {
	diagnosis.Entry
	// Remedy is the fix as a link to a form. It is empty if the admin may not make the change in the console, in which
	// case the page shows the command.
	Remedy remedy
}

// remedy is a link to a form, and what to do there.
type remedy struct {
	link
	Instruction string
}

func (r *request) refusalsOf(c *storage.Client) ([]refusalRow, error) {
	entries, err := r.console.Journal.Latest(r.Context(), c)
	return view.Map(entries, func(e diagnosis.Entry) refusalRow { return refusalRow{e, r.remedyFor(c, e)} }), err
}

// remedyFor finds the form that does what a refusal's suggested command does.
func (r *request) remedyFor(c *storage.Client, e diagnosis.Entry) remedy {
	path, user := clientPath(c.ID), usersLink.Path+"/"+e.UserID
	switch {
	case e.Fix == "", client.AuthorizeChange(r.actor(), c) != nil:
	case e.Addition != nil:
		return remedy{link{"Add this redirect URI", path + "/refusals/" + e.ID + "/allow"},
			"Add the URI that was sent."}
	case e.Option != "":
		return editRemedy(c, e.Option)
	case e.Rule == diagnosis.Credentials, e.Rule == diagnosis.NoCredentials:
		return remedy{link{"Rotate the secret", path + "/rotate-secret"}, "Give the client a new secret."}
	case e.Rule == diagnosis.RequiredRole && r.may(role.ToManageRoles):
		return remedy{link{"Change the user's roles", user + "/roles"}, "Give the user the role " + e.Role + "."}
	case e.Rule == diagnosis.VerifiedEmail && r.may(role.ToManageUsers):
		return remedy{link{"Edit the user's profile", user + "/edit#email_verified"},
			"Mark the user's email address as verified."}
	}
	return remedy{}
}

// editRemedy links to the input for one of a client's options.
func editRemedy(c *storage.Client, name string) remedy {
	o := client.Options[slices.IndexFunc(client.Options, func(o option.Option) bool { return o.Name == name })]
	instruction := "Add what was sent to “" + o.Label + "”."
	switch {
	case o.Name == "allow_http":
		instruction = "Tick “" + o.Label + "”, and add the URI that was sent."
	case o.Kind == option.Switch && o.Get(c) != nil:
		instruction = "Untick “" + o.Label + "”."
	case o.Kind == option.Switch:
		instruction = "Tick “" + o.Label + "”."
	}
	return remedy{link{"Edit “" + o.Label + "”", clientPath(c.ID) + "/edit#" + o.Name}, instruction}
}

// addRefusedURI adds a refused request's redirect URI to its client. The refusal's ID is a digest of that URI, so an
// attacker cannot swap the URI while the form is open.
func addRefusedURI(r *request) (form, error) {
	found, err := r.console.Clients.GetManaged(r.Context(), r.PathValue("id"))
	if err != nil {
		return form{}, err
	}
	entries, err := r.console.Journal.Latest(r.Context(), found)
	if err != nil {
		return form{}, err
	}
	at := slices.IndexFunc(entries, func(e diagnosis.Entry) bool { return e.ID == r.PathValue("refusal") })
	if at < 0 || entries[at].Addition == nil && !entries[at].Settled {
		return form{}, refusal.New(refusal.NotFound, "This refusal is no longer listed, or has no redirect URI to add")
	}
	refused := diagnosis.Refusal{Rule: entries[at].Rule, Sent: entries[at].Sent}
	return form{
		Title: "Add this redirect URI?", Breadcrumbs: []link{clientsLink, {found.Title(), clientPath(found.ID)}},
		Lead: "The request may be forged: anyone can send one in the name of " + found.Title() +
			". Whoever controls this URI could then sign in to the app as your users.",
		Template: allowForm, Fields: entries[at], Button: "Add redirect URI", Danger: true,
		submit: func() (outcome, error) {
			_, _, err := r.console.Clients.UpdateFunc(r.Context(), found.ID, func(now *storage.Client) client.Values {
				return diagnosis.Advise(now, refused).Addition
			})
			return outcome{Path: clientPath(found.ID), Notice: "The redirect URI was added."}, err
		},
	}, nil
}
