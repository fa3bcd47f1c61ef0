package rbac

import (
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/storage"
)

type basics struct {
	ID    int64  `json:"id"`
	Email string `json:"email"`
	Name  string `json:"naam"`
}

func basicsOf(u *storage.User) basics { return basics{ID: u.ID, Email: u.Email, Name: u.Name} }

type user struct {
	basics
	Phone     *string   `json:"telefoon"`
	Roles     []string  `json:"roles"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

func userOf(u *storage.User) user {
	return user{
		basics: basicsOf(u), Phone: web.OrNull(u.Phone), Roles: u.Roles, CreatedAt: u.CreatedAt.WholeSeconds(),
		UpdatedAt: u.UpdatedAt.WholeSeconds(),
	}
}

type currentUser struct {
	user
	Permissions []string `json:"permissions"`
}

func (dialect) me(c *web.Call, _ web.None) (api.Envelope[currentUser], error) {
	return api.Reply("", currentUser{userOf(c.Principal.User), actionFirst(c.Principal.Permissions)}), nil
}

type userPage struct {
	Users []user `json:"users"`
	api.Next
}

func (d dialect) list(c *web.Call, in api.Paging) (api.Envelope[userPage], error) {
	users, next, err := d.Accounts.List(c.Context(), storage.UserFilter{AfterID: in.Cursor, Limit: in.Size()})
	return api.Reply("", userPage{Users: view.Map(users, userOf), Next: api.NextAt(next)}), err
}
