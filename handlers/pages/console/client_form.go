package console

import (
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/storage"
)

var (
	clientForm = loadForm("client_form.html")

	grantHelp = map[string]string{
		client.GrantCode:              "Users sign in on the hosted pages",
		client.GrantRefreshToken:      "Users stay signed in",
		client.GrantClientCredentials: "A service acts for itself",
		client.GrantPassword:          "The app itself asks for the password",
		client.GrantDevice:            "For TVs and command lines",
		client.GrantExchange:          "An API calls another for a user",
	}
	typeHelp = map[string]string{
		client.TypeWeb:     "An app with a server, which keeps a secret. Most self-hosted software is this",
		client.TypeSPA:     "An app that runs in the browser alone",
		client.TypeNative:  "A mobile or desktop app",
		client.TypeCLI:     "A command-line tool or a TV",
		client.TypeService: "A program that acts for itself, with no user",
		client.TypeAPI:     "An API that checks the tokens of other apps",
		client.TypeProxy:   "An app with no login of its own, behind nginx, Caddy or Traefik",
	}
)

// clientField is an option as the form asks for it.
type clientField struct {
	client.Option
	// Input names its template, and Choices are for a group.
	Input, Type, Autocomplete string
	Choices                   []option
	Page                      page.Page
}

// On gives the field the page that it is shown on.
func (f clientField) On(shown page.Page) clientField {
	f.Page = shown
	return f
}

// clientFields is the form's fields, and whether its client is a new one.
type clientFields struct {
	New bool
	all []clientField
}

// Basic returns the fields that most apps need, and More the rest.
func (f clientFields) Basic() []clientField { return f.those(true) }
func (f clientFields) More() []clientField  { return f.those(false) }

func (f clientFields) those(basic bool) []clientField {
	return slices.DeleteFunc(slices.Clone(f.all), func(field clientField) bool { return field.Basic != basic })
}

// fieldsFor returns the fields for a stored client, or for a new one if that is nil.
func fieldsFor(c *storage.Client) clientFields {
	fields := clientFields{New: c == nil}
	for _, declared := range client.Options {
		if declared.Fixed && c != nil {
			continue
		}
		field := clientField{Option: declared, Input: "field", Type: "text", Autocomplete: "off"}
		switch declared.Kind {
		case client.TypeChoice:
			field.Input, field.Type, field.Choices = "group", "radio", typeChoices(c)
		case client.Switch:
			field.Input = "check"
		case client.GrantList:
			field.Input, field.Choices = "group", view.All(client.Grants, func(grant string) option {
				return option{Value: client.ShortGrant(grant), Help: grantHelp[grant]}
			})
		case client.ScopeList, client.WordList:
			field.Help += " Separate them by spaces."
		case client.URIList, client.LineList:
			field.Input, field.Help = "area", field.Help+" One on each line."
		case client.KeySet:
			field.Input = "area"
		case client.Secret:
			field.Type, field.Autocomplete = "password", "new-password"
		case client.Duration:
			field.Label += " in seconds"
		}
		if declared.Fixed {
			field.Help += " It cannot be changed."
		}
		fields.all = append(fields.all, field)
	}
	return fields
}

func typeChoices(c *storage.Client) []option {
	choices := view.All(client.Types, func(name string) option { return option{Value: name, Help: typeHelp[name]} })
	if c == nil || c.Type == "" {
		choices = append(choices, option{Label: "none", Help: "You choose its grants and scopes yourself"})
	}
	return choices
}

// valuesOf is what the fields hold for a stored client.
func (f clientFields) valuesOf(c *storage.Client) url.Values {
	values := url.Values{}
	for _, field := range f.all {
		switch items := field.Get(c); field.Kind {
		case client.GrantList:
			values[field.Name] = view.All(items, client.ShortGrant)
		case client.URIList, client.LineList:
			values[field.Name] = lines(items)
		default:
			values.Set(field.Name, strings.Join(items, " "))
		}
	}
	return values
}

// read returns the fields that were edited, or for a new client, those that are filled in.
func (f clientFields) read(v *visit) client.Values {
	values := client.Values{}
	for _, field := range f.all {
		var items []string
		switch field.Kind {
		case client.GrantList:
			items = v.Form[field.Name]
		case client.ScopeList, client.WordList, client.URIList:
			items = v.words(field.Name)
		case client.LineList:
			items = v.linesOf(field.Name)
		default:
			items = []string{v.text(field.Name)}
		}
		if f.New && strings.Join(items, "") != "" || !f.New && v.edits.Edited(field.Name) {
			values[field.Name] = items
		}
	}
	return values
}

func newClient(v *visit) (form, error) {
	fields := fieldsFor(nil)
	return form{
		screen: screen{Title: "New client", Trail: []link{clientsLink}}, Template: clientForm, Fields: fields,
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
	fields := fieldsFor(c)
	return form{
		screen: screen{Title: "Edit client"}, Template: clientForm, Fields: fields, Initial: fields.valuesOf(c),
		Button: "Save",
		submit: func() (outcome, error) {
			_, secret, err := v.console.Clients.Update(v.Context(), c.ID, fields.read(v))
			return outcome{Path: clientPath(c.ID), Notice: "The client was saved.", Secret: secret}, err
		},
	}
}
