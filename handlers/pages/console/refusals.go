package console

import (
	"slices"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var allowForm = loadForm("client_allow.html")

// addRefusedURI adds a refused request's redirect URI to its client. The refusal's ID is a digest of that URI, so an
// attacker cannot swap the URI while the form is open.
func addRefusedURI(r *request) (form, error) {
	found, err := r.console.Clients.GetManaged(r.Context(), r.PathValue("id"))
	if err != nil {
		return form{}, err
	}
	entries, err := r.console.Refusals.Latest(r.Context(), found)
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
