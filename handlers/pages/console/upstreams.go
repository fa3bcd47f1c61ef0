package console

import (
	"slices"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	settings "github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var (
	upstreamsLink    = link{"Upstreams", home + "/upstreams"}
	upstreamsPage    = load("upstreams.html")
	upstreamPage     = load("upstream.html")
	upstreamTestPage = load("upstream_test.html")

	upstreamTypes = []link{
		{"OpenID Connect", connector.TypeOIDC}, {"LDAP or Active Directory", connector.TypeLDAP},
		{"Google", connector.TypeGoogle}, {"Microsoft", connector.TypeMicrosoft}, {"GitHub", connector.TypeGitHub},
		{"GitLab", connector.TypeGitLab}, {"Apple", connector.TypeApple}, {"Plain OAuth 2", connector.TypeOAuth2},
	}
)

func upstreamLink(up *connector.Settings) link {
	return link{up.Title(), upstreamsLink.Path + "/" + up.ID}
}

func listUpstreams(v *visit) error {
	all, err := v.console.Upstreams.List(v.Context())
	if err != nil {
		return err
	}
	return v.render(upstreamsPage, screen{
		Title: "Upstreams", Lead: "The providers and directories through which people can sign in.",
		Body: struct {
			Upstreams []*connector.Settings
			Types     []link
		}{all, upstreamTypes},
	})
}

func showUpstream(v *visit) error {
	up, err := v.console.Upstreams.Get(v.Context(), v.PathValue("id"))
	if err != nil {
		return err
	}
	given := settings.Filter(connector.Options, func(o settings.Option) bool { return o.Get(up) != nil })
	return v.render(upstreamPage, screen{Title: up.Title(), Trail: []link{upstreamsLink}, Body: struct {
		view.Upstream
		Path string
		Rows []optionRow
	}{view.OfUpstream(v.console.Issuer.String())(up), upstreamLink(up).Path, optionRows(given, up)}})
}

func testUpstream(v *visit) error {
	k := v.console
	up, err := k.Upstreams.Get(v.Context(), v.PathValue("id"))
	if err != nil {
		return err
	}
	findings, err := k.Upstreams.Test(v.Context(), v.actor(), up.ID, k.Issuer.String(), v.text("user"))
	if err != nil {
		return err
	}
	v.PostForm = v.Form
	return v.render(upstreamTestPage,
		screen{Title: "Test", Trail: []link{upstreamsLink, upstreamLink(up)}, Body: struct {
			view.UpstreamTest
			IsDirectory bool
		}{view.OfFindings(findings), up.Type == connector.TypeLDAP}})
}

// upstreamFields has no input for the type, which the page's path gives.
func upstreamFields(kind string, isNew bool) optionFields {
	options := settings.Filter(connector.OptionsFor(kind), func(o settings.Option) bool { return o.Name != "type" })
	return fieldsFor(options, isNew)
}

func newUpstream(v *visit) (form, error) {
	kind := v.PathValue("type")
	at := slices.IndexFunc(upstreamTypes, func(known link) bool { return known.Path == kind })
	if at < 0 {
		return form{}, refusal.New(refusal.NotFound, "There is no such type of upstream")
	}
	fields := upstreamFields(kind, true)
	return form{
		screen:   screen{Title: "New upstream: " + upstreamTypes[at].Text, Trail: []link{upstreamsLink}},
		Template: optionsForm, Fields: fields, Button: "Add upstream",
		submit: func() (outcome, error) {
			values := fields.read(v)
			values["type"] = []string{kind}
			_, err := v.console.Upstreams.Create(v.Context(), v.actor(), values)
			return outcome{Path: upstreamsLink.Path + "/" + v.text("id"), Notice: "The upstream was added."}, err
		},
	}, nil
}

// aboutUpstream loads the upstream that the path names, and passes it to the function that builds the form.
func aboutUpstream(describe func(*visit, *connector.Settings) form) func(*visit) (form, error) {
	return func(v *visit) (form, error) {
		up, err := v.console.Upstreams.Get(v.Context(), v.PathValue("id"))
		if err != nil {
			return form{}, err
		}
		f := describe(v, up)
		f.Trail = []link{upstreamsLink, upstreamLink(up)}
		return f, nil
	}
}

func editUpstream(v *visit, up *connector.Settings) form {
	fields := upstreamFields(up.Type, false)
	return form{
		screen: screen{Title: "Edit upstream"}, Template: optionsForm, Fields: fields, Initial: fields.valuesOf(up),
		Button: "Save",
		submit: func() (outcome, error) {
			_, err := v.console.Upstreams.Update(v.Context(), v.actor(), up.ID, fields.read(v))
			return outcome{Path: upstreamLink(up).Path, Notice: "The upstream was saved."}, err
		},
	}
}

func deleteUpstream(v *visit, up *connector.Settings) form {
	return form{
		screen: screen{
			Title: "Delete this upstream?",
			Lead: "Users who signed in through this upstream are signed out, and lose the roles that it gave them. " +
				"Their accounts stay, and they can set a password by email.",
		},
		Button: "Delete upstream", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: upstreamsLink.Path, Notice: "The upstream " + up.ID + " was deleted."},
				v.console.Upstreams.Delete(v.Context(), v.actor(), up.ID)
		},
	}
}
