package console

import (
	"cmp"
	"net/url"
	"slices"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var (
	scopesLink = link{"Scopes", home + "/scopes"}
	scopesPage = load("scopes.html")
	scopeForm  = loadForm("scope_form.html")
)

type scopeRow struct {
	client.Scope
	Path string
}

func listScopes(v *visit) error {
	scopes, err := v.console.Clients.Scopes(v.Context())
	if err != nil {
		return err
	}
	return v.render(scopesPage, screen{
		Title: "Scopes", Lead: "The consent page shows each scope's description, or else its name.",
		Body: view.All(scopes, func(scope client.Scope) scopeRow {
			return scopeRow{scope, scopesLink.Path + "/" + url.PathEscape(scope.Name)}
		}),
	})
}

func (v *visit) findScope(name string) (client.Scope, error) {
	scopes, err := v.console.Clients.Scopes(v.Context())
	if at := slices.IndexFunc(scopes, func(scope client.Scope) bool { return scope.Name == name }); at >= 0 {
		return scopes[at], nil
	}
	return client.Scope{}, cmp.Or(err, client.ErrNoScope(name))
}

func (v *visit) setScope(name string) (outcome, error) {
	_, err := v.console.Clients.SetScope(v.Context(), client.Scope{Name: name, Description: v.text("description")})
	return outcome{Path: scopesLink.Path, Notice: "The scope " + name + " was saved."}, err
}

func newScope(v *visit) (form, error) {
	return form{
		screen: screen{Title: "Describe a scope", Trail: []link{scopesLink}}, Template: scopeForm, Fields: true,
		Button: "Save",
		submit: func() (outcome, error) {
			if _, err := v.findScope(v.text("name")); err == nil { // SetScope would silently overwrite it.
				return outcome{}, refusal.InvalidField("name", "This scope has a description already")
			}
			return v.setScope(v.text("name"))
		},
	}, nil
}

func withScope(describe func(*visit, client.Scope) form) func(*visit) (form, error) {
	return func(v *visit) (form, error) {
		scope, err := v.findScope(v.PathValue("name"))
		f := describe(v, scope)
		f.Trail = []link{scopesLink}
		return f, err
	}
}

func editScope(v *visit, scope client.Scope) form {
	return form{
		screen: screen{Title: "Edit the scope " + scope.Name}, Template: scopeForm, Button: "Save",
		Initial: url.Values{"description": {scope.Description}},
		submit:  func() (outcome, error) { return v.setScope(scope.Name) },
	}
}

func deleteScope(v *visit, scope client.Scope) form {
	return form{
		screen: screen{Title: "Remove this description?", Lead: "Clients keep the scope " + scope.Name + "."},
		Button: "Remove description", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: scopesLink.Path, Notice: "The description of " + scope.Name + " was removed."},
				v.console.Clients.DeleteScope(v.Context(), scope.Name)
		},
	}
}
