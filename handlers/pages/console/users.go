package console

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	// userScanLimit is the most users that one page of a search scans.
	userScanLimit = 250_000
	userEvents    = 10
)

var (
	usersLink = link{"Users", home + "/users"}
	usersPage = load("users.html")
	userPage  = load("user.html")
)

func userPath(id int64) string { return usersLink.Path + "/" + strconv.FormatInt(id, 10) }

type userList struct {
	Users  []view.User
	Roles  []role.Definition
	Paging page.Paging
}

func listUsers(r *request) (err error) {
	var list userList
	if list.Roles, err = r.console.Roles.List(r.Context()); err != nil {
		return err
	}
	users, next, err := r.searchUsers()
	problem, err := page.SplitRefusal(err)
	if err != nil {
		return err
	}
	list.Users, list.Paging = view.Map(users, view.OfUser), r.paging(len(users), next)
	return r.render(usersPage, pageData{Title: "Users", Problem: problem, Body: list})
}

// searchUsers returns a page of users. An exact match comes first, even if it lies beyond the scan limit.
func (r *request) searchUsers() ([]*storage.User, int64, error) {
	var problems refusal.Fields
	filter := storage.UserFilter{
		Search: r.text("search"), Role: r.text("role"), AfterID: r.readFilters(&problems), Limit: page.ListSize,
		ScanLimit: userScanLimit,
	}
	if err := problems.Err(); err != nil {
		return nil, 0, err
	}
	users, next, err := r.console.Accounts.List(r.Context(), filter)
	if err != nil || filter.Search == "" {
		return users, next, err
	}
	exact, err := r.console.Accounts.Find(r.Context(), filter.Search)
	if refusal.Is(err, refusal.NotFound) {
		return users, next, nil
	} else if err != nil {
		return nil, 0, err
	}
	users = slices.DeleteFunc(users, func(user *storage.User) bool { return user.ID == exact.ID })
	if filter.AfterID == 0 && (filter.Role == "" || slices.Contains(exact.Roles, filter.Role)) {
		users = slices.Insert(users, 0, exact)
	}
	return users, next, nil
}

type userDetails struct {
	view.User
	MayImpersonate bool
	Metadata       []optionRow
	Path           string
	// HasMorePermissions is set if this user has a server permission that the signed-in admin lacks.
	HasMorePermissions bool
	HasPassword        bool
	Ownership          account.Ownership
	Factors            mfa.Status
	Passkeys           int
	Identities         []view.Identity
	Sessions           []*session.Group
	// CurrentSession is the ID of the admin's own browser session.
	CurrentSession  string
	Paging          page.Paging // of the sessions
	Events          []event
	Memberships     []view.Membership
	MoreMemberships bool
}

// Device returns the device name that the user also sees on /account.
func (userDetails) Device(userAgent string) string { return caller.DeviceName(userAgent).String() }

// App returns the client ID, or a description for a built-in client.
func (userDetails) App(clientID string) string { return client.DisplayName(clientID).String() }

func showUser(r *request) error {
	k, ctx := r.console, r.Context()
	user, catalog, err := r.userFromPath()
	if err != nil {
		return err
	}
	details := userDetails{
		User: view.OfUser(user), Path: userPath(user.ID), HasPassword: user.PasswordHash != "",
		HasMorePermissions: role.RequireAll(r.actor(), catalog.ServerPermissions(user.Roles...)) != nil,
	}
	details.MayImpersonate = k.Sessions.Impersonation && r.may(role.ToImpersonate) && !details.HasMorePermissions &&
		!user.Disabled && user.ID != r.browser.User.ID
	details.Metadata = slices.DeleteFunc(optionRows(account.MetadataOptions, user.UserMetadata),
		func(row optionRow) bool { return row.Lines == nil })
	if details.Ownership, err = k.Accounts.Ownership(ctx, user); err != nil {
		return err
	}
	if details.Factors, err = k.Sessions.Factors.Status(ctx, user.ID); err != nil {
		return err
	}
	passkeys, err := k.Passkeys.List(ctx, user.ID)
	if err != nil {
		return err
	}
	details.Passkeys = len(passkeys)
	identities, err := k.Upstreams.Identities(ctx, user.ID)
	if err != nil {
		return err
	}
	details.Identities = view.Map(identities, view.OfIdentity)
	sessions, err := k.Sessions.Groups(ctx, user.ID)
	if err != nil {
		return err
	}
	shown, err := page.Paginate(r.Call, sessions)
	if err != nil {
		return err
	}
	details.Sessions, details.Paging, details.CurrentSession = shown.Items, shown.Paging, r.browser.Session.ID
	if r.may(role.ToManageOrgs) {
		memberships, next, err := k.Orgs.OfUser(ctx, user.ID, "", previewSize)
		if err != nil {
			return err
		}
		details.Memberships, details.MoreMemberships = view.Map(memberships, view.OfMembership), next != ""
	}
	if r.may(role.ToReadAudit) {
		if details.Events, _, err = r.events(storage.AuditFilter{UserID: user.ID, Limit: userEvents}); err != nil {
			return err
		}
	}
	return r.render(userPage, pageData{
		Title: cmp.Or(user.Name, user.Email), Breadcrumbs: []link{usersLink}, Body: details,
		isCurrent: func(link string) (bool, error) { return k.Sessions.IsImpersonationLink(ctx, link) },
	})
}

func (r *request) userFromPath() (*storage.User, *role.Catalog, error) {
	user, err := r.console.Accounts.Find(r.Context(), r.PathValue("id"))
	if err != nil {
		return nil, nil, err
	}
	catalog, err := r.console.Roles.Catalog(r.Context())
	return user, catalog, err
}

// withUser looks up the user in the path for a form. It refuses an admin who lacks any of that user's server
// permissions, because the change itself would be refused.
func withUser(describe func(*request, *storage.User) (form, error)) func(*request) (form, error) {
	return func(r *request) (form, error) {
		user, catalog, err := r.userFromPath()
		if err != nil {
			return form{}, err
		}
		if err := role.RequireAll(r.actor(), catalog.ServerPermissions(user.Roles...)); err != nil {
			return form{}, err
		}
		f, err := describe(r, user)
		if f.Initial == nil { // A form with initial values merges others' changes instead.
			f.Version = slices.Concat(f.Version, user.Roles, []string{strconv.FormatBool(user.Disabled)})
		}
		f.Breadcrumbs = []link{usersLink, {cmp.Or(user.Name, user.Email), userPath(user.ID)}}
		return f, err
	}
}
