package harness

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// Person is a user who is signed in to the standard dialect.
type Person struct {
	Account
	Tokens
	server *Server
}

// NewPerson registers a user and signs them in. The first user of a site becomes its admin.
func (s *Server) NewPerson(t T) Person {
	t.Helper()
	return s.PersonOf(t, s.SignUp(t))
}

func (s *Server) PersonOf(t T, account Account) Person {
	t.Helper()
	return Person{Account: account, Tokens: s.SignIn(t, account), server: s}
}

// PersonWith returns the Person for tokens that the test has already obtained.
func (s *Server) PersonWith(tokens Tokens) Person { return Person{Tokens: tokens, server: s} }

func (p Person) ID() string { return strconv.FormatInt(p.User.ID, 10) }

// AdminPath returns the user's path in the admin API.
func (p Person) AdminPath() string { return "/api/admin/users/" + p.ID() }

// Request builds a request with the person's access token, for a route such as "GET /path". The body may be nil.
func (p Person) Request(route string, body any) Request {
	method, path, _ := strings.Cut(route, " ")
	return Request{Method: method, Path: path, Bearer: p.AccessToken, JSON: body}
}

func (p Person) Call(t T, route string, body any) *Response {
	t.Helper()
	return p.server.Do(t, p.Request(route, body))
}

// Must sends a Request, and requires 200.
func (p Person) Must(t T, route string, body any) *Response {
	t.Helper()
	return p.Call(t, route, body).Want(t, http.StatusOK)
}

// Operation is a route in the OpenAPI document.
type Operation struct {
	Method, Path, Summary string
	TakesBearer           bool
}

// Operations lists the documented routes whose path has a prefix.
func (s *Server) Operations(t T, prefix string) (found []Operation) {
	t.Helper()
	document := specOf(t, s)
	for path, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			if !strings.HasPrefix(path, prefix) {
				continue
			}
			listed := Operation{Method: method, Path: path, Summary: operation.Summary}
			if operation.Security != nil {
				for _, requirement := range *operation.Security {
					for name := range requirement {
						listed.TakesBearer = listed.TakesBearer ||
							strings.EqualFold(document.Components.SecuritySchemes[name].Value.Scheme, "bearer")
					}
				}
			}
			found = append(found, listed)
		}
	}
	slices.SortFunc(found, func(a, b Operation) int { return strings.Compare(a.Path+a.Method, b.Path+b.Method) })
	return found
}

// Request builds a request for the operation with a bearer token and no body. Every path parameter is set to value.
func (o Operation) Request(bearer, value string) Request {
	segments := strings.Split(o.Path, "/")
	for i, segment := range segments {
		if strings.HasPrefix(segment, "{") {
			segments[i] = value
		}
	}
	return Request{Method: o.Method, Path: strings.Join(segments, "/"), Bearer: bearer}
}
