package console

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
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
	Paging paging
}

func listUsers(v *visit) (err error) {
	var list userList
	if list.Roles, err = v.console.Roles.List(v.Context()); err != nil {
		return err
	}
	users, next, err := v.searchUsers()
	problem, err := page.SplitRefusal(err)
	if err != nil {
		return err
	}
	list.Users, list.Paging = view.All(users, view.OfUser), v.paging(usersLink.Path, len(users), next)
	return v.render(usersPage, screen{Title: "Users", Problem: problem, Body: list})
}

// searchUsers returns a page of users. An exact match comes first, even if it lies beyond the scan limit.
func (v *visit) searchUsers() ([]*storage.User, int64, error) {
	var problems refusal.Fields
	filter := storage.UserFilter{
		Search: v.text("search"), Role: v.text("role"), AfterID: v.readFilters(&problems), Limit: pageSize,
		Reach: userScanLimit,
	}
	if err := problems.Err(); err != nil {
		return nil, 0, err
	}
	users, next, err := v.console.Accounts.List(v.Context(), filter)
	if err != nil || filter.Search == "" {
		return users, next, err
	}
	named, err := v.console.Accounts.Find(v.Context(), filter.Search)
	if refusal.Is(err, refusal.NotFound) {
		return users, next, nil
	} else if err != nil {
		return nil, 0, err
	}
	users = slices.DeleteFunc(users, func(user *storage.User) bool { return user.ID == named.ID })
	if filter.AfterID == 0 && (filter.Role == "" || slices.Contains(named.Roles, filter.Role)) {
		users = slices.Insert(users, 0, named)
	}
	return users, next, nil
}

type userDetails struct {
	view.User
	Path string
	// HasMorePermissions is set if this user has a server permission that the signed-in admin lacks.
	HasMorePermissions bool
	HasPassword        bool
	Ownership          account.Ownership
	Factors            mfa.Status
	Passkeys           int
	Identities         []view.Identity
	Sessions           []view.Session
	Events             []event
}

// Device returns the device name that the user also sees on /account.
func (userDetails) Device(userAgent string) string { return caller.DeviceName(userAgent) }

// App returns the client ID, or a description for a built-in client.
func (userDetails) App(clientID string) string { return client.Describe(clientID) }

func showUser(v *visit) error {
	k, ctx := v.console, v.Context()
	user, catalog, err := v.userFromPath()
	if err != nil {
		return err
	}
	details := userDetails{
		User: view.OfUser(user), Path: userPath(user.ID), HasPassword: user.PasswordHash != "",
		HasMorePermissions: role.RequireAll(v.actor(), catalog.Permissions(user.Roles...)) != nil,
	}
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
	details.Identities = view.All(identities, view.OfIdentity)
	sessions, err := k.Sessions.List(ctx, user.ID)
	if err != nil {
		return err
	}
	details.Sessions = view.OfSessions(sessions, v.browser.Session.ID).Sessions
	if v.may(role.ToReadAudit) {
		if details.Events, _, err = v.events(storage.AuditFilter{UserID: user.ID, Limit: userEvents}); err != nil {
			return err
		}
	}
	return v.render(userPage, screen{Title: cmp.Or(user.Name, user.Email), Trail: []link{usersLink}, Body: details})
}

func (v *visit) userFromPath() (*storage.User, *role.Catalog, error) {
	user, err := v.console.Accounts.Find(v.Context(), v.PathValue("id"))
	if err != nil {
		return nil, nil, err
	}
	catalog, err := v.console.Roles.Catalog(v.Context())
	return user, catalog, err
}

// withUser looks up the user in the path for a form. It refuses an admin who lacks any of that user's server
// permissions, because the change itself would be refused.
func withUser(describe func(*visit, *storage.User) (form, error)) func(*visit) (form, error) {
	return func(v *visit) (form, error) {
		user, catalog, err := v.userFromPath()
		if err != nil {
			return form{}, err
		}
		if err := role.RequireAll(v.actor(), catalog.Permissions(user.Roles...)); err != nil {
			return form{}, err
		}
		f, err := describe(v, user)
		f.Trail = []link{usersLink, {cmp.Or(user.Name, user.Email), userPath(user.ID)}}
		return f, err
	}
}
