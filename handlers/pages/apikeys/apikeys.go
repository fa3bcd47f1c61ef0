// Package apikeys has the pages for API keys, which /account and an organisation's pages both show in their own frames.
package apikeys

import (
	"embed"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/apikey"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

//go:embed templates
var templates embed.FS

// Suffix ends the path of the list. The forms are below it.
const Suffix = "/api-keys"

// ScopesField is the one input that has several values.
const ScopesField = "scopes"

var (
	Title = i18n.T("api_keys.title")

	newTitle, createdTitle = i18n.T("api_keys.new"), i18n.T("api_keys.created")
	// lifetimes are the choices of the form, in days. The first is the default.
	lifetimes = []int{int(apikey.DefaultLifetime / day), 7, 30, 365}
)

const day = 24 * time.Hour

// Templates are the pages within one frame, which must define "ownerForm": the hidden inputs of a form.
type Templates struct{ list, form, created page.Template }

func In(frame page.Template) Templates {
	return Templates{
		frame.With(templates, "api_keys.html"), frame.With(templates, "api_key_form.html"),
		frame.With(templates, "api_key.html"),
	}
}

// View is the data of all three pages.
type View struct {
	// Path is that of the list, and Query is what each link must pass on.
	Path   string
	Query  url.Values
	ForOrg bool
	Keys   []view.APIKey
	APIs   []*storage.Client
	// API is the one that the form is for.
	API           *storage.Client
	Scopes        []ScopeChoice
	NeedsPassword bool
	// Text is a new key.
	Text string
}

type ScopeChoice struct {
	Name, Description string
	Checked           bool
}

// ListURL and FormURL return local URLs.
func (v View) ListURL() string { return strings.TrimSuffix(v.Path+"?"+v.Query.Encode(), "?") }

func (v View) FormURL(apiID string) string {
	query := url.Values{"api": {apiID}}
	maps.Copy(query, v.Query)
	return v.Path + "/new?" + query.Encode()
}

// APIName returns an API's name, or its ID if it no longer accepts keys.
func (v View) APIName(id string) string {
	if at := slices.IndexFunc(v.APIs, func(api *storage.Client) bool { return api.ID == id }); at >= 0 {
		return v.APIs[at].Title()
	}
	return id
}

func (View) Lifetimes() []int { return lifetimes }

// Request is a signed-in user's request about their own keys, or about those of an organisation that they manage.
type Request struct {
	*web.Call
	Browsers  *page.Browsers
	Keys      *apikey.SelfService
	Browser   *session.BrowserSession
	OrgID     string
	Templates Templates
	View      View
	// Render shows a page in the frame. Finish returns to the list, which shows the notice or the refusal.
	Render func(page.Template, page.Page) error
	Finish func(i18n.Text, error) error
}

func (r Request) List() error {
	owner := apikey.Owner{OrgID: r.OrgID}
	if r.OrgID == "" {
		owner.UserID = r.Browser.User.ID
	}
	keys, err := r.Keys.List(r.Context(), owner)
	if err == nil {
		r.View.APIs, err = r.Keys.Clients.AcceptingAPIKeys(r.Context())
	}
	if err != nil {
		return err
	}
	r.View.Keys, r.View.ForOrg = view.Map(keys, view.OfAPIKey), r.OrgID != ""
	return r.Render(r.Templates.list, page.Page{Title: Title, Data: r.View})
}

// Create shows the form for a new key, and handles it.
func (r Request) Create() error {
	err := r.loadForm()
	var problem *refusal.Error
	if err == nil && r.Method == http.MethodPost {
		var created apikey.Created
		if created, err = r.submit(); err == nil {
			r.View.Text = created.Text
			return r.Render(r.Templates.created,
				page.Page{Title: createdTitle, Data: r.View, Secret: true, Restart: r.View.ListURL()})
		} else if !needsSignIn(err) {
			problem, err = page.SplitRefusal(err)
		}
	}
	switch {
	case needsSignIn(err):
		return r.Browsers.ReauthenticateFor(r.Call, r.View.FormURL(r.View.API.ID), refusal.From(err))
	case err != nil:
		return r.Finish(i18n.Text{}, err)
	}
	return r.Render(r.Templates.form,
		page.Page{Title: newTitle, Problem: problem, Data: r.View, Restart: r.View.FormURL(r.View.API.ID)})
}

func needsSignIn(err error) bool {
	return refusal.Is(err, refusal.ReauthenticationRequired) || refusal.Is(err, refusal.PasskeyRequired)
}

func (r *Request) loadForm() (err error) {
	if r.View.API, err = r.Keys.API(r.Context(), r.Form.Get("api")); err != nil {
		return err
	}
	described, err := r.Keys.Clients.Scopes(r.Context())
	if err != nil {
		return err
	}
	for _, name := range apikey.ScopesOf(r.View.API) {
		choice := ScopeChoice{Name: name, Checked: slices.Contains(r.PostForm[ScopesField], name)}
		if at := slices.IndexFunc(described, func(s client.Scope) bool { return s.Name == name }); at >= 0 {
			choice.Description = described[at].Description
		}
		r.View.Scopes = append(r.View.Scopes, choice)
	}
	// A user without a password learns that they must sign in again before they fill the form in.
	r.View.NeedsPassword, err = r.Keys.Passwords.HasPassword(r.Context(), r.Browser.User)
	if err == nil && !r.View.NeedsPassword {
		_, err = r.Keys.Passwords.Reauthenticate(r.Context(), r.Browser.User, "", "")
	}
	return err
}

func (r Request) submit() (apikey.Created, error) {
	request := apikey.Request{API: r.View.API.ID, Name: r.PostForm.Get("name"), Scopes: r.PostForm[ScopesField]}
	if chosen := r.PostForm.Get("expires_in"); chosen != "" {
		days, _ := strconv.ParseUint(chosen, 10, 16) // The service refuses what an error gives.
		request.Lifetime = new(time.Duration(days) * day)
	}
	return r.Keys.Create(r.Context(), apikey.Maker{
		Subject: r.Browser.Subject, Methods: session.AuthMethodsOf(r.Browser.Session),
		Password: r.PostForm.Get("password"),
	}, r.OrgID, request)
}

// Revoke needs no page.State, because a key's ID is never used again.
func (r Request) Revoke() error {
	done := i18n.T("api_keys.revoked")
	if r.OrgID != "" {
		return r.Finish(done, r.Keys.RevokeInOrg(r.Context(), r.Browser.AsMember(), r.OrgID, r.PathValue("key")))
	}
	return r.Finish(done, r.Keys.RevokeOwn(r.Context(), r.Browser.User.ID, r.PathValue("key")))
}

// Samples returns the pages with made-up data. inFrame completes each one.
func (t Templates) Samples(inFrame func(string, page.Template, i18n.Text, View) page.Sample) []page.Sample {
	api := page.SampleApp
	shown := View{
		APIs: []*storage.Client{api}, API: api, Scopes: []ScopeChoice{{Name: "0123"}}, NeedsPassword: true,
		Text: "0123456789",
		Keys: []view.APIKey{{
			Name: api.Name, Hint: "0123", API: api.ID, CreatedAt: page.SampleTime, ExpiresAt: page.SampleTime,
		}},
	}
	return []page.Sample{
		inFrame("api-keys", t.list, Title, shown), inFrame("api-key-new", t.form, newTitle, shown),
		inFrame("api-key-created", t.created, createdTitle, shown),
	}
}
