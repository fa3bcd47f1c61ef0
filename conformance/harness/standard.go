package harness

import (
	"crypto/rand"
	"net/http"
	"strings"
	"time"
)

// Envelope is the JSON object that wraps every response of the standard dialect.
type Envelope[D any] struct {
	Success *bool     `json:"success"`
	Message string    `json:"message"`
	Data    D         `json:"data"`
	Error   *APIError `json:"error"`
}

type APIError struct {
	Code    string            `json:"code"`
	Message string            `json:"message"`
	Fields  map[string]string `json:"fields"`
}

// Account is the body of a registration.
type Account struct {
	Name     string `json:"name,omitempty"`
	Username string `json:"username,omitempty"`
	Email    string `json:"email,omitempty"`
	Password string `json:"password,omitempty"`
}

// User is an account as the standard dialect shows it.
type User struct {
	ID            int64     `json:"id"`
	UUID          string    `json:"uuid"`
	Name          string    `json:"name"`
	Username      *string   `json:"username"`
	Email         string    `json:"email"`
	EmailVerified bool      `json:"email_verified"`
	Role          *string   `json:"role"`
	Roles         []string  `json:"roles"`
	Permissions   []string  `json:"permissions"`
	CreatedAt     time.Time `json:"created_at"`
	UpdatedAt     time.Time `json:"updated_at"`
}

// Tokens is the response to a login, a refresh or an OAuth grant.
type Tokens struct {
	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"`
	IDToken      string `json:"id_token"`
	Scope        string `json:"scope"` // OAuth only
	User         *User  `json:"user"`  // login only
}

// Data requires a successful envelope with the status, and returns its data.
func Data[D any](t T, a *Response, status int) D {
	t.Helper()
	envelope := Decode[Envelope[D]](t, a.Want(t, status))
	if envelope.Success == nil || !*envelope.Success || envelope.Error != nil {
		t.Fatalf("%s; want success: true and no error", a)
	}
	return envelope.Data
}

// WantError requires a failed envelope with the status and the code.
func (a *Response) WantError(t T, status int, code string) APIError {
	t.Helper()
	envelope := Decode[Envelope[any]](t, a.Want(t, status))
	if envelope.Success == nil || *envelope.Success || envelope.Data != nil ||
		envelope.Error == nil || envelope.Error.Code != code || envelope.Error.Message == "" {
		t.Fatalf("%s; want success: false and the code %s with a message", a, code)
	}
	return *envelope.Error
}

// NewAccount returns a random account that is not registered yet.
func NewAccount() Account {
	name := "u" + strings.ToLower(rand.Text()[:12])
	return Account{Name: "User " + name, Username: name, Email: name + "@example.com", Password: "pw-" + rand.Text()}
}

func (s *Server) Register(t T, account Account) *Response {
	t.Helper()
	return s.Do(t, Request{Path: "/api/auth/register", JSON: account})
}

func (s *Server) Login(t T, identifier, password string) *Response {
	t.Helper()
	return s.Do(t, Request{
		Path: "/api/auth/login", JSON: map[string]string{"identifier": identifier, "password": password},
	})
}

// RefreshRequest builds the request that consumes a first-party refresh token.
func RefreshRequest(token string) Request {
	return Request{Path: "/api/auth/refresh", JSON: map[string]string{"refresh_token": token}}
}

func (s *Server) Refresh(t T, token string) *Response {
	t.Helper()
	return s.Do(t, RefreshRequest(token))
}

// Logout sends a logout request. If refresh is empty, the request has no body.
func (s *Server) Logout(t T, access, refresh string) *Response {
	t.Helper()
	request := Request{Method: http.MethodPost, Path: "/api/auth/logout", Bearer: access}
	if refresh != "" {
		request.JSON = map[string]string{"refresh_token": refresh}
	}
	return s.Do(t, request)
}

func (s *Server) Me(t T, access string) *Response {
	t.Helper()
	return s.Do(t, Request{Path: "/api/auth/me", Bearer: access})
}

// SignUp registers a new account, and requires success.
func (s *Server) SignUp(t T) Account {
	t.Helper()
	account := NewAccount()
	s.Register(t, account).Want(t, http.StatusCreated)
	return account
}

// SignIn opens a session, and requires success.
func (s *Server) SignIn(t T, account Account) Tokens {
	t.Helper()
	return Data[Tokens](t, s.Login(t, account.Email, account.Password), http.StatusOK)
}

// Rotate refreshes a session, and requires success.
func (s *Server) Rotate(t T, refresh string) Tokens {
	t.Helper()
	return Data[Tokens](t, s.Refresh(t, refresh), http.StatusOK)
}
