// Package web is what the HTTP surfaces share: how a route is declared, how
// requests are read and how answers are written.
package web

import (
	"net/http"
	"reflect"
	"strings"

	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// Call is one request and its answer.
type Call struct {
	*http.Request
	Writer http.ResponseWriter
	// Principal is set by the route's guard.
	Principal *session.Principal

	guard func(*Call) error
	// fieldCheck is nil unless the route is Strict or Tolerant.
	fieldCheck *fieldCheck
}

// Surface is a group of routes that share an error format.
type Surface struct {
	Name   string
	Routes []Route
	// Prefixes are the paths under which an unknown route is this surface's 404.
	Prefixes   []string
	WriteError func(*Call, *refusal.Error)
	// ErrorBody is the type that WriteError sends, or nil if that is not JSON.
	ErrorBody reflect.Type
	// ForBrowsers keeps pages out of the OpenAPI document, and from other origins' scripts.
	ForBrowsers bool
}

// Under returns the surface mounted at a base path, all of which it claims.
func (s Surface) Under(base string) Surface {
	routes := make([]Route, len(s.Routes))
	for i, route := range s.Routes {
		route.Path = base + route.Path
		routes[i] = route
	}
	s.Routes, s.Prefixes = routes, []string{base}
	return s
}

// Auth names a way of authenticating, for the OpenAPI document.
type Auth string

// The ways.
const (
	AuthBearer Auth = "bearer"
	AuthClient Auth = "client"
)

// Route is an endpoint, with what the OpenAPI document says about it.
type Route struct {
	Method, Path string
	// Guard, if set, runs before the request's body is read, and again after a JSON body.
	Guard  func(*Call) error
	Handle func(*Call) error
	// AnyOrigin lets scripts of every origin call it. Such a route reads no cookie.
	AnyOrigin bool

	Summary                   string
	Auth                      Auth
	Query, Body, Form, Answer reflect.Type
	Status                    int
	// Fields is set by Strict and Tolerant.
	Fields FieldPolicy
	// Callback is the body of the signed requests that go to the url in this route's body.
	Callback reflect.Type
	// ContentType describes an answer that is not JSON.
	ContentType string
	// Statuses are the error statuses beyond those that its input and guard imply.
	Statuses []int
	// Bare are further statuses, whose bodies the document does not describe.
	Bare []int
}

// None stands for a request without input, or an answer without a body.
type None struct{}

// Raw declares a route that reads and writes for itself. The pattern is "METHOD /path".
func Raw(pattern, summary string, handle func(*Call) error) Route {
	method, path, _ := strings.Cut(pattern, " ")
	return Route{Method: method, Path: path, Summary: summary, Handle: handle, Status: http.StatusOK}
}

// JSON declares a route that answers with JSON. Its input is the query for
// GET and DELETE, and otherwise a JSON body.
func JSON[In, Out any](pattern, summary string, status int, handle func(*Call, In) (Out, error)) Route {
	route := Raw(pattern, summary, nil)
	route.Status, route.Answer = status, reflect.TypeFor[Out]()
	read := func(*Call, any) error { return nil }
	switch input := reflect.TypeFor[In](); {
	case input == reflect.TypeFor[None]():
	case route.Method == http.MethodGet || route.Method == http.MethodDelete:
		route.Query, read = input, (*Call).ReadQuery
	default:
		route.Body, read = input, (*Call).ReadJSON
	}
	route.Handle = func(c *Call) error {
		if c.fieldCheck != nil {
			return serveChecked(c, route, handle)
		}
		var in In
		if err := read(c, &in); err != nil {
			return err
		}
		if route.Body != nil {
			if err := c.guardAgain(); err != nil {
				return err
			}
		}
		out, err := handle(c, in)
		if err != nil {
			return err
		}
		return c.WriteJSON(status, out)
	}
	return route
}

// guardAgain follows reading a body. The caller decides when that arrives, and may have lost their rights by then.
func (c *Call) guardAgain() error {
	if c.guard == nil {
		return nil
	}
	return c.guard(c)
}

// Guarded puts a check of the bearer token before the route. It is nil for a
// route that checks the token itself.
func (r Route) Guarded(guard func(*Call) error) Route {
	r.Guard, r.Auth = nil, AuthBearer
	if guard != nil {
		r.Guard = func(c *Call) error {
			c.guard = guard
			return guard(c)
		}
	}
	return r
}

// Refusing documents further error statuses.
func (r Route) Refusing(statuses ...int) Route {
	r.Statuses = append(r.Statuses, statuses...)
	return r
}
