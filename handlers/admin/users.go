package admin

import (
	"net/http"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

func (a *API) userRoutes() []web.Route {
	const ok, conflict = http.StatusOK, http.StatusConflict
	return slices.Concat(
		a.require(role.ToReadUsers,
			web.JSON("GET /api/admin/users", "Search users", ok, a.listUsers),
			web.JSON("GET /api/admin/users/{id}", "Get a user by id, UUID or email", ok, a.getUser),
			web.JSON("GET /api/admin/users/{id}/sessions", "List a user's sessions", ok, withUser(a, a.listSessions))),
		a.require(role.ToManageUsers,
			web.JSON("POST /api/admin/users", "Create a user", http.StatusCreated, a.createUser).WithErrors(conflict),
			web.JSON("PATCH /api/admin/users/{id}", "Edit, disable or enable a user, or set their password", ok,
				a.updateUser).WithErrors(conflict),
			web.JSON("DELETE /api/admin/users/{id}", "Delete a user", ok, withUser(a, a.deleteUser)).
				WithErrors(conflict),
			web.JSON("DELETE /api/admin/users/{id}/sessions", "End all of a user's sessions", ok,
				withUser(a, a.endSessions)),
			web.JSON("DELETE /api/admin/users/{id}/sessions/{sid}", "End one session", ok, withUser(a, a.endSessions)),
			web.JSON("DELETE /api/admin/users/{id}/factors",
				"Remove a user's second factor and passkeys, and end their sessions", ok, withUser(a, a.resetFactors))),
		a.require(role.ToManageRoles,
			web.JSON("PUT /api/admin/users/{id}/roles", "Replace a user's roles", ok, a.setRoles).WithErrors(conflict)),
	)
}

type userResponse = api.Envelope[view.User]

func replyUser(user *storage.User, err error) (userResponse, error) {
	if err != nil {
		return userResponse{}, err
	}
	return api.Reply("", view.OfUser(user)), nil
}

// withUser looks up the user that the path names, and passes that user to a handler.
func withUser[In, Out any](
	a *API, handle func(*web.Call, *storage.User, In) (Out, error),
) func(*web.Call, In) (Out, error) {
	return func(c *web.Call, in In) (out Out, err error) {
		user, err := a.Accounts.Find(c.Context(), c.PathValue("id"))
		if err != nil {
			return out, err
		}
		return handle(c, user, in)
	}
}

type userQuery struct {
	Search     string `json:"search,omitzero" doc:"Any part of an email, a username or a name."`
	Role       string `json:"role,omitzero"`
	ExternalID string `json:"external_id,omitzero" doc:"The exact external ID."`
	Attribute  string `json:"attr,omitzero" doc:"An attribute and its exact value, as KEY=VALUE."`
	api.Paging
}

type userPage struct {
	Users []view.User `json:"users"`
	api.Next
}

func (a *API) listUsers(c *web.Call, in userQuery) (out api.Envelope[userPage], err error) {
	// A job that looks for one user must not get everyone because its variable was empty.
	for _, name := range []string{"external_id", "attr"} {
		if query := c.URL.Query(); query.Has(name) && query.Get(name) == "" {
			return out, refusal.InvalidField(name, "The parameter "+name+" is empty")
		}
	}
	filter := storage.UserFilter{
		Search: in.Search, Role: in.Role, ExternalID: in.ExternalID, AfterID: in.Cursor, Limit: in.Size(),
	}
	if in.Attribute != "" {
		key, value, _ := strings.Cut(in.Attribute, "=")
		if value == "" { // No attribute is stored with an empty value.
			return out, refusal.InvalidField("attr", "The parameter attr must be KEY=VALUE")
		} else if problem := account.AttributeKeyProblem(key); problem != "" {
			return out, refusal.InvalidField("attr", problem)
		}
		filter.Attributes = map[string]string{key: value}
	}
	users, next, err := a.Accounts.List(c.Context(), filter)
	return api.Reply("", userPage{Users: view.Map(users, view.OfUser), Next: api.NextAt(next)}), err
}

func (a *API) getUser(c *web.Call, _ web.None) (userResponse, error) {
	return replyUser(a.Accounts.Find(c.Context(), c.PathValue("id")))
}

type newUser struct {
	account.Profile
	Locale        string             `json:"locale,omitzero" doc:"The user's language, as a BCP 47 tag such as pt-BR."`
	Password      string             `json:"password,omitzero" doc:"Required, unless no_password is set."`
	NoPassword    bool               `json:"no_password,omitzero" doc:"For a user who signs in another way."`
	Roles         []string           `json:"roles,omitzero" empty:"ignored" doc:"Needs role:manage. The default is LATCHKEY_DEFAULT_ROLE."`
	EmailVerified bool               `json:"email_verified,omitzero"`
	Attributes    account.Attributes `json:"attributes,omitzero"`
}

func (a *API) createUser(c *web.Call, in newUser) (userResponse, error) {
	return replyUser(a.Accounts.Create(c.Context(), c.Principal.Actor(),
		account.Signup{Profile: in.Profile, Password: in.Password, Locale: in.Locale}, account.CreateOptions{
			Roles: in.Roles, EmailVerified: in.EmailVerified, Attributes: in.Attributes, NoPassword: in.NoPassword,
		}))
}

type userChange struct {
	account.Change
	Roles *[]string `json:"roles,omitzero" doc:"Needs role:manage too."`
}

func (a *API) updateUser(c *web.Call, in userChange) (userResponse, error) {
	userID, err := a.Accounts.FindID(c.Context(), c.PathValue("id"))
	if err != nil {
		return userResponse{}, err
	}
	var roles *account.RoleChange
	var warnings []string
	if in.Roles != nil {
		roles = account.SetRoles(*in.Roles...)
		if warnings, err = a.roleWarnings(c, *in.Roles); err != nil {
			return userResponse{}, err
		}
	}
	response, err := replyUser(a.Accounts.Update(c.Context(), c.Principal.Actor(), userID, in.Change, roles))
	response.Message = strings.Join(warnings, " ")
	return response, err
}

// roleWarnings says which of the roles that the user in the path is about to lose may come back.
func (a *API) roleWarnings(c *web.Call, kept []string) ([]string, error) {
	user, err := a.Accounts.Find(c.Context(), c.PathValue("id"))
	if err != nil {
		return nil, err
	}
	return a.Upstreams.RoleWarnings(c.Context(), user.ID, set.Without(user.Roles, kept))
}

type roleList struct {
	Roles []string `json:"roles"`
}

func (a *API) setRoles(c *web.Call, in roleList) (userResponse, error) {
	if in.Roles == nil {
		return userResponse{}, refusal.InvalidField("roles", "Roles are required; send [] for none")
	}
	return a.updateUser(c, userChange{Roles: &in.Roles})
}

func (a *API) deleteUser(c *web.Call, user *storage.User, _ web.None) (api.Done, error) {
	err := a.Accounts.Delete(c.Context(), c.Principal.Actor(), user.ID)
	return api.Succeeded("User deleted"), err
}

func (a *API) listSessions(c *web.Call, user *storage.User, _ web.None) (api.Envelope[view.Sessions], error) {
	sessions, err := a.Sessions.List(c.Context(), user.ID)
	return api.Reply("", view.OfSessions(sessions, c.Principal.Claims.SessionID)), err
}

func (a *API) endSessions(c *web.Call, user *storage.User, _ web.None) (api.Envelope[view.Ended], error) {
	ended, err := session.EndAsOperator(c.Context(), a.Accounts.Manager, c.Principal.Actor(), storage.SessionMatch{
		UserID: user.ID, ID: c.PathValue("sid"),
	})
	return api.Reply("", view.Ended{Ended: ended}), err
}

func (a *API) resetFactors(c *web.Call, user *storage.User, _ web.None) (api.Done, error) {
	err := mfa.Reset(c.Context(), a.Accounts.Manager, c.Principal.Actor(), user.ID)
	return api.Succeeded("Factors removed"), err
}
