package console

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	clientsLink = link{"Clients", home + "/clients"}
	clientsPage = load("clients.html")
	clientPage  = load("client.html")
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
	Refusals  []refusalRow
	SignIn    *diagnosis.SignIn
	ReadOnly  bool
}

func detailsOf(c *storage.Client) clientDetails {
	return clientDetails{Client: c, Info: view.OfClient(c, "").Info(), Path: clientPath(c.ID)}
}

func (d clientDetails) HasSecret() bool { return client.HasSecret(d.Client) }

func (d clientDetails) ShortGrants() []string { return view.Map(d.Grants, client.ShortGrant) }

func (d clientDetails) Rows() []optionRow {
	named := *d.Client
	named.OrgID = d.OrgSlug
	return optionRows(client.OptionsFor(d.Type), &named)
}

func listClients(r *request) error {
	clients, next, err := r.searchClients()
	problem, err := page.SplitRefusal(err)
	if err != nil {
		return err
	}
	data := pageData{
		Title:   "Clients",
		Lead:    "The apps and services that get tokens through OAuth 2 and OpenID Connect, and the SAML apps.",
		Problem: problem,
		Body:    page.List[clientDetails]{Items: view.Map(clients, detailsOf), Paging: page.PagingTo(r.Call, next)},
	}
	if owner, err := r.visibleOrg(r.text("org")); err != nil {
		return err
	} else if owner != nil {
		data.Lead, data.Breadcrumbs = "The service clients of "+owner.Name+".", orgBreadcrumbs(owner)
	}
	return r.render(clientsPage, data)
}

// searchClients returns a page of clients. The client whose ID is the whole search comes first, on the first page.
func (r *request) searchClients() ([]*storage.Client, string, error) {
	filter := r.listFilter()
	if reference := r.text("org"); reference != "" {
		return r.console.Clients.SearchInOrg(r.Context(), r.actor(), reference, filter)
	}
	clients, next, err := r.console.Clients.Search(r.Context(), filter)
	if err != nil {
		return nil, "", err
	}
	exact, err := r.console.Clients.GetManaged(r.Context(), filter.Search)
	if refusal.Is(err, refusal.NotFound) {
		return clients, next, nil
	} else if err != nil {
		return nil, "", err
	}
	clients = slices.DeleteFunc(clients, func(c *storage.Client) bool { return c.ID == exact.ID })
	if filter.After == "" {
		clients = slices.Insert(clients, 0, exact)
	}
	return clients, next, nil
}

func showClient(r *request) error {
	if id := r.PathValue("id"); client.IsSelfRegistered(id) {
		return r.console.Redirect(r.Call, registrationsLink.Path+"?search="+url.QueryEscape(id))
	}
	found, err := r.console.Clients.GetManaged(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	owner, err := r.visibleOrg(found.OrgID)
	if err != nil {
		return err
	}
	details := detailsOf(found)
	details.ReadOnly = client.AuthorizeChange(r.actor(), found) != nil
	shown := view.OfClient(found, "").WithIssuer(r.console.Issuer.String()).
		WithBackends(view.Backends{Latchkey: r.console.DirectURL})
	if found.Type == client.TypeSAML {
		certificates, err := r.console.SAMLKeys.ForClient(r.Context())
		if err != nil {
			return err
		}
		shown = shown.WithCertificates(certificates)
	}
	details.Endpoints, details.Proxies = shown.Settings(), shown.ProxyConfig().Blocks()
	if details.Refusals, err = r.refusalsOf(found); err != nil {
		return err
	}
	if details.SignIn, err = r.console.Journal.LastSignIn(r.Context(), found.ID); err != nil {
		return err
	}
	return r.render(clientPage, pageData{
		Title: found.Title(), Breadcrumbs: breadcrumbsIn(owner, clientsLink), Body: details,
		isCurrent: func(secret string) (bool, error) {
			return client.SecretMatches(found.SecretHash, []byte(secret)), nil
		},
	})
}

// untypedClientOptions adds the choice of no type. It is not offered to a client that already has a type.
var untypedClientOptions = option.WithChoices(client.Options, "type",
	option.Choice{Help: "You choose the grants and scopes yourself"})

func newClient(r *request) (form, error) {
	owner, err := r.visibleOrg(r.text(client.OrgOption))
	options, suggested := slices.Clone(untypedClientOptions), url.Values{}
	if owner != nil {
		// A value that is filled in must not be hidden under "More options".
		at := slices.IndexFunc(options, func(o option.Option) bool { return o.Name == client.OrgOption })
		options[at].Basic = true
		suggested = url.Values{"type": {client.TypeService}, client.OrgOption: {owner.Slug}}
	}
	fields := fieldsFor(options, true)
	return form{
		Title: "New client", Breadcrumbs: breadcrumbsIn(owner, clientsLink),
		Template: optionsForm, Fields: fields, Button: "Create client",
		Initial: url.Values{"type": {client.TypeWeb}}, Suggested: suggested,
		submit: func() (outcome, error) {
			_, secret, err := r.console.Clients.Create(r.Context(), fields.read(r))
			return outcome{
				Path: clientPath(r.text("client_id")), Notice: "The client was created.", Secret: secret,
			}, err
		},
	}, err
}

func editClient(r *request, c *storage.Client) form {
	fields := fieldsFor(client.Options, false)
	switch c.Type {
	case "":
		fields = fieldsFor(untypedClientOptions, false)
	case client.TypeSAML:
		fields = fieldsFor(client.OptionsFor(c.Type), false)
	}
	fields = fields.withHelp("client_secret", view.OverlapWarning(c.OldSecretExpiresAt)).
		withHelp("type", "Those apply only to a new client. Here, the other options are saved as this form shows them.")
	return form{
		Title:    "Edit client",
		Template: optionsForm, Fields: fields, Initial: fields.valuesOf(c), Button: "Save",
		submit: func() (outcome, error) {
			edited, err := client.WithFetchedMetadata(r.Context(), fields.read(r))
			if err != nil {
				return outcome{}, err
			}
			// Give every option a value, or the registry would fill in defaults that the form does not show.
			saved, secret, err := r.console.Clients.UpdateFunc(r.Context(), c.ID,
				func(now *storage.Client) client.Values {
					values := option.ValuesOf(option.Readable(client.Options), now)
					maps.Copy(values, edited)
					return values
				})
			if err != nil {
				return outcome{}, err
			}
			notice := "The client was saved."
			if saved.Type != c.Type {
				notice += unusualForType(saved)
			}
			return outcome{Path: clientPath(c.ID), Notice: notice, Secret: secret}, nil
		},
	}
}

// unusualForType names the options in which a client differs from a new client of its type, or returns "".
func unusualForType(c *storage.Client) string {
	setByType := option.Filter(client.Options, func(o option.Option) bool {
		return slices.Contains([]string{"public", "grants", "offline", "pkce_optional"}, o.Name)
	})
	labels := view.Map(option.Changed(setByType, client.Defaults(c.Type), c), func(o option.Option) string {
		return "“" + o.Label + "”"
	})
	if len(labels) == 0 {
		return ""
	}
	return " Check these options, which differ from those of a new " + c.Type + " client: " +
		strings.Join(labels, ", ") + "."
}

// withClient loads the client that the path names, and passes it to the function that builds the form.
func withClient(describe func(*request, *storage.Client) form) func(*request) (form, error) {
	return func(r *request) (form, error) {
		found, err := r.console.Clients.GetManaged(r.Context(), r.PathValue("id"))
		if err != nil {
			return form{}, err
		}
		if err := client.AuthorizeChange(r.actor(), found); err != nil {
			return form{}, err
		}
		owner, err := r.visibleOrg(found.OrgID)
		f := describe(r, found)
		f.Breadcrumbs = append(breadcrumbsIn(owner, clientsLink), link{found.Title(), clientPath(found.ID)})
		return f, err
	}
}

func rotateSecret(r *request, c *storage.Client) form {
	f := r.rotationForm(secretRotation{
		name: c.Title(), path: clientPath(c.ID), oldUntil: c.OldSecretExpiresAt,
		rotate: func(overlap time.Duration) (string, error) {
			_, secret, err := r.console.Clients.RotateSecret(r.Context(), c.ID, "", overlap)
			return secret, err
		},
	})
	f.Version = []string{strconv.FormatInt(int64(c.CredentialsChangedAt), 10)}
	return f
}

func deleteClient(r *request, c *storage.Client) form {
	return form{
		Title:   "Delete this client?",
		Lead:    "Every token of " + c.Title() + " stops working, and the ID " + c.ID + " cannot be used again.",
		Version: versionOf(client.Options, c),
		Button:  "Delete client", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: parentIn(c.OrgID, clientsLink), Notice: c.Title() + " was deleted."},
				r.console.Clients.Delete(r.Context(), c.ID)
		},
	}
}
