package console

import (
	"fmt"
	"net/url"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	settings "github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	clientsLink = link{"Clients", home + "/clients"}
	clientsPage = load("clients.html")
	clientPage  = load("client.html")
	secretForm  = loadForm("client_secret.html")
)

// clientPath does not escape the ID, because a client ID has only characters that are safe in a path.
func clientPath(id string) string { return clientsLink.Path + "/" + id }

type clientDetails struct {
	*storage.Client
	Info view.ClientInfo
	Path string
	// The remaining fields are set only for the client's own page, and not for the list.
	Endpoints []view.Setting
	Proxies   []view.Setting
	Refusals  []diagnosis.Entry
}

func detailsOf(c *storage.Client) clientDetails {
	return clientDetails{Client: c, Info: view.OfClient(c, "").Info(), Path: clientPath(c.ID)}
}

func (d clientDetails) HasSecret() bool { return client.HasSecret(d.Client) }

func (d clientDetails) ShortGrants() []string { return view.All(d.Grants, client.ShortGrant) }

func (d clientDetails) Rows() []optionRow { return optionRows(client.Options, d.Client) }

func listClients(v *visit) error {
	clients, err := v.console.Clients.List(v.Context())
	if err != nil {
		return err
	}
	return v.render(clientsPage, screen{
		Title: "Clients", Lead: "The apps and services that get tokens through OAuth 2 and OpenID Connect.",
		Body: view.All(clients, detailsOf),
	})
}

func showClient(v *visit) error {
	found, err := v.console.Clients.Managed(v.Context(), v.PathValue("id"))
	if err != nil {
		return err
	}
	details := detailsOf(found)
	shown := view.OfClient(found, "").WithIssuer(v.console.Issuer.String()).
		WithBackends(view.Backends{Latchkey: v.console.DirectURL})
	details.Endpoints, details.Proxies = shown.Settings(), shown.ProxyConfig().Blocks()
	if details.Refusals, err = v.console.Refusals.Latest(v.Context(), found); err != nil {
		return err
	}
	return v.render(clientPage, screen{Title: found.Title(), Trail: []link{clientsLink}, Body: details})
}

// untypedClientOptions also offers to give the client no type. A client that has a type cannot go back to that.
var untypedClientOptions = settings.WithChoices(client.Options, "type",
	settings.Choice{Help: "You choose the grants and scopes yourself"})

func newClient(v *visit) (form, error) {
	fields := fieldsFor(untypedClientOptions, true)
	return form{
		screen: screen{Title: "New client", Trail: []link{clientsLink}}, Template: optionsForm, Fields: fields,
		Button: "Create client", Initial: url.Values{"type": {client.TypeWeb}},
		submit: func() (outcome, error) {
			_, secret, err := v.console.Clients.Create(v.Context(), fields.read(v))
			return outcome{
				Path: clientPath(v.text("client_id")), Notice: "The client was created.", Secret: secret,
			}, err
		},
	}, nil
}

func editClient(v *visit, c *storage.Client) form {
	fields := fieldsFor(client.Options, false)
	if c.Type == "" {
		fields = fieldsFor(untypedClientOptions, false)
	}
	return form{
		screen: screen{Title: "Edit client"}, Template: optionsForm, Fields: fields, Initial: fields.valuesOf(c),
		Button: "Save",
		submit: func() (outcome, error) {
			_, secret, err := v.console.Clients.Update(v.Context(), c.ID, fields.read(v))
			return outcome{Path: clientPath(c.ID), Notice: "The client was saved.", Secret: secret}, err
		},
	}
}

// aboutClient loads the client that the path names, and passes it to the function that builds the form.
func aboutClient(describe func(*visit, *storage.Client) form) func(*visit) (form, error) {
	return func(v *visit) (form, error) {
		found, err := v.console.Clients.Managed(v.Context(), v.PathValue("id"))
		if err != nil {
			return form{}, err
		}
		f := describe(v, found)
		f.Trail = []link{clientsLink, {found.Title(), clientPath(found.ID)}}
		return f, nil
	}
}

func rotateSecret(v *visit, c *storage.Client) form {
	return form{
		screen:   screen{Title: "Rotate the secret?", Lead: c.Title() + " gets a new secret, which is shown once."},
		Template: secretForm, Initial: url.Values{"overlap": {"24"}}, Button: "Rotate secret",
		submit: func() (outcome, error) {
			hours, err := strconv.ParseUint(v.text("overlap"), 10, 16)
			if err != nil {
				return outcome{}, refusal.InvalidField("overlap",
					fmt.Sprintf("Overlap must be from 0 to %.0f whole hours", client.MaxOverlap.Hours()))
			}
			_, secret, err := v.console.Clients.RotateSecret(v.Context(), c.ID, "", time.Duration(hours)*time.Hour)
			return outcome{Path: clientPath(c.ID), Notice: "The secret was rotated.", Secret: secret}, err
		},
	}
}

func deleteClient(v *visit, c *storage.Client) form {
	return form{
		screen: screen{
			Title: "Delete this client?",
			Lead:  "Every token of " + c.Title() + " stops working, and the id " + c.ID + " cannot be used again.",
		},
		Button: "Delete client", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: clientsLink.Path, Notice: c.Title() + " was deleted."},
				v.console.Clients.Delete(v.Context(), c.ID)
		},
	}
}
