package standard

import (
	"slices"
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/role"
	"github.com/latchkey/latchkey/internal/session"
)

type user struct {
	ID            int64     `json:"id"`
	UUID          string    `json:"uuid" form:"uuid"`
	Name          string    `json:"name"`
	Username      *string   `json:"username"`
	Email         string    `json:"email"`
	EmailVerified bool      `json:"email_verified"`
	Phone         *string   `json:"phone"`
	Avatar        *string   `json:"avatar"`
	Role          *string   `json:"role" doc:"The management role: admin, operator or null."`
	Roles         []string  `json:"roles"`
	Permissions   []string  `json:"permissions"`
	CreatedAt     time.Time `json:"created_at"`
	UpdatedAt     time.Time `json:"updated_at"`
}

func userOf(holder session.Holder) user {
	u := holder.User
	shown := user{
		ID: u.ID, UUID: u.UUID, Name: u.Name, Username: web.OrNull(u.Username), Email: u.Email, EmailVerified: u.EmailVerified,
		Phone: web.OrNull(u.Phone), Avatar: web.OrNull(u.Avatar), Roles: u.Roles, Permissions: holder.Permissions,
		CreatedAt: web.Time(u.CreatedAt), UpdatedAt: web.Time(u.UpdatedAt),
	}
	if slices.Contains(u.Roles, role.Admin) {
		shown.Role = new(role.Admin)
	} else if slices.Contains(u.Roles, role.Operator) {
		shown.Role = new(role.Operator)
	}
	return shown
}

// findUser is Authenticate, except that a deleted user is a 404.
func (d codec) findUser(c *web.Call) error {
	err := d.Authenticate(c)
	if refusal.Is(err, refusal.UserGone) {
		return refusal.New(refusal.NotFound, err.Error())
	}
	return err
}

func (codec) me(c *web.Call, _ web.None) (api.Envelope[user], error) {
	return api.Reply("", userOf(c.Principal.Holder)), nil
}
