package openapi

import (
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
)

// endpoint is a documented route with its group.
type endpoint struct {
	web.Route
	group web.RouteGroup
	// alias marks the copy under /compat of a route that is also served at the root.
	alias bool
}

func endpointsOf(groups []web.RouteGroup) (endpoints []endpoint) {
	for _, group := range groups {
		if group.ForBrowsers || group.Undocumented {
			continue
		}
		for _, route := range group.Routes {
			endpoints = append(endpoints, endpoint{Route: route, group: group})
		}
	}
	for i, e := range endpoints {
		endpoints[i].alias = e.group.Base != "" && slices.ContainsFunc(endpoints, func(other endpoint) bool {
			return other.group.Name == e.group.Name && other.Method == e.Method && other.Path == e.declaredPath()
		})
	}
	return endpoints
}

// declaredPath returns the path without the base that its group is mounted under.
func (e endpoint) declaredPath() string { return strings.TrimPrefix(e.Path, e.group.Base) }

// isCompat reports whether a new app can do without the endpoint. That is not so for the standard API under
// /compat/standard while another dialect has its paths at the root.
func (e endpoint) isCompat() bool { return e.group.Compat || e.alias }
