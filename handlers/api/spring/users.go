package spring

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	admin = "ADMIN"
	guest = "GUEST"
)

type userDto struct {
	ID        string    `json:"id" form:"uuid"`
	Email     string    `json:"email"`
	FirstName string    `json:"firstName"`
	LastName  string    `json:"lastName"`
	Role      string    `json:"role" enum:"ADMIN GUEST"`
	Enabled   bool      `json:"enabled"`
	CreatedAt time.Time `json:"createdAt"`
	UpdatedAt time.Time `json:"updatedAt"`
}

func dtoOf(u *storage.User) userDto {
	dto := userDto{
		ID: u.UUID, Email: u.Email, FirstName: u.GivenName, LastName: u.FamilyName, Role: guest, Enabled: !u.Disabled,
		CreatedAt: u.CreatedAt.WholeSeconds(), UpdatedAt: u.UpdatedAt.WholeSeconds(),
	}
	if u.GivenName == "" && u.FamilyName == "" { // the user came through an API with one name field
		dto.FirstName, dto.LastName, _ = strings.Cut(u.Name, " ")
	}
	if slices.Contains(u.Roles, role.Admin) {
		dto.Role = admin
	}
	return dto
}

type listQuery struct {
	Cursor int64 `json:"cursor,omitzero" doc:"From the Link header of the page before."`
	Limit  int   `json:"limit,omitzero" doc:"1 to 1000, which is the default."`
}

func (d dialect) list(c *web.Call, in listQuery) ([]userDto, error) {
	limit := cmp.Or(in.Limit, storage.MaxPage)
	users, next, err := d.Accounts.List(c.Context(), storage.UserFilter{AfterID: in.Cursor, Limit: limit})
	if next != 0 {
		c.Writer.Header().Set("Link", fmt.Sprintf(`<?cursor=%d&limit=%d>; rel="next"`, next, limit))
	}
	return view.Map(users, dtoOf), err
}

func (d dialect) get(c *web.Call, _ web.None) (userDto, error) {
	user, err := d.Accounts.Find(c.Context(), c.PathValue("id"))
	if err != nil {
		return userDto{}, err
	}
	return dtoOf(user), nil
}

type patchRequest struct {
	Role    *string `json:"role,omitzero" enum:"ADMIN GUEST" doc:"Needs role:manage."`
	Enabled *bool   `json:"enabled,omitzero" doc:"Needs user:manage."`
}

func (d dialect) patch(c *web.Call, in patchRequest) (userDto, error) {
	var change account.Change
	if in.Enabled != nil {
		change.Disabled = new(!*in.Enabled)
	}
	var roles *account.RoleChange
	switch {
	case in.Role == nil:
	case *in.Role == admin:
		roles = account.GrantRoles(role.Admin)
	case *in.Role == guest:
		roles = &account.RoleChange{To: d.demote}
	default:
		return userDto{}, refusal.InvalidField("role", "Role must be ADMIN or GUEST")
	}
	user, err := d.Accounts.Find(c.Context(), c.PathValue("id"))
	if err == nil {
		user, err = d.Accounts.Update(c.Context(), c.Principal.Actor(), user.ID, change, roles)
	}
	if err != nil {
		return userDto{}, err
	}
	return dtoOf(user), nil
}

// demote removes the admin role. A user who has no other role gets the default role.
func (d dialect) demote(roles []string) []string {
	if slices.Equal(roles, []string{role.Admin}) {
		return []string{d.Accounts.DefaultRole}
	}
	return account.RevokeRoles(role.Admin).To(roles)
}
