package account

import (
	"cmp"
	"slices"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// link is an upstream, an identity, or both.
type link struct {
	Title string
	// UpstreamID is set for one that can be linked, and Identity for one that is.
	UpstreamID string
	Identity   *view.Identity
	// Governs says that only an admin can unlink it.
	Governs bool
}

func (v *visit) links() (links []link, err error) {
	all, err := v.pages.Upstreams.All(v.Context())
	if err != nil {
		return nil, err
	}
	identities, err := v.pages.Identities.Identities(v.Context(), v.User.ID)
	for _, linked := range identities {
		shown := link{Title: linked.Provider, Identity: new(view.OfIdentity(linked))}
		if up := all.ByID(linked.Name()); up != nil {
			shown.Title, shown.Governs = up.Title(), account.Manages(up.Settings, v.User)
		}
		links = append(links, shown)
	}
	for _, up := range all.Listed() {
		if !slices.ContainsFunc(identities, func(linked *storage.LinkedIdentity) bool {
			return linked.Provider == up.Authority() || linked.Provider == up.ID
		}) {
			links = append(links, link{Title: up.Title(), UpstreamID: up.ID})
		}
	}
	return links, err
}

func linkAccount(v *visit) (form, error) {
	all, err := v.pages.Upstreams.All(v.Context())
	up := all.ByID(v.PathValue("upstream"))
	if up == nil {
		return form{}, cmp.Or(err, error(refusal.New(refusal.NotFound, "There is no such way to sign in")))
	}
	f := form{
		Title: "Link your " + up.Title() + " account", Inputs: []input{passwordInput},
		Button: "Continue to " + up.Title(),
		Lead:   "It will then sign you in here.",
	}
	link := func(confirmed *account.Proof) error {
		location, err := v.pages.Upstreams.Begin(v.Context(), upstream.Trip{
			UpstreamID: up.ID, BoundTo: v.pages.FormToken(v.Call), Next: v.section.Path, LinkTo: confirmed,
		})
		if err != nil {
			return err
		}
		return v.pages.SendTo(v.Call, location)
	}
	if up.IsDirectory() {
		f.Button, f.Notice = "Link the account", "The account is linked. You can now sign in with it."
		f.Inputs = append(f.Inputs,
			input{name: "identifier", label: "Username in " + up.Title(), kind: "text", autocomplete: "off"},
			input{name: "directory_password", label: "Password in " + up.Title(), kind: "password",
				autocomplete: "off"})
		link = func(confirmed *account.Proof) error {
			err := v.pages.Accounts.LinkDirectory(v.Context(), confirmed, account.Credentials{
				Identifier: v.Form.Get("identifier"), Password: v.Form.Get("directory_password"), DirectoryID: up.ID,
			})
			return refusal.Reword(refusal.Rename(err, map[string]string{"password": "directory_password"}),
				refusal.BadCredentials, "The username or password in "+up.Title()+" is wrong")
		}
	}
	f.submit = v.confirmed(link)
	return f, nil
}

func unlinkAccount(v *visit) (form, error) {
	links, err := v.links()
	at := slices.IndexFunc(links, func(l link) bool { return l.Identity != nil && l.Identity.ID == v.PathValue("id") })
	if at < 0 {
		return form{}, cmp.Or(err, error(refusal.New(refusal.NotFound, "No such account is linked")))
	}
	return form{
		Title:  "Unlink your " + links[at].Title + " account?",
		Lead:   "It will no longer sign you in, and you are signed out wherever else you used it.",
		Inputs: []input{passwordInput}, Button: "Unlink the account", Dangerous: true,
		Notice: "The account is unlinked.",
		submit: v.confirmed(func(confirmed *account.Proof) error {
			return v.pages.Identities.Unlink(v.Context(), confirmed, v.PathValue("id"))
		}),
	}, nil
}

// confirmed returns a form's submit, which first makes sure of the user.
func (v *visit) confirmed(change func(*account.Proof) error) func() error {
	return func() error {
		proof, err := v.pages.Accounts.Confirm(v.Context(), v.User, "password", v.Form.Get("password"))
		if err != nil {
			return err
		}
		return change(proof)
	}
}
