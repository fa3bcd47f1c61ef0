package openapi

import (
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/storage"
)

// These tests are about routes and types that the server does not have, so they cannot be run from outside.

func TestANewRouteGetsAnIDAndATag(t *testing.T) {
	for pattern, want := range map[string]string{
		"GET /api/admin/policies":                     "listPolicies policies",
		"POST /api/admin/policies":                    "createPolicy policies",
		"POST /api/admin/policies/{id}/rotate-secret": "rotatePolicySecret policies",
		"POST /api/admin/users/{id}/impersonate":      "impersonateUser users",
		"DELETE /api/auth/api-keys/{id}":              "deleteMyAPIKey account",
		"DELETE /api/auth/me":                         "deleteCurrentUser account",
		"POST /api/orgs/{org}/api-keys":               "createMyOrganizationAPIKey my-organizations",
		"POST /{id}":                                  "post system",
	} {
		e := endpoint{Route: web.Raw(pattern, "", nil)}
		if got := e.operationID() + " " + e.tag().Name; got != want {
			t.Errorf("%s: got %q, want %q", pattern, got, want)
		}
	}
}

func TestANewTypeGetsAName(t *testing.T) {
	for goType, want := range map[reflect.Type]string{
		reflect.TypeFor[view.Resource[storage.Org, web.None]](): "Organization",
		reflect.TypeFor[org.Changes]():                          "OrganizationChanges",
		reflect.TypeFor[view.Setting]():                         "Setting",
		reflect.TypeFor[api.Envelope[view.User]]():              "",
		reflect.TypeFor[endpoint]():                             "",
	} {
		if got := nameOf(goType); got != want {
			t.Errorf("%s: got %q, want %q", goType, got, want)
		}
	}
}

func routeOf[In, Out any](pattern string) web.Route {
	return web.JSON(pattern, "", http.StatusOK, func(*web.Call, In) (out Out, err error) { return out, nil })
}

func describeRoutes(routes ...web.Route) *document {
	return describe("", "", endpointsOf([]web.RouteGroup{{Routes: routes}}))
}

func TestNamesThatCollideAreNumbered(t *testing.T) {
	described := describeRoutes(
		routeOf[web.None, view.Org]("GET /things/{id}"),
		routeOf[web.None, view.Resource[storage.Org, view.Ended]]("GET /things/{id}/{part}"))
	names := strings.Join(slices.Sorted(maps.Keys(described.Components.Schemas)), " ")
	second := described.Paths["/things/{id}/{part}"]["get"]
	ref := second.Responses["200"].Content[jsonType].Schema.Ref
	if names != "Organization Organization_2" || second.ID != "getThing_2" || !strings.HasSuffix(ref, "_2") {
		t.Errorf("got the schemas %s, and the operation %s with %s", names, second.ID, ref)
	}
}

type Tree struct {
	Children []Tree `json:"children"`
}

func TestARecursiveTypeIsDescribed(t *testing.T) {
	schemas := describeRoutes(routeOf[Tree, Tree]("POST /trees")).Components.Schemas
	if ref := schemas["OpenapiTree"].Properties["children"].Items.Ref; ref != "#/components/schemas/OpenapiTree" {
		t.Errorf("a response's children are %q", ref)
	}
	if schemas["CreateTreeRequest"].Properties["children"].Items.Type != "object" {
		t.Error("a request's children are not objects")
	}
}
