package harness

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"
)

// Dialect describes one of the five JSON APIs from an app's point of view.
type Dialect struct {
	Name string
	// Base is the prefix of every path. It is empty when the dialect is served at the root.
	Base string
	// Routes is the parent path of the login and register routes.
	Routes string
	// WhoAmI is a route that needs an access token. Any user may call it, except in the spring dialect.
	WhoAmI    string
	TokenLife time.Duration

	loginField string
	tokenAt    []string
	// profile returns the fields of a registration other than email and password. It is nil if the dialect has no
	// register route.
	profile func(Account) map[string]string
}

const day = 24 * time.Hour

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

func (d Dialect) AtRoot() Dialect {
	d.Base = ""
	return d
}

// StrongAccount is NewAccount with a password that every dialect accepts.
func StrongAccount() Account {
	account := NewAccount()
	account.Password = "Pw1-" + rand.Text()
	return account
}

func (a Account) Mistyped() Account {
	a.Password += "x"
	return a
}

// Register builds a registration request. The session dialect has no such route, so it uses the standard dialect's.
func (d Dialect) Register(a Account) Request {
	if d.profile == nil {
		return Standard.Register(a)
	}
	body := d.profile(a)
	body["email"], body["password"] = a.Email, a.Password
	return Request{Path: d.Base + d.Routes + "/register", JSON: body}
}

func (d Dialect) Login(a Account) Request {
	return Request{
		Path: d.Base + d.Routes + "/login", JSON: map[string]string{d.loginField: a.Email, "password": a.Password},
	}
}

// WhoAmIRequest builds a request for the WhoAmI route.
func (d Dialect) WhoAmIRequest(token string) Request {
	return Request{Path: d.Base + d.WhoAmI, Bearer: token}
}

// Token returns the access token in a login response.
func (d Dialect) Token(t T, a *Response) string {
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

// WantRefusal requires an error response in the dialect's format, and returns its message. It checks code only in the
// dialects that have error codes.
func (d Dialect) WantRefusal(t T, a *Response, status int, code string) string {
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

func (r Request) With(name, value string) Request {
	header := map[string]string{}
	maps.Copy(header, r.Header)
	header[name] = value
	r.Header = header
	return r
}

// From returns the request as a proxy would forward it from an IP address. Nothing connects to that IP address.
func (r Request) From(address string) Request { return r.With("X-Forwarded-For", address) }
