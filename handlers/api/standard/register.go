package standard

import (
	"time"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/account"
	"github.com/latchkey/latchkey/internal/refusal"
)

type registerRequest struct {
	Name     string `json:"name"`
	Username string `json:"username"`
	Email    string `json:"email"`
	Password string `json:"password" doc:"8 characters to 1,024 bytes."`
}

type registered struct {
	ID        int64     `json:"id"`
	Name      string    `json:"name"`
	Username  string    `json:"username"`
	Email     string    `json:"email"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

func (d codec) register(c *web.Call, in registerRequest) (out api.Envelope[registered], err error) {
	var missing refusal.Fields
	missing.Require("name", "Name", in.Name)
	missing.Require("username", "Username", in.Username)
	missing.Require("email", "Email", in.Email)
	if in.Password == "" {
		missing.Add("password", "Password is required")
	}
	if len(missing) > 0 {
		return out, &refusal.Error{Code: refusal.Invalid, Message: "Name, username, email, and password are required", Fields: missing}
	}
	proof, err := d.Accounts.Register(c.Context(), account.Signup{
		Profile: account.Profile{Name: in.Name, Username: in.Username, Email: in.Email}, Password: in.Password,
	})
	if err != nil {
		return out, err
	}
	user := proof.User()
	return api.Reply("User registered successfully", registered{
		ID: user.ID, Name: user.Name, Username: user.Username, Email: user.Email,
		CreatedAt: web.Time(user.CreatedAt), UpdatedAt: web.Time(user.UpdatedAt),
	}), nil
}
