package dialects_test

import (
	"net/http"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestMinimalDialect(t *testing.T) {
	site := harness.SQLite(t)
	server, d := site.Start(t), harness.Minimal.AtRoot()
	account := harness.Account{Email: "kim@example.com", Password: "GreenDoor58"}
	const opened = `{"user": {"id": 1, "email": "kim@example.com"}, "token": "<jwt>"}`

	for _, response := range []*harness.Response{
		server.Do(t, d.Register(account)).WantJSON(t, http.StatusCreated, opened),
		server.Do(t, d.Login(account)).WantJSON(t, http.StatusOK, opened),
	} {
		token := d.Token(t, response)
		userID, _ := compatClaims(t, token)
		expect.Equal(t, "userId", userID, "1")
		server.Do(t, d.WhoAmIRequest(token)).WantJSON(t, http.StatusOK,
			`{"id": 1, "email": "kim@example.com", "created_at": "<time.ms>"}`)
	}
	server.Do(t, d.Register(account)).WantJSON(t, http.StatusConflict, `{"error": "User already exists"}`)
	server.Do(t, d.Login(account.Mistyped())).WantJSON(t, http.StatusUnauthorized, `{"error": "Invalid credentials"}`)
	for _, token := range []string{"", "junk"} {
		server.Do(t, d.WhoAmIRequest(token)).WantJSON(t, http.StatusUnauthorized, `{"error": "Invalid or expired token"}`)
	}
	account.Email = "kim"
	for _, request := range []harness.Request{d.Register(account), d.Login(account)} {
		server.Do(t, request).WantJSON(t, http.StatusBadRequest, `{"error": "Validation failed: Invalid email format"}`)
	}

	// The minimal dialect takes no username, so the standard API shows it as null.
	user := harness.Data[harness.Tokens](t, server.Login(t, "kim@example.com", account.Password), http.StatusOK).User
	expect.Equal(t, "username", user.Username, nil)
}
