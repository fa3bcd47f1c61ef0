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

// NewPerson registers a user and signs them in. A site's first is its admin.
func (s *Server) NewPerson(t T) Person {
	t.Helper()
	return s.PersonOf(t, s.SignUp(t))
}

// PersonOf signs an account in.
func (s *Server) PersonOf(t T, account Account) Person {
	t.Helper()
	return Person{Account: account, Tokens: s.SignIn(t, account), server: s}
}

// PersonWith is PersonOf for someone who has signed in another way.
func (s *Server) PersonWith(tokens Tokens) Person { return Person{Tokens: tokens, server: s} }

// ID is the user's id as text.
func (p Person) ID() string { return strconv.FormatInt(p.User.ID, 10) }

// AdminPath is where the admin API has the user.
func (p Person) AdminPath() string { return "/api/admin/users/" + p.ID() }

// Request is a request with the person's token, to a route such as "GET /path". The body may be nil.
func (p Person) Request(route string, body any) Request {
	method, path, _ := strings.Cut(route, " ")
	return Request{Method: method, Path: path, Bearer: p.AccessToken, JSON: body}
}

// Call sends a Request.
func (p Person) Call(t T, route string, body any) *Answer {
	t.Helper()
	return p.server.Do(t, p.Request(route, body))
}

// Must sends a Request, and requires 200.
func (p Person) Must(t T, route string, body any) *Answer {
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

// Request calls the operation with a token and no body. The value stands for each parameter of its path.
func (o Operation) Request(bearer, value string) Request {
	segments := strings.Split(o.Path, "/")
	for i, segment := range segments {
		if strings.HasPrefix(segment, "{") {
			segments[i] = value
		}
	}
	request := Request{Method: o.Method, Path: strings.Join(segments, "/"), Bearer: bearer}
	return request
}
