package console

import (
	"errors"
	"net/url"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	scimLink     = link{"SCIM", home + "/scim"}
	scimListPage = load("scim_connections.html")
	scimPage     = load("scim_connection.html")
)

func scimPath(id string) string { return scimLink.Path + "/" + id }

// scimRow is a row of the list of connections. Owner is empty for one of the server's own.
type scimRow struct {
	*storage.SCIMConnection
	Owner link
}

func listSCIM(r *request) (err error) {
	var own []*storage.SCIMConnection
	if r.may(role.ToManageSCIM) {
		if own, err = r.console.SCIM.List(r.Context(), r.actor(), ""); err != nil {
			return err
		}
	}
	ofOrgs, err := r.console.SCIM.ListOfAllOrgs(r.Context(), r.actor(), page.ListSize+1)
	if err != nil {
		return err
	}
	body := struct {
		Rows []scimRow
		More bool
	}{More: len(ofOrgs) > page.ListSize}
	for _, connection := range append(own, ofOrgs[:min(len(ofOrgs), page.ListSize)]...) {
		row := scimRow{SCIMConnection: connection}
		if connection.Org != "" {
			if row.Owner, err = r.orgLabel(connection.Org); err != nil {
				return err
			}
		}
		body.Rows = append(body.Rows, row)
	}
	return r.render(scimListPage, pageData{
		Title: "SCIM connections", Body: body,
		Lead: "A connection lets an identity provider create, change and deactivate users and groups.",
	})
}

// scimFromPath returns the connection that the path names, and its organisation if it has one.
func (r *request) scimFromPath() (*storage.SCIMConnection, *storage.Org, error) {
	connection, err := r.console.SCIM.Get(r.Context(), r.actor(), r.PathValue("id"))
	if err != nil || connection.Org == "" {
		return connection, nil, err
	}
	owner, err := r.findOrg(connection.Org)
	return connection, owner, err
}

func showSCIM(r *request) error {
	connection, owner, err := r.scimFromPath()
	if err != nil {
		return err
	}
	requests, err := r.console.SCIM.Requests(r.Context(), r.actor(), connection.ID)
	if err != nil {
		return err
	}
	named, warnings := *connection, warnIf(connection.TokenHash == "",
		"This connection is being deleted, and has no token. If it stays, delete it again.")
	if owner != nil {
		named.Org = owner.Slug
		warnings = append(warnings, warnIf(len(owner.Domains) == 0,
			"The organisation has no verified domain, so every user will be refused.")...)
	}
	return r.render(scimPage, pageData{
		Title: connection.ID, Breadcrumbs: breadcrumbsIn(owner, scimLink),
		Body: struct {
			view.SCIMConnectionInfo
			Path     string
			Warnings []string
			Rows     []optionRow
			Requests []view.SCIMRequest
		}{
			view.OfSCIMConnection(r.console.Issuer.String())(connection).Extra, scimPath(connection.ID), warnings,
			optionRows(provisioning.Options, &named), view.Map(requests, view.OfSCIMRequest),
		},
		isCurrent: func(token string) (bool, error) { return provisioning.HasToken(connection, token), nil },
	})
}

func newSCIM(r *request) (form, error) {
	fields := fieldsFor(provisioning.Options, true).withHelp("org", "That needs every permission.")
	return form{
		Title: "New SCIM connection", Breadcrumbs: []link{scimLink},
		Template: optionsForm, Fields: fields, Suggested: url.Values{"org": {r.text("org")}}, Button: "Add connection",
		submit: func() (outcome, error) {
			connection, err := r.console.SCIM.Create(r.Context(), r.actor(), fields.read(r))
			if errors.Is(err, org.ErrNotFound) {
				return outcome{}, refusal.InvalidField("org", "There is no organisation "+refusal.Quote(r.text("org")))
			} else if err != nil {
				return outcome{}, err
			}
			return outcome{
				Path: scimPath(connection.ID), Notice: "The connection was added.", Secret: connection.Token,
			}, nil
		},
	}, nil
}

// withSCIM loads the connection that the path names, and passes it to the function that builds the form.
func withSCIM(describe func(*request, *storage.SCIMConnection) form) func(*request) (form, error) {
	return func(r *request) (form, error) {
		connection, owner, err := r.scimFromPath()
		if err != nil {
			return form{}, err
		}
		f := describe(r, connection)
		// An ID can be used again after a deletion, even for another organisation.
		f.Version = append(f.Version, connection.CreatedAt.Time().UTC().Format(time.RFC3339Nano))
		f.Breadcrumbs = append(breadcrumbsIn(owner, scimLink), link{connection.ID, scimPath(connection.ID)})
		return f, nil
	}
}

func editSCIM(r *request, connection *storage.SCIMConnection) form {
	fields := fieldsFor(provisioning.Options, false).withHelp("token", "The old token also works for a day.").
		withHelp("token", view.OverlapWarning(connection.OldUntil))
	return form{
		Title: "Edit SCIM connection", Lead: "When you change the mappings, the users' roles change at once.",
		Template: optionsForm, Fields: fields, Initial: fields.valuesOf(connection), Button: "Save",
		submit: func() (outcome, error) {
			_, err := r.console.SCIM.Update(r.Context(), r.actor(), connection.ID, fields.read(r))
			return outcome{Path: scimPath(connection.ID), Notice: "The connection was saved."}, err
		},
	}
}

func rotateSCIMToken(r *request, connection *storage.SCIMConnection) form {
	f := r.rotationForm(secretRotation{
		name: connection.ID, path: scimPath(connection.ID), oldUntil: connection.OldUntil,

		rotate: func(overlap time.Duration) (string, error) {
			rotated, err := r.console.SCIM.RotateSecret(r.Context(), r.actor(), connection.ID, overlap)
			if err != nil {
				return "", err
			}
			return rotated.Token, nil
		},
	})
	f.Version = []string{connection.TokenHash}
	return f
}

func deleteSCIM(r *request, connection *storage.SCIMConnection) form {
	return form{
		Title: "Delete this SCIM connection?",
		Lead: "Its token stops working, and its users lose the roles that it gave. Accounts and memberships stay, " +
			"and the provider can no longer deactivate them.",
		Version: versionOf(provisioning.Options, connection), Button: "Delete connection", Danger: true,
		submit: func() (outcome, error) {
			done := outcome{
				Path: parentIn(connection.Org, scimLink), Notice: "The connection " + connection.ID + " was deleted.",
			}
			return done, r.console.SCIM.Delete(r.Context(), r.actor(), connection.ID)
		},
	}
}
