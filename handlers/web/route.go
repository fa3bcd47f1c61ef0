// Package web has what all route groups share: declaring routes, reading requests and writing responses.
package web

import (
	"net/http"
	"reflect"
	"strings"

	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// Call is one request and its response.
type Call struct {
	*http.Request
	Writer http.ResponseWriter
	// Principal is set by the route's guard.
	Principal *session.Principal

	guard func(*Call) error
	// bodyLimit replaces MaxBodyBytes if it is set.
	bodyLimit  int64
	fieldCheck *fieldCheck
}

// RouteGroup is a group of routes that share an error format.
type RouteGroup struct {
	Name   string
	Routes []Route
	// Compat marks a dialect other than the standard one. The OpenAPI document can be had without such groups.
	Compat bool
	// Base is the path that Under has put before the routes' own paths.
	Base string
	// Prefixes are the paths under which this group writes the 404 for an unknown route.
	Prefixes   []string
	WriteError func(*Call, *refusal.Error)
	// ErrorBody is the type that WriteError sends, or nil if that is not JSON.
	ErrorBody reflect.Type
	// ForBrowsers marks HTML pages. They are left out of the OpenAPI document, and get no CORS headers.
	ForBrowsers bool
	// Undocumented leaves other routes out of the OpenAPI document.
	Undocumented bool
}

// Under returns the group mounted at a base path. The group also writes the 404s under that path.
func (g RouteGroup) Under(base string) RouteGroup {
	routes := make([]Route, len(g.Routes))
	for i, route := range g.Routes {
		route.Path = base + route.Path
		routes[i] = route
	}
	g.Routes, g.Base, g.Prefixes = routes, base, []string{base}
	return g
}

// Auth names a security scheme in the OpenAPI document.
type Auth string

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
	// AnyOrigin allows CORS requests from every origin. Such a route must not read cookies.
	AnyOrigin bool

	Summary                     string
	Auth                        Auth
	Query, Body, Form, Response reflect.Type
	Status                      int
	Fields                      FieldPolicy
	// Callback is the body type of the webhook requests that are sent to the url field of this route's body.
	Callback reflect.Type
	// ContentType is set if the response is not JSON.
	ContentType string
	// ErrorStatuses are the error statuses in addition to those that the route's input and guard imply.
	ErrorStatuses []int
	// BodylessStatuses are additional statuses for which the OpenAPI document describes no body.
	BodylessStatuses []int
}

// None stands for a request without input, or a response without a body.
type None struct{}

// Raw declares a route whose handler reads the request and writes the response. The pattern is "METHOD /path".
func Raw(pattern, summary string, handle func(*Call) error) Route {
	method, path, _ := strings.Cut(pattern, " ")
	return Route{Method: method, Path: path, Summary: summary, Handle: handle, Status: http.StatusOK}
}

// JSON declares a route that responds with JSON. Its input is the query for GET, and otherwise a JSON body.
func JSON[In, Out any](pattern, summary string, status int, handle func(*Call, In) (Out, error)) Route {
	route := Raw(pattern, summary, nil)
	route.Status, route.Response = status, reflect.TypeFor[Out]()
	read := func(*Call, any) error { return nil }
	switch input := reflect.TypeFor[In](); {
	case input == reflect.TypeFor[None]():
	case route.Method == http.MethodGet:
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

// guardAgain repeats the guard after the body is read. Otherwise a caller could keep a permission after losing it,
// by sending the body slowly.
func (c *Call) guardAgain() error {
	if c.guard == nil {
		return nil
	}
	return c.guard(c)
}

// Guarded runs a check of the bearer token before the handler. Pass nil if the handler checks the token itself.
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

// WithLargeBody lets a route take SAML's XML or SCIM's lists, which can exceed MaxBodyBytes.
func (r Route) WithLargeBody() Route {
	handle := r.Handle
	r.Handle = func(c *Call) error {
		c.bodyLimit = MaxLargeBodyBytes
		return handle(c)
	}
	return r
}

// WithErrors adds error statuses to the route's OpenAPI description.
func (r Route) WithErrors(statuses ...int) Route {
	r.ErrorStatuses = append(r.ErrorStatuses, statuses...)
	return r
}
