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

// linkRow is a linked identity, or an upstream that the user can link.
type linkRow struct {
	Title string
	// UpstreamID is set if the row is not linked yet, and Identity if it is.
	UpstreamID string
	Identity   *view.Identity
	// Managed is set if the upstream manages the user. Only an admin can then unlink the identity.
	Managed bool
}

func (r *request) links() (links []linkRow, err error) {
	all, err := r.pages.Upstreams.All(r.Context())
	if err != nil {
		return nil, err
	}
	identities, err := r.pages.Identities.Identities(r.Context(), r.User.ID)
	for _, linked := range identities {
		shown := linkRow{Title: linked.Provider, Identity: new(view.OfIdentity(linked))}
		if up := all.ByID(linked.Name()); up != nil {
			shown.Title, shown.Managed = up.Title(), account.Manages(up.Settings, r.User)
		}
		links = append(links, shown)
	}
	for _, up := range all.Listed() {
		if !slices.ContainsFunc(identities, func(linked *storage.LinkedIdentity) bool {
			return linked.Provider == up.Authority() || linked.Provider == up.ID
		}) {
			links = append(links, linkRow{Title: up.Title(), UpstreamID: up.ID})
		}
	}
	return links, err
}

func linkAccount(r *request) (form, error) {
	all, err := r.pages.Upstreams.All(r.Context())
	up := all.ByID(r.PathValue("upstream"))
	if up == nil {
		return form{}, cmp.Or(err, error(refusal.New(refusal.NotFound, "There is no such way to sign in")))
	}
	f := form{
		Title: "Link your " + up.Title() + " account", Inputs: []input{passwordInput},
		Button: "Continue to " + up.Title(), Lead: "You can then use that account to sign in here.",
	}
	link := func(confirmed *account.Authentication) error {
		location, err := r.pages.Upstreams.Begin(r.Context(), upstream.AuthRequest{
			UpstreamID: up.ID, BoundTo: r.pages.CSRFToken(r.Call), Next: r.section.Path, LinkTo: confirmed,
		})
		if err != nil {
			return err
		}
		return r.pages.RedirectToURL(r.Call, location)
	}
	if up.IsDirectory() {
		f.Button, f.Notice = "Link the account", "The account is linked. You can now sign in with it."
		f.Inputs = append(f.Inputs,
			input{name: "identifier", label: "Username in " + up.Title(), kind: "text", autocomplete: "off"},
			input{name: "directory_password", label: "Password in " + up.Title(), kind: "password",
				autocomplete: "off"})
		link = func(confirmed *account.Authentication) error {
			err := r.pages.Accounts.LinkDirectory(r.Context(), confirmed, account.Credentials{
				Identifier: r.Form.Get("identifier"), Password: r.Form.Get("directory_password"), DirectoryID: up.ID,
			})
			return refusal.WithMessage(refusal.RenameFields(err, map[string]string{"password": "directory_password"}),
				refusal.BadCredentials, "The username or password in "+up.Title()+" is wrong")
		}
	}
	f.submit = r.withPasswordCheck(link)
	return f, nil
}

func unlinkAccount(r *request) (form, error) {
	links, err := r.links()
	id := r.PathValue("id")
	at := slices.IndexFunc(links, func(l linkRow) bool { return l.Identity != nil && l.Identity.ID == id })
	if at < 0 {
		return form{}, cmp.Or(err, error(refusal.New(refusal.NotFound, "No such account is linked")))
	}
	return form{
		Title:  "Unlink your " + links[at].Title + " account?",
		Lead:   "You can no longer sign in with it, and other sessions that used it will end.",
		Inputs: []input{passwordInput}, Button: "Unlink the account", Dangerous: true,
		Notice: "The account is unlinked.",
		submit: r.withPasswordCheck(func(confirmed *account.Authentication) error {
			return r.pages.Identities.Unlink(r.Context(), confirmed, id)
		}),
	}, nil
}

// withPasswordCheck returns a submit function that reauthenticates the user before it calls change.
func (r *request) withPasswordCheck(change func(*account.Authentication) error) func() error {
	return func() error {
		auth, err := r.pages.Accounts.Reauthenticate(r.Context(), r.User, "password", r.Form.Get("password"))
		if err != nil {
			return err
		}
		return change(auth)
	}
}
