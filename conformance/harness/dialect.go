package harness

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"
)

// Dialect is what an app knows of one first-party API.
type Dialect struct {
	Name string
	// Base is put before every path. It is empty at the root.
	Base string
	// Routes is the parent of login and register.
	Routes string
	// WhoAmI is a route that needs a token. Any user may call it, except in spring.
	WhoAmI    string
	TokenLife time.Duration

	loginField string
	tokenAt    []string
	// profile is what a registration needs beside email and password. It is nil if there is none.
	profile func(Account) map[string]string
}

const day = 24 * time.Hour

// The dialects, each under its own base.
var (
	Standard = Dialect{
		Name: "standard", Base: "/compat/standard", Routes: "/api/auth", WhoAmI: "/api/auth/me",
		TokenLife:  15 * time.Minute,
		loginField: "identifier", tokenAt: []string{"data", "access_token"},
		profile: func(a Account) map[string]string { return map[string]string{"name": a.Name, "username": a.Username} },
	}
	Session = Dialect{
		Name: "session", Base: "/compat/session", Routes: "/api/auth", WhoAmI: "/api/auth/session", TokenLife: 7 * day,
		loginField: "email", tokenAt: []string{"data", "session", "token"},
	}
	RBAC = Dialect{
		Name: "rbac", Base: "/compat/rbac", Routes: "/api/auth", WhoAmI: "/api/auth/me", TokenLife: day,
		loginField: "email", tokenAt: []string{"data", "access_token"},
		profile: func(a Account) map[string]string { return map[string]string{"naam": a.Name} },
	}
	Spring = Dialect{
		Name: "spring", Base: "/compat/spring", Routes: "/auth", WhoAmI: "/users", TokenLife: day,
		loginField: "email", tokenAt: []string{"token"},
		profile: func(a Account) map[string]string {
			first, last, _ := strings.Cut(a.Name, " ")
			return map[string]string{"firstName": first, "lastName": last}
		},
	}
	Minimal = Dialect{
		Name: "minimal", Base: "/compat/minimal", Routes: "/api/v1/auth", WhoAmI: "/api/v1/auth/profile",
		TokenLife:  7 * day,
		loginField: "email", tokenAt: []string{"token"},
		profile: func(Account) map[string]string { return map[string]string{} },
	}

	Dialects       = []Dialect{Standard, Session, RBAC, Spring, Minimal}
	CompatDialects = Dialects[1:]
	// Registrars are the dialects that have a register route.
	Registrars = []Dialect{Standard, RBAC, Spring, Minimal}
)

// AtRoot returns the dialect without its base.
func (d Dialect) AtRoot() Dialect {
	d.Base = ""
	return d
}

// StrongAccount is a NewAccount whose password every dialect accepts.
func StrongAccount() Account {
	account := NewAccount()
	account.Password = "Pw1-" + rand.Text()
	return account
}

// Mistyped returns the account with a wrong password.
func (a Account) Mistyped() Account {
	a.Password += "x"
	return a
}

// Register is a registration. The session dialect has none, so its users come through standard.
func (d Dialect) Register(a Account) Request {
	if d.profile == nil {
		return Standard.Register(a)
	}
	body := d.profile(a)
	body["email"], body["password"] = a.Email, a.Password
	return Request{Path: d.Base + d.Routes + "/register", JSON: body}
}

// Login is a login by email.
func (d Dialect) Login(a Account) Request {
	return Request{
		Path: d.Base + d.Routes + "/login", JSON: map[string]string{d.loginField: a.Email, "password": a.Password},
	}
}

// Ask is a call of WhoAmI.
func (d Dialect) Ask(token string) Request { return Request{Path: d.Base + d.WhoAmI, Bearer: token} }

// Token returns the access token in the answer to a login.
func (d Dialect) Token(t T, a *Answer) string {
	t.Helper()
	return a.Text(t, d.tokenAt...)
}

// SignUp registers a new account, and requires success.
func (d Dialect) SignUp(t T, s *Server) Account {
	t.Helper()
	account := StrongAccount()
	s.Do(t, d.Register(account)).Want(t, http.StatusCreated)
	return account
}

// SignIn logs in, requires success, and returns the access token.
func (d Dialect) SignIn(t T, s *Server, a Account) string {
	t.Helper()
	return d.Token(t, s.Do(t, d.Login(a)).Want(t, http.StatusOK))
}

// WantRefusal requires an error in the dialect's body, and returns its text.
// The code counts only in the dialects that have codes.
func (d Dialect) WantRefusal(t T, a *Answer, status int, code string) string {
	t.Helper()
	switch d.Name {
	case Minimal.Name:
		return a.WantJSON(t, status, `{"error": "<text>"}`).Text(t, "error")
	case Spring.Name:
		if fields := Decode[struct{ Errors map[string]string }](t, a).Errors; len(fields) > 0 {
			if a.Want(t, status).Text(t, "error") != "Validation Failed" {
				t.Errorf("%s; want the error Validation Failed", a)
			}
			return fmt.Sprint(fields)
		}
		const body = `{"timestamp": "<time>", "status": %d, "error": %q, "message": "<text>"}`
		return a.WantJSON(t, status, body, status, http.StatusText(status)).Text(t, "message")
	default:
		return a.WantError(t, status, code).Message
	}
}

// With returns the request with one more header.
func (r Request) With(name, value string) Request {
	header := map[string]string{}
	maps.Copy(header, r.Header)
	header[name] = value
	r.Header = header
	return r
}

// From returns the request as a proxy passes it on from an address. Nothing connects to that address.
func (r Request) From(address string) Request { return r.With("X-Forwarded-For", address) }
