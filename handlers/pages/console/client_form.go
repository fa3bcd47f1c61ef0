package console

import (
	"net/url"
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
	}
)

// clientField is an option as the form asks for it.
type clientField struct {
	client.Option
	// Input names its template, and Choices are for a group.
	Input   string
	Choices []option
}

func clientFields(isNew bool) (fields []clientField) {
	for _, declared := range client.Options {
		if declared.NotInForm || declared.Fixed && !isNew {
			continue
		}
		field := clientField{Option: declared, Input: "field"}
		switch declared.Kind {
		case client.Switch:
			field.Input = "check"
		case client.GrantList:
			field.Input, field.Choices = "group", view.All(client.Grants, func(grant string) option {
				return option{Value: client.ShortGrant(grant), Help: grantHelp[grant]}
			})
		case client.ScopeList, client.WordList:
			field.Help += " Separate them by spaces."
		case client.URIList:
			field.Input, field.Help = "area", field.Help+" One on each line."
		case client.KeySet:
			field.Input = "area"
		case client.Duration:
			field.Label += " in seconds"
		}
		if declared.Fixed {
			field.Help += " It cannot be changed."
		}
		fields = append(fields, field)
	}
	return fields
}

// formValues is what the fields hold for a stored client.
func formValues(fields []clientField, c *storage.Client) url.Values {
	values := url.Values{}
	for _, field := range fields {
		switch items := field.Get(c); field.Kind {
		case client.GrantList:
			values[field.Name] = view.All(items, client.ShortGrant)
		case client.URIList:
			values[field.Name] = lines(items)
		default:
			values.Set(field.Name, strings.Join(items, " "))
		}
	}
	return values
}

// editedValues reads the fields that were not left as they were shown.
func (v *visit) editedValues(fields []clientField) client.Values {
	values := client.Values{}
	for _, field := range fields {
		switch {
		case !v.edits.Edited(field.Name):
		case field.Kind == client.GrantList:
			values[field.Name] = v.Form[field.Name]
		case field.Kind == client.ScopeList, field.Kind == client.WordList, field.Kind == client.URIList:
			values[field.Name] = v.words(field.Name)
		default:
			values[field.Name] = []string{v.text(field.Name)}
		}
	}
	return values
}

func newClient(v *visit) (form, error) {
	fields := clientFields(true)
	return form{
		screen: screen{Title: "New client", Trail: []link{clientsLink}}, Template: clientForm, Fields: fields,
		Button:  "Create client",
		Initial: url.Values{"grants": {client.GrantCode, client.GrantRefreshToken}, "scopes": {"openid profile email"}},
		submit: func() (outcome, error) {
			v.edits = page.Edits{} // for a new client, a suggestion that was left alone counts too
			_, secret, err := v.console.Clients.Create(v.Context(), v.editedValues(fields))
			return outcome{
				Path: clientPath(v.text("client_id")), Notice: "The client was created.", Secret: secret,
			}, err
		},
	}, nil
}

func editClient(v *visit, c *storage.Client) form {
	fields := clientFields(false)
	return form{
		screen: screen{Title: "Edit client"}, Template: clientForm, Fields: fields, Initial: formValues(fields, c),
		Button: "Save",
		submit: func() (outcome, error) {
			_, err := v.console.Clients.Update(v.Context(), c.ID, v.editedValues(fields))
			return outcome{Path: clientPath(c.ID), Notice: "The client was saved."}, err
		},
	}
}
