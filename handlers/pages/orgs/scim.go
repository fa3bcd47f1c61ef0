package orgs

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/identity/provisioning"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/storage"
)

const scimSuffix = "/sso/scim"

var (
	scimPage      = load("scim.html")
	scimTokenPage = load("scim_token.html")

	errMappingsChanged = refusal.Of(refusal.Conflict, i18n.T("error.form.edit_conflict"))
)

func (p *Pages) scimRoutes() []web.Route {
	sso := p.in(ssoTab)
	return slices.Concat(
		[]web.Route{sso.get(scimSuffix+"/{id}", editSCIM), sso.post(scimSuffix+"/{id}", editSCIM).WithLargeBody()},
		sso.form(scimSuffix, addSCIM),
		sso.form(scimSuffix+"/{id}/token", replaceSCIMToken),
		sso.form(scimSuffix+"/{id}/remove", removeSCIM),
	)
}

func (r *request) scim() *provisioning.Registry { return r.pages.SCIM.ForOrg(r.access.Org.ID) }

func (r *request) scimConnection() (*storage.SCIMConnection, error) {
	c, err := r.scim().Get(r.Context(), r.actor(), r.PathValue("id"))
	if refusal.Is(err, refusal.NotFound) {
		return nil, errors.Join(err, org.ErrNotFound) // A form then answers 404, instead of redirecting.
	}
	return c, err
}

type scimView struct {
	ID string
	view.SCIMConnectionInfo
	mappingHelp
	// Mappings has one role mapping on each line.
	Mappings          string
	State             page.State
	Refused, Accepted []view.SCIMRequest
}

func newSCIMView(issuer string, c *storage.SCIMConnection, log []*storage.SCIMRequest) scimView {
	shown := scimView{
		ID: c.ID, SCIMConnectionInfo: view.OfSCIMConnection(issuer)(c).Extra,
		Mappings: strings.Join(c.MapRoles, "\n"), State: mappingsState(c),
	}
	// Refusals have their own list, because a sync would bury them among its other requests.
	for _, logged := range view.Map(log, view.OfSCIMRequest) {
		if logged.Cause != "" {
			shown.Refused = append(shown.Refused, logged)
		} else {
			shown.Accepted = append(shown.Accepted, logged)
		}
	}
	return shown
}

// editSCIM shows a connection with its log, and saves its role mappings.
func editSCIM(r *request) error {
	c, err := r.scimConnection()
	if err != nil {
		return err
	}
	show := func(r *request, problem *refusal.Error) error { return showSCIM(r, c, problem) }
	if r.Method != http.MethodPost {
		return show(r, nil)
	} else if mappingsState(c).Check(r.Call) != nil {
		return show(r, errMappingsChanged)
	}
	values := option.Values{"map_roles": r.postedLines("map_roles")}
	if _, err := r.scim().Update(r.Context(), r.actor(), c.ID, values); err != nil {
		return showRefusal(r, err, show)
	}
	return r.finishAt(r.links().To(scimSuffix+"/"+c.ID), i18n.T("orgs.settings.done"), nil)
}

func mappingsState(c *storage.SCIMConnection) page.State {
	return page.StateOf("", "", nil, c.MapRoles)
}

func showSCIM(r *request, c *storage.SCIMConnection, problem *refusal.Error) error {
	log, err := r.scim().Requests(r.Context(), r.actor(), c.ID)
	if err != nil {
		return err
	}
	shown := newSCIMView(r.pages.Issuer.String(), c, log)
	if shown.mappingHelp, err = r.mappingHelp(); err != nil {
		return err
	}
	return r.render(scimPage, i18n.T("orgs.scim.connection"), problem, shown)
}

func (r *request) showSCIMToken(c *storage.SCIMConnection) error {
	r.showsSecret = true
	return r.render(scimTokenPage, i18n.T("orgs.scim.token.title"), nil, newSCIMView(r.pages.Issuer.String(), c, nil))
}

func addSCIM(r *request) (form, error) {
	var created *storage.SCIMConnection
	f := addSCIMForm()
	f.submit = func() (err error) {
		created, err = r.scim().Create(r.Context(), r.actor(), nil)
		return err
	}
	f.showResult = func() error { return r.showSCIMToken(created) }
	return f, nil
}

func addSCIMForm() form {
	return form{Title: i18n.T("orgs.scim.add"), Lead: i18n.T("orgs.scim.add.lead"), Button: i18n.T("orgs.scim.create")}
}

func replaceSCIMToken(r *request) (form, error) {
	c, err := r.scimConnection()
	if err != nil {
		return form{}, err
	}
	f := replaceSCIMTokenForm()
	f.version = []string{c.TokenHash} // An old tab must not end the overlap of a replacement that it has not seen.
	f.submit = func() (err error) {
		overlap := rotation.DefaultOverlap
		if r.PostForm.Get(checkboxField) != "" {
			overlap = 0
		}
		c, err = r.scim().RotateSecret(r.Context(), r.actor(), c.ID, overlap)
		return err
	}
	f.showResult = func() error { return r.showSCIMToken(c) }
	return f, nil
}

func replaceSCIMTokenForm() form {
	return form{
		Title: i18n.T("orgs.scim.replace"), Lead: i18n.T("orgs.scim.replace.lead"),
		Checkbox: i18n.T("orgs.scim.replace.leaked"), Button: i18n.T("orgs.scim.replace"),
	}
}

func removeSCIM(r *request) (form, error) {
	c, err := r.scimConnection()
	if err != nil {
		return form{}, err
	}
	f := removeSCIMForm()
	f.submit = func() error { return r.scim().Delete(r.Context(), r.actor(), c.ID) }
	return f, nil
}

func removeSCIMForm() form {
	f := removeConnectionForm()
	f.Lead = i18n.T("orgs.scim.remove.lead")
	return f
}
