package console

import (
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/platform/refusal"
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

type clientFields struct {
	New    bool
	Grants []option
}

func grantOptions() []option {
	return view.All(client.Grants, func(grant string) option { return option{Value: client.ShortGrant(grant), Help: grantHelp[grant]} })
}

// clientSpec reads the form, all but the two fields that cannot be changed later.
func (v *visit) clientSpec(id string, public bool) (client.Spec, error) {
	spec := client.Spec{
		ID: id, Public: public, Name: v.text("name"), Trusted: v.ticked("trusted"), PKCEOptional: v.ticked("pkce_optional"),
		Offline: v.ticked("offline"),
		Grants:  v.Form["grants"], Scopes: v.words("scopes"), Audiences: v.words("audiences"), JWKS: v.text("jwks"),
		RedirectURIs: v.words("redirect_uris"), PostLogoutURIs: v.words("post_logout_redirect_uris"), BackchannelLogoutURI: v.text("backchannel_logout_uri"),
	}
	if text := v.text("refresh_grace"); text != "" {
		grace, err := time.ParseDuration(text + "s")
		if _, notNumber := strconv.ParseFloat(text, 64); err != nil || notNumber != nil {
			return spec, refusal.InvalidField("refresh_grace", "Refresh grace must be a number of seconds")
		}
		spec.RefreshGrace = &grace
	}
	return spec, nil
}

func newClient(v *visit) (form, error) {
	return form{
		screen: screen{Title: "New client", Trail: []link{clientsLink}}, Template: clientForm, Fields: clientFields{true, grantOptions()}, Button: "Create client",
		Initial: url.Values{"grants": {client.GrantCode, client.GrantRefreshToken}, "scopes": {"openid profile email"}},
		submit: func() (outcome, error) {
			spec, err := v.clientSpec(v.text("client_id"), v.ticked("public"))
			if err != nil {
				return outcome{}, err
			}
			_, secret, err := v.console.Clients.Create(v.Context(), spec)
			return outcome{Path: clientPath(spec.ID), Notice: "The client was created.", Secret: secret}, err
		},
	}, nil
}

func clientValues(c client.Spec) url.Values {
	values := url.Values{
		"name": {c.Name}, "trusted": tick(c.Trusted), "pkce_optional": tick(c.PKCEOptional), "grants": view.All(c.Grants, client.ShortGrant),
		"scopes": {strings.Join(c.Scopes, " ")}, "audiences": {strings.Join(c.Audiences, " ")}, "jwks": {c.JWKS}, "redirect_uris": lines(c.RedirectURIs),
		"post_logout_redirect_uris": lines(c.PostLogoutURIs), "backchannel_logout_uri": {c.BackchannelLogoutURI},
		"offline": tick(c.Offline), "refresh_grace": nil,
	}
	if c.RefreshGrace != nil {
		values.Set("refresh_grace", strconv.FormatFloat(c.RefreshGrace.Seconds(), 'f', -1, 64))
	}
	return values
}

func editClient(v *visit, c *storage.Client) form {
	// The row is read again under its lock, where the fields that were left alone take their values.
	edit := func(spec *client.Spec) {
		for name, stored := range clientValues(*spec) {
			if !v.edits.Edited(name) {
				v.Form[name] = stored
			}
		}
		*spec, _ = v.clientSpec(c.ID, c.Public) // What was typed has been checked.
		spec.Type = c.Type
	}
	return form{
		screen: screen{Title: "Edit client"}, Template: clientForm, Fields: clientFields{Grants: grantOptions()},
		Initial: clientValues(client.SpecOf(c)), Button: "Save",
		submit: func() (outcome, error) {
			_, err := v.clientSpec(c.ID, c.Public)
			if err == nil {
				_, err = v.console.Clients.Update(v.Context(), c.ID, edit)
			}
			return outcome{Path: clientPath(c.ID), Notice: "The client was saved."}, err
		},
	}
}
